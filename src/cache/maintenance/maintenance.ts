// When a log is compacted, checkpointed and synced. Writers pay for that in proportion to what they
// append, before they append it. So the log stays bounded in a program that never yields or is always
// killed, and a short run pays only its share. What is left is done when a cache is idle or closes.

import { NO_POSITION } from '../../aof/format/distance.ts';
import { writeRetime } from '../../aof/format/record-writer.ts';
import type { Log } from '../../aof/log.ts';
import type { FrameBuffer } from '../../aof/writing/frame-buffer.ts';
import { CacheError, ioError, isLackOfSpace } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import { succeeds } from '../../runtime/calls.ts';
import { PAGE_BYTES } from '../../slots/page-directory.ts';
import { type Batch, Intent } from '../engine/batch.ts';
import type { Engine } from '../engine/engine.ts';
import type { State } from '../engine/state.ts';
import { noting } from '../entries/change.ts';
import { ABSENT } from '../entries/hash-table.ts';
import { LostPage } from '../entries/lost-page.ts';
import type { Expiry } from '../expiry/expiry.ts';
import type { Storage } from '../persistence/storage.ts';
import { BlobCollector } from './blob-collector.ts';
import { Checkpointer } from './checkpointer.ts';
import { Compactor } from './compactor.ts';
import { Syncer } from './syncer.ts';

const NO_ROOM_FOR_BLOB =
  'A large value does not fit under maxDiskBytes beside its former entry, the others that are being written, and what is pinned or kept by the policy. Delete entries or raise the limit.';

/** Smaller debts are not worth interrupting a write for. */
const PAYMENT_BYTES = 32 * 1024;

/** Pages written for each that a writer's bytes would fill. */
const PAGES_PER_APPENDED_PAGE = 8;

/** The fewest bytes that an entry takes, so that writes remove expired entries faster than they add any. */
const BYTES_PER_EXPIRY = 16;

/** What opening and closing each do for a log that has passed its bounds. */
const AT_REST = { bytes: 8 * 1024 * 1024, expiries: 4096 };

/** What a removal takes from the reserve beside its own bytes: a few blocks. */
const REMOVAL_BYTES = 16 * 1024;

/** About what the record of a reservation takes. */
const RESERVATION_BYTES = 128;
/** Idle openers close a deleted segment at their next tick. A write that needs its space waits this long for that. */
const PEERS_CLOSE_MS = 600;

/** A writer that never yields blocks for a sync once dead blobs take this much, or this share of the live ones. */
const DEAD_BLOBS = { bytes: 32 * 1024 * 1024, share: 1 / 4 };
/** The wait after background work has failed. It doubles. */
const BACKOFF_MS = { first: 100, most: 60_000 };

/** The upkeep of one opener's log. Unless it says otherwise, a method needs the write lock. */
export class Maintenance<K extends Key, V> {
  declare readonly storage: Storage<K, V>;
  declare readonly checkpointer: Checkpointer<K, V>;
  declare readonly compactor: Compactor<K, V>;
  declare readonly syncer: Syncer<K, V>;
  declare readonly blobs: BlobCollector<K, V>;

  declare private readonly engine: Engine<K, V>;
  declare private readonly state: State<K, V>;
  declare private readonly expiry: Expiry<K, V>;
  /** What this opener has appended since it last paid, and what it has paid for compaction in advance. */
  private debt = 0;
  private credit = 0;
  /** Until `checkedLog` reaches this address, a write needs nothing done. */
  private checkAt = NO_POSITION;
  private checkedLog: Log | undefined = undefined;
  private isPaying = false;
  private backoffMs = 0;
  private restsUntil = -Infinity;
  /** Where the log ended when an idle cache began to compact it. */
  private idleGoal: number | undefined = undefined;

  constructor(engine: Engine<K, V>, storage: Storage<K, V>, expiry: Expiry<K, V>) {
    this.engine = engine;
    this.state = engine.state;
    this.storage = storage;
    this.expiry = expiry;
    this.checkpointer = new Checkpointer(engine, storage.settings.thresholds);
    this.blobs = new BlobCollector(engine, storage);
    this.compactor = new Compactor(engine, storage, this.checkpointer, this.blobs);
    this.syncer = new Syncer(engine, storage, () =>
      engine.soon(
        () => this.afterSync(),
        (error) => this.syncer.reportIfNews(error),
      ),
    );
  }

  /** Whether `step` has anything to do. It needs no lock. */
  get hasSteps(): boolean {
    return this.checkpointer.isRunning || this.idleGoal !== undefined || this.blobs.isDue;
  }

