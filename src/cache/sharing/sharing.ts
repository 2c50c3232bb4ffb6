// The cache's side of a shared log: it applies what others write, and tells them what they need.

import { Kind } from '../../aof/format/record.ts';
import type { RecordReader } from '../../aof/format/record-reader.ts';
import type { LogFile } from '../../aof/log-file.ts';
import type { Found } from '../../aof/recovery/recovery.ts';
import { setNote } from '../../aof/recovery/replay.ts';
import type { SharedHost } from '../../aof/sharing/shared-host.ts';
import type { SharedLog } from '../../aof/sharing/shared-log.ts';
import type { Inheritance } from '../../aof/upkeep.ts';
import type { Key } from '../../contract/key.ts';
import type { Peers } from '../../contract/tier-access.ts';
import { runLater, runNow } from '../../runtime/task.ts';
import type { Image } from '../../slots/image.ts';
import type { Places } from '../entries/places.ts';
import type { LogSettings, Settings } from '../options/settings.ts';
import { CacheHost, type Hosted } from '../persistence/cache-host.ts';
import { EntryReplayer } from '../persistence/replayer.ts';
import { measurer, restore } from '../persistence/restore.ts';
import type { SavedPages } from '../persistence/saved-pages.ts';
import type { Parts } from '../store/parts.ts';
import type { Room } from '../store/room.ts';
import { hinting } from '../store/steps.ts';
import { Cards } from './cards.ts';
import { Leases } from './leases.ts';
import { Notices } from './notices.ts';
import { PolicyFollower } from './policy-follower.ts';
import { Reads } from './reads.ts';
import { LIMITS, SharedLimits } from './shared-limits.ts';
import { SharedLoad, type Errand } from './shared-load.ts';
import type { SharedOperation } from './shared-operation.ts';

/** The use of an entry that had less time left is told at once: its reader may block before the next tick. */
const URGENT_MS = 30_000;

/** How long bringing in the pages of a replaced log may hold the event loop. */
const SLICE_MS = 2;

/** What a {@link Sharing} works with. */
export interface Shared<K extends Key, V> extends Hosted<K, V> {
  readonly operation: SharedOperation<K, V>;
  readonly settings: Settings<K, V> & LogSettings<V>;
  readonly openLog: (host: SharedHost) => SharedLog;
}

/** One opener among many. */
export class Sharing<K extends Key, V> extends CacheHost<K, V> implements SharedHost {
  readonly log: SharedLog;
  readonly limits: SharedLimits<K, V>;
  readonly leases: Leases<K, V>;

  readonly #parts: Parts<K, V>;
  readonly #operation: SharedOperation<K, V>;
  readonly #settings: Settings<K, V> & LogSettings<V>;
  readonly #pages: SavedPages<K, V>;
  readonly #room: Room<K, V>;
  readonly #notices: Notices<K, V>;
  readonly #reads: Reads<K, V>;
  readonly #cards: Cards<K, V>;
  readonly #policy: PolicyFollower<K, V>;
  readonly #replayer: EntryReplayer<K, V>;
  #hasJoined = false;

