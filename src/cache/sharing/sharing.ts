import { METADATA_PREFIX } from '../../aof/format/record.ts';
import type { SharedDirectory } from '../../aof/sharing/shared-directory.ts';
import { codeOf, isLackOfSpace } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import type { Peers } from '../../contract/tier-access.ts';
import { succeeds } from '../../runtime/calls.ts';
import { runLater, runNow, type Task } from '../../runtime/task.ts';
import { Intent, removalBytes } from '../engine/batch.ts';
import type { Engine } from '../engine/engine.ts';
import { RESERVATION_PREFIX } from '../entries/blob-table.ts';
import type { Maintenance } from '../maintenance/maintenance.ts';
import type { Duties } from '../maintenance/scheduler.ts';
import { Leases } from './leases.ts';
import { Metadata } from './metadata.ts';
import { LIMITS, SharedLimits } from './shared-limits.ts';
import { type LoadRequest, SharedLoad } from './shared-load.ts';
import { Statuses } from './statuses.ts';

/** One opener among many: what it agrees on with the others, and what it tells them. */
export class Sharing<K extends Key, V> implements Duties {
  declare readonly limits: SharedLimits<K, V>;
  declare readonly leases: Leases<K, V>;

  declare private readonly engine: Engine<K, V>;
  declare private readonly maintenance: Maintenance<K, V>;
  declare private readonly directory: SharedDirectory;
  declare private readonly metadata: Metadata<K, V>;
  declare private readonly statuses: Statuses<K, V>;
  private hasJoined = false;

  constructor(engine: Engine<K, V>, maintenance: Maintenance<K, V>) {
    const { state } = engine;
    const { storage } = maintenance;
    this.engine = engine;
    this.maintenance = maintenance;
    this.directory = storage.shared as SharedDirectory;
    this.metadata = new Metadata(engine);
    this.limits = new SharedLimits(this.metadata, state.eviction, storage.settings.defaults);
    this.leases = new Leases(engine, this.directory, storage.timers, this.metadata);
    this.statuses = new Statuses(this.directory, state);
    state.onNote = (note) => this.onNote(note);
  }

  /** What a tier above the cache has of this. */
  get peers(): Peers {
    return {
      later: (call, onDelay) => runLater(this.engine.whenFree(call, onDelay)),
      publishStatus: (role) => this.publishStatus(role),
      statuses: () => this.statuses.all(),
    };
  }

  /** Joins the others. The first of all removes what earlier ones had agreed on. */
  *join(): Task {
    const { engine, directory, metadata } = this;
    const { membership } = directory;
    membership.sweepDead();
    // First without the lock, since asking after another container's opener takes long.
    const hasPeers = yield* directory.hasPeers();
    // This sweeps away those that died before they joined. One that lives will see to the rest.
    for (const id of hasPeers ? [] : membership.others()) if (yield* membership.isLive(id)) break;
    const join = (): void => {
      const stale = hasPeers || runNow(directory.hasPeers()) ? [] : metadata.names;
      // A reservation ends only together with its file, which is the collector's job.
      for (const name of stale)
        if (!(METADATA_PREFIX + name).startsWith(RESERVATION_PREFIX))
          metadata.post(name, undefined);
      this.propose();
      this.limits.restate();
    };
    try {
      yield* engine.whenFree(() => engine.locked(join));
    } catch (error) {
      // A full disk must not keep a program from starting, and from reading what is there.
      if (codeOf(error) !== 'ERR_CACHE_IO' || engine.state.log === undefined) throw error;
      engine.report(error);
      this.propose();
    }
  }

  /** The result of `request`, or of another opener's for the same key. */
  load(request: LoadRequest<K, V>): Promise<V | undefined> {
    const { engine, leases, maintenance } = this;
    return runLater(new SharedLoad(engine, maintenance.storage, leases, request).run());
  }

  afterLock(): void {
    const { engine, limits } = this;
    if (!this.hasJoined) return;
    if (!this.statuses.isPublished) this.publishStatus();
    if (!limits.isUnstated) return;
    try {
      limits.restate();
      // The others have been writing without these limits.
      engine.transact(Intent.lapse, removalBytes(engine.state.entries.size), (batch) =>
        batch.shrink(),
      );
    } catch (error) {
      // That must not keep a removal from making room.
      if (!isLackOfSpace(error)) throw error;
    }
  }

  onTick(): void {
    const { engine, leases } = this;
    const { eviction, entries } = engine.state;
    // A read neither waits for the lock nor fails for want of it.
    try {
      engine.consult(() => undefined);
      const hasNews =
        eviction.journal?.hasReads || entries.deadlines?.hasUnsaved || this.limits.isUnstated;
      if (hasNews || leases.isRenewalDue)
        engine.ifFree(() => {
          if (engine.state.log?.health.takesWrites !== true) return;
          this.maintenance.beforeWrite(HINT_BYTES, Intent.lapse);
          this.maintenance.saveUses();
          if (leases.isRenewalDue) leases.renew();
        });
    } catch (error) {
      engine.report(error);
    }
    this.publishStatus();
  }

  private propose(): void {
    this.engine.consult(() => this.limits.propose(this.maintenance.storage.settings.given));
    this.hasJoined = true;
    this.publishStatus();
  }

  private publishStatus(role?: string): void {
    // If it fails the others' sums are late, and whatever is wrong with the disk is reported by the next write.
    succeeds(() => this.statuses.publish(role));
  }

  private onNote(note: string | undefined): void {
    const name = note === undefined ? LIMITS : Metadata.nameOf(note);
    if (name === undefined || !this.hasJoined) return;
    if (note === undefined) this.leases.watch.wakeAll();
    if (note?.startsWith(RESERVATION_PREFIX)) return this.maintenance.doubt();
    if (name !== LIMITS) return this.leases.onChange(name);
    this.maintenance.doubt();
    try {
      this.limits.adopt();
    } catch (error) {
      if (codeOf(error) !== 'ERR_CACHE_POLICY') throw error;
      this.engine.report(error);
    }
  }
}

/** About what the reads of one tick take in the log. */
const HINT_BYTES = 4096;