  /** Whether background work has failed a short while ago. It needs no lock. */
  get isResting(): boolean {
    return this.backoffMs > 0 && this.storage.timers.nowMs() < this.restsUntil;
  }

  /** Does the share of work that a write of `bytes` has earned, and makes room for it. */
  beforeWrite(bytes: number, intent: Intent): void {
    const log = this.state.log as Log;
    this.debt += bytes;
    if (log.end + bytes > this.checkAt || log !== this.checkedLog || this.storage.isFull)
      this.prepare(bytes, intent);
  }

  /** Lets the blob `id`, which is for `key`, grow to `bytes`, or throws. A long one has entries evicted before it is stored. */
  reserveBlob(id: number, bytes: number, key: K): void {
    const { blobs, engine } = this;
    const { table } = blobs;
    // A dead opener's reservation must not cost any entry.
    if (blobs.hasDeadHolders) this.inBackground(() => blobs.listIfDue());
    if (table.deadBytes > Math.max(DEAD_BLOBS.bytes, table.bytes * DEAD_BLOBS.share))
      this.inBackground(() => blobs.collectAll());
    blobs.request = { bytes: bytes - (blobs.reservationOf(id)?.bytes ?? 0), key };
    try {
      const { spareBytes } = this.state.eviction.limits;
      // Without this, the log would be squeezed until compaction copied all of it for every step.
      if (blobs.reservedBytes > spareBytes) this.evictAhead(0, spareBytes);
      this.doubt();
      engine.transact(Intent.upkeep, RESERVATION_BYTES, (batch) =>
        batch.add(blobs.reserving(id, bytes)),
      );
    } finally {
      blobs.request = undefined;
      this.checkAt = 0;
    }
  }

  /** Makes room on a volume that has refused `bytes` of a blob, or throws. */
  reclaim(bytes: number): void {
    this.storage.isFull = true;
    this.engine.transact(Intent.upkeep, bytes, () => undefined);
  }

  /** Has the next write look at the limits and the reserve again. It needs no lock. */
  doubt(): void {
    this.checkAt = 0;
    this.compactor.budget.doubt();
  }

  /** Brings the directory under a limit that has just been set. */
  afterResize(): void {
    this.doubt();
    if (this.state.eviction.limits.maxDiskBytes === Infinity) return;
    this.inBackground(() => {
      this.storage.directory.removeDamaged();
      this.compactor.makeRoom(0);
    });
  }

  /** Gives back the space of a cache that has been cleared. */
  afterClear(): void {
    const { compactor, storage, state } = this;
    this.inBackground(() => this.blobs.collectAll());
    const log = state.log as Log;
    if (log.size < storage.settings.thresholds.clearedBytes && !storage.isFull) return;
    this.doubt();
    this.checkpointer.abandon();
    try {
      if (isLackOfSpace(log.health.failure)) storage.repair();
      if (log !== state.log || !log.health.takesWrites) return;
      compactor.budget.spend();
      log.roll();
      while (compactor.swept < log.active.start) compactor.sweep();
      state.logged.hasGarbage = state.logged.isDamaged = false;
      compactor.dropNow();
    } catch (error) {
      if (!isLackOfSpace(error)) return this.syncer.reportIfNews(error);
      this.inBackground(() => {
        storage.wipe();
        this.afterWipe();
      });
    }
    storage.closeDeleted(true);
  }

  /** Puts a log in order that has been emptied in place, as have the entries. */
  afterWipe(): void {
    const { storage, state } = this;
    const notes = Array.from(state.notes, ([name, { bytes }]) => noting<K, V>(name, bytes));
    storage.repair();
    storage.closeDeleted(true);
    this.blobs.collectAll();
    this.compactor.budget.release();
    this.engine.run(Intent.upkeep, (batch) => notes.forEach((note) => batch.add(note)), undefined);
  }

  /** Starts what an idle cache has time for. */
  onIdle(): void {
    const { compactor, checkpointer, state } = this;
    if (state.log?.health.takesWrites !== true || this.hasSteps) return;
    if (state.logged.hasGarbage && compactor.isDue) this.idleGoal = state.log.end;
    else if (checkpointer.isDueWhenIdle) checkpointer.begin();
    else this.retire();
  }

  /** Whether `onIdle` has anything to do. It needs no lock. */
  get isDueWhenIdle(): boolean {
    const { compactor, state } = this;
    if (state.log?.health.takesWrites !== true || this.isResting) return false;
    return (
      (state.logged.hasGarbage && compactor.isDue) ||
      this.checkpointer.isDueWhenIdle ||
      compactor.sweptEnd > state.log.start
    );
  }