  constructor(shared: Shared<K, V>, places: Places) {
    super(shared, places);
    const { parts, operation, settings } = shared;
    this.#parts = parts;
    this.#operation = operation;
    this.#settings = settings;
    this.#pages = shared.pages;
    this.#room = shared.room;
    this.log = operation.log = shared.openLog(this);
    this.#notices = new Notices(this.log.notes, operation);
    this.limits = new SharedLimits(this.#notices, parts.eviction, settings.defaults);
    this.leases = new Leases(this.log, this.#notices);
    this.#reads = parts.eviction.audience = new Reads(parts);
    this.#cards = new Cards(this.log.directory, parts);
    this.#policy = new PolicyFollower(parts);
    const options = { policy: this.#policy, measure: measurer(parts), needsKeys: true };
    this.#replayer = new EntryReplayer(parts.entries, options);
  }

  /** What a tier above the cache has of this. */
  get company(): Peers {
    return {
      later: (call, onDelay) => this.log.turns.later(call, onDelay),
      publishStatus: (role) => this.#showCard(role),
      statuses: () => this.#cards.all(),
    };
  }

  /** The result of `errand`, or of another opener's for the same key. */
  load(errand: Errand<K, V>): Promise<V | undefined> {
    return runLater(new SharedLoad(this.log, this.leases, this.#settings.codec, errand).run());
  }

  /** Notes a hit whose time matters. If it has moved the deadline noticeably, that was `leftMs` away. */
  noteUse(leftMs: number): void {
    this.#reads.hasUses = true;
    if (leftMs < URGENT_MS) this.#parts.events.queueTask(() => this.#tell());
  }

  quietly<Result>(work: () => Result): Result {
    return this.#operation.quietly(work);
  }

  following(work: () => void): void {
    this.#operation.runUnlogged(work, undefined);
    this.#operation.noteChange();
  }

  apply(record: RecordReader, address: number): void {
    if (record.kind === Kind.Note) return this.#applyNote(String(record.key()), record.value());
    const { deadlines } = this.#parts.entries;
    const { kind, slot } = record;
    const isUnsaved = kind === Kind.Retime && deadlines?.isUnsaved(slot) === true;
    const usedAt = isUnsaved ? deadlines.times.usedAt.get(slot) : NaN;
    this.#replayer.apply(record, address);
    // The other opener cannot have known of this one's latest use.
    if (isUnsaved && deadlines.times.usedAt.get(slot) < usedAt) deadlines.touch(slot, usedAt);
  }

  restart(found: Found | undefined): Inheritance {
    const { entries } = this.#parts;
    const { notes } = this.log;
    let inheritance: Inheritance | undefined;
    this.following(() => {
      this.#policy.forget();
      entries.forget();
      notes.clear();
      this.#pages.forget();
      try {
        ({ inheritance } = runNow(restore(found, this.#parts, this.#settings, true, this.#pages)));
      } finally {
        entries.stored?.readFrom(this.log);
      }
      for (const [name, bytes] of inheritance.notes) notes.set(name, bytes);
      if (this.#hasJoined) this.#policy.tell(() => this.limits.adopt());
      this.leases.watch.wakeAll();
    });
    return inheritance as Inheritance;
  }

  leave(former: LogFile, retire: () => void): void {
    const { events } = this.#parts;
    // Events that are still queued may read their values from it.
    if (this.#pages.strandIn(former, () => events.queueTask(retire)))
      this.#reclaimSoon(this.#pages.reclaim());
  }

  /** A checkpoint can name only pages of the current file. */
  override image(isFinal: boolean): Image {
    if (isFinal && this.#pages.areStranded) Array.from(this.#pages.reclaim());
    return super.image(isFinal);
  }

  onAlone(): void {
    for (const name of this.#notices.names) this.#notices.post(name, undefined);
  }

  onJoin(): void {
    this.following(() => this.limits.propose(this.#settings.given));
    this.#hasJoined = true;
    this.#showCard();
    if (this.log.turns.isHeld) this.limits.restate();
  }

  onTurn(): void {
    if (!this.#hasJoined) return;
    if (!this.#cards.isShown) this.#showCard();
    const isUnstated = this.limits.isUnstated;
    this.limits.restate();
    this.#operation.runUnlogged(this.#tellHits, undefined);
    // The others have been writing without these limits.
    if (isUnstated) this.#operation.run(() => this.#room.trim());
  }

  onTick(): void {
    // Any operation begins by telling the policy, and so `reads`, of the hits that have waited.
    this.#operation.runUnlogged(() => undefined, undefined);
    const hasNews = this.#reads.hasHits || this.#reads.hasUses || this.limits.isUnstated;
    if (hasNews || this.leases.isRenewalDue) this.#tell();
    this.#showCard();
  }

  readonly #tellHits = (): void => {
    if (this.#reads.hasHits) this.#reads.tellHits(this.log.records);
  };

  /** A read neither waits for a turn nor fails for want of one. */
  #tell(): void {
    try {
      this.log.turns.ifFree(() => {
        if (this.log.records.isFailing) return;
        const step = hinting<K, V>((log) => this.#reads.hasUses && this.#reads.tellUses(log));
        this.#operation.run(() => this.#operation.add(step));
        if (this.leases.isRenewalDue) this.leases.renew();
      });
    } catch (error) {
      this.#operation.report(error);
    }
  }

  #showCard(role?: string): void {
    try {
      this.#cards.show(role);
    } catch {
      // The others' sums are late, and whatever is wrong with the disk is reported by the next write.
    }
  }

  #applyNote(note: string, bytes: Uint8Array): void {
    setNote(this.log.notes, note, bytes);
    const name = Notices.nameOf(note);
    if (name === undefined || !this.#hasJoined) return;
    if (name === LIMITS) this.#policy.tell(() => this.limits.adopt());
    else this.leases.onNotice(name);
  }

  #reclaimSoon(steps: Iterator<void>, stranding = this.#pages.stranding): void {
    const { timers } = this.log;
    timers.after(0, () => {
      const endAt = timers.nowMs() + SLICE_MS;
      try {
        this.finishOperation();
        while (stranding === this.#pages.stranding && steps.next().done !== true) {
          if (timers.nowMs() >= endAt) return this.#reclaimSoon(steps, stranding);
        }
        this.#operation.notify();
      } catch (error) {
        this.#operation.report(error);
      }
    });
  }
}