  /** Does one short step of background work, and returns whether there was any. */
  step(): boolean {
    const { compactor, idleGoal } = this;
    if (this.blobs.step()) return true;
    if (!this.hasSteps) return false;
    // Until the step is over, so that a failure ends the work.
    this.idleGoal = undefined;
    const goesOn = this.checkpointer.isRunning
      ? (compactor.stepCheckpoint(), true)
      : this.sweepTowards(idleGoal as number) > 0;
    if (goesOn) this.idleGoal = idleGoal;
    this.retire();
    return true;
  }

  /** A bounded share of compaction, for a program that may run only briefly and write nothing. */
  catchUpAtRest(): void {
    const { compactor, state } = this;
    if (
      state.log?.health.takesWrites !== true ||
      !compactor.budget.isOverdue ||
      !state.logged.hasGarbage
    )
      return;
    const goal = state.log.end;
    for (let left = AT_REST.bytes, cost; left > 0 && (cost = this.sweepTowards(goal)) > 0;)
      left -= cost;
    compactor.dropNow();
  }

  /** What a cache that is closing logs, so that the next start is warm, and what it owes. */
  wrapUp(): void {
    const { compactor, state, storage } = this;
    if (state.log?.health.takesWrites !== true) return;
    // `beforeExpire` may well refer to the cache, which is closed.
    if (storage.settings.beforeExpire === undefined) this.expire(AT_REST.expiries);
    this.payForSweeping();
    this.catchUpAtRest();
    this.engine.consult(() => undefined);
    this.saveUses();
    compactor.dropNow();
    const { snapshot } = state.logged;
    // A dormant one needs saving only once the log has lost it.
    const isBehind =
      snapshot.activity !== state.activity &&
      (state.eviction.savesSnapshots || snapshot.bytes === 0);
    if (isBehind || snapshot.oldest < state.log.start) compactor.saveSnapshot();
  }

  /** Logs the reads that the log has yet to hear of, and the times of use. */
  saveUses(): void {
    const { deadlines } = this.state.entries;
    const write = (buffer: FrameBuffer): void =>
      deadlines?.saveUses((slot, times) => {
        writeRetime(buffer, slot, times);
        buffer.noteHint();
      });
    const count = deadlines?.countUnsaved() ?? 0;
    if (count === 0 && this.state.eviction.journal?.isPending !== true) return;
    if (this.compactor.prepare(48 * count)) this.engine.appendHints(count, write);
  }

  /** Runs `work`, which no caller has asked for. After a failure, which is reported, such work rests. */
  inBackground(work: () => void): void {
    try {
      work();
    } catch (error) {
      this.noteFailure(error);
    }
  }

  /** Reports a failure of background work, and has that rest. It needs no lock. */
  noteFailure(error: unknown): void {
    const { storage } = this;
    this.checkpointer.abandon();
    const isFull = isLackOfSpace(error);
    storage.isFull ||= isFull;
    if (isFull && !storage.shared) storage.repairIfDue();
    // On a full volume the next write makes room, or is refused. But removals would wait in silence for a failing log.
    const isHandled =
      isFull && (storage.shared !== undefined || this.state.log?.health.takesWrites === true);
    if (!isHandled) this.engine.report(ioError('compact the log', error));
    this.backoffMs = Math.min(2 * this.backoffMs || BACKOFF_MS.first, BACKOFF_MS.most);
    this.restsUntil = storage.timers.nowMs() + this.backoffMs;
  }

  private prepare(bytes: number, intent: Intent): void {
    const { compactor, storage, state } = this;
    const isSound = (): boolean => state.log?.health.takesWrites === true;
    if (isSound() && !storage.isFull && !this.isPaying && !this.isResting)
      this.inBackground(() => this.pay(bytes, intent));
    if (state.log === undefined || !(isSound() || storage.isFull)) return;
    let lack = this.makeRoom(bytes);
    // Blobs leave less room for a write than records do.
    const mayEvict = intent === Intent.store || this.blobs.request !== undefined;
    if (lack?.code === 'ERR_CACHE_FULL' && mayEvict && this.blobs.maxBytes > 0) {
      this.evictAhead(bytes, 0);
      lack = this.makeRoom(bytes);
    }
    while (
      storage.shared &&
      isLackOfSpace(lack) &&
      storage.timers.nowMs() < storage.freedAt + PEERS_CLOSE_MS
    ) {
      storage.timers.pause(PEERS_CLOSE_MS / 20).now();
      lack = this.makeRoom(bytes);
    }
    if (lack !== undefined && intent.isRefusable) throw lack;
    // A removal is what brings the room back.
    if (lack !== undefined && storage.shared)
      succeeds(() => compactor.budget.spend(bytes + REMOVAL_BYTES));
    const { budget } = compactor;
    const nextBytes = Math.min(PAYMENT_BYTES, budget.segmentBytes / 8, budget.threshold / 8);
    this.checkedLog = state.log;
    this.checkAt =
      state.log.end + (budget.roomBeside(bytes + nextBytes) < 0 ? 0 : bytes + nextBytes);
  }

  /** Evicts, in a transaction of its own, for `bytes` of records and for the blobs that are being written, less `spareBytes`. */
  private evictAhead(bytes: number, spareBytes: number): void {
    const { blobs, state } = this;
    const { request } = blobs;
    const footprint = bytes + state.eviction.limits.blobWeight * (blobs.reservedBytes - spareBytes);
    // The entry that a blob is to replace stays, in case that fails.
    const plan = (batch: Batch<K, V>): void => {
      const fits = batch.makeWay(footprint, request ? state.entries.slotOf(request.key) : ABSENT);
      // If even the spare bytes are not enough, the evictions would be in vain.
      if (!fits && spareBytes > 0) throw new CacheError('ERR_CACHE_FULL', NO_ROOM_FOR_BLOB);
    };
    blobs.request = undefined;
    try {
      this.engine.transact(Intent.lapse, 0, plan);
    } finally {
      blobs.request = request;
    }
  }

  /** Like the compactor's, but it also returns a failure. */
  private makeRoom(bytes: number): CacheError | undefined {
    this.engine.mend();
    // Compaction may just have found the volume full, and is also the remedy.
    if (this.state.log?.health.state === 'stalled') this.storage.repairIfDue();
    try {
      return this.compactor.makeRoom(bytes);
    } catch (error) {
      if (error instanceof LostPage) throw error;
      this.noteFailure(error);
      return ioError('make room in the log', error);
    }
  }

  private pay(bytes: number, intent: Intent): void {
    const { compactor, checkpointer, debt } = this;
    this.isPaying = true;
    try {
      if (intent === Intent.store) this.expire(debt / BYTES_PER_EXPIRY);
      this.payForSweeping();
      if (!checkpointer.isRunning && checkpointer.isDueWhenBusy()) checkpointer.begin();
      const steps =
        ((debt / PAGE_BYTES) * PAGES_PER_APPENDED_PAGE) /
        this.storage.settings.thresholds.pagesPerStep;
      for (let left = steps; left > 0 && compactor.stepCheckpoint();) left--;
      this.retire();
      compactor.rollIfFull(bytes);
      this.syncer.keepUp(this.state.log as Log);
      this.backoffMs = 0;
    } finally {
      this.isPaying = false;
    }
  }

  /** Expired entries are garbage whether or not a timer has fired, but a short log has room for them. */
  private expire(count: number): void {
    const { minBytes } = this.storage.settings.compaction;
    const { size } = this.state.log as Log;
    if (size + this.blobs.table.bytes > Math.min(minBytes, this.state.eviction.limits.maxFootprint))
      this.expiry.purge(Math.ceil(count));
  }

  private payForSweeping(): void {
    const goal = (this.state.log as Log).end;
    this.credit += this.debt * this.compactor.budget.rate;
    this.debt = 0;
    for (let cost; this.credit > 0; this.credit -= cost)
      if ((cost = this.sweepTowards(goal)) === 0) this.credit = 0;
  }

  /** Does a step of compaction if that is due, and has not got to `goal`. Returns its cost, or 0. */
  private sweepTowards(goal: number): number {
    const { compactor, state } = this;
    if (compactor.swept >= goal || !compactor.isDue) return 0;
    // A reserve that is spent has to be written again whole, so the copies use it only if nothing else makes room.
    if (!compactor.prepare(compactor.stepBytes) && !compactor.prepare(0)) return 0;
    const cost = compactor.sweep();
    if (compactor.swept >= goal) state.logged.hasGarbage = false;
    return Math.max(cost, 1);
  }

  private retire(): void {
    const { compactor } = this;
    const { budget } = compactor;
    const log = this.state.log as Log;
    if (!log.health.takesWrites || !compactor.retire()) return;
    if (this.syncer.isStarved(log, Math.max(budget.segmentBytes, budget.threshold / 16)))
      compactor.dropNow();
  }

  private afterSync(): void {
    const { log } = this.state;
    if (log?.health.takesWrites !== true) return;
    log.attest();
    if (this.compactor.passes === 0 && !this.isResting && this.compactor.sweptEnd > log.start)
      this.inBackground(() => this.retire());
  }
}
