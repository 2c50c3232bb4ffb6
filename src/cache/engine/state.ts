import { LostBlob } from '../../aof/blobs/blocks.ts';
import { NO_POSITION } from '../../aof/format/distance.ts';
import { Kind, METADATA_PREFIX } from '../../aof/format/record.ts';
import type { Log } from '../../aof/log.ts';
import { codeOf } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import { columnsOf, type Image } from '../../slots/image.ts';
import type { PageSource } from '../../slots/page-directory.ts';
import { RESERVATION_PREFIX } from '../entries/blob-table.ts';
import type { Change } from '../entries/change.ts';
import { Entries } from '../entries/entries.ts';
import { LostPage } from '../entries/lost-page.ts';
import { Events } from '../events.ts';
import { Eviction } from '../eviction/eviction.ts';
import { Journal } from '../eviction/journal.ts';
import type { LogSettings, Settings } from '../options/settings.ts';
import { Counters } from '../stats.ts';
import { Encoder } from '../writing/encoder.ts';

/** Memory agrees with the log. */
export const VALID = 0;
/** A change is under way. If it is found so between calls, a throw has cut the change short. */
export const CHANGING = 1;
/** A page could not be read. */
export const PAGE_LOST = 2;

/** Private state of a tier, or metadata, and an address at or before its record. */
export interface Note {
  readonly bytes: Uint8Array;
  readonly address: number;
}

/** What is known of a log beside its entries. A reload, or a new log, starts it afresh. */
export class LogState {
  /** No live record lies before this address. */
  swept = NO_POSITION;
  /** Whether the log holds records that compaction would leave out. */
  hasGarbage = false;
  /** Whether some of its bytes fail their checksum, so that compaction should go through all of it. */
  isDamaged = false;
  /** What follows the last checkpoint, and would be replayed. */
  tailRecords = 0;
  tailBytes = NO_POSITION;
  /** The lowest address that the last checkpoint needs, whoever wrote it. */
  checkpointOldest = NO_POSITION;
  /** No page that this opener's columns refer to lies before this address. */
  pagesOldest = Infinity;
  /** The address of the last page of a checkpoint that another opener is writing. */
  foreignPageAt = -Infinity;
  /** The last `Policy` record: its `oldest`, its length, the {@link State.activity} that it includes, and its address and the entries' revision there. */
  snapshot = { oldest: Infinity, bytes: 0, activity: 0, address: 0, revision: -1 };
  /** Whether the last checkpoint has the state of this opener's policy, and how far the log was swept by then. */
  isPolicySaved = false;
  checkpointSwept = NO_POSITION;
}

/** All that memory holds of one cache. Changes reach it only through `apply`. */
export class State<K extends Key, V> implements PageSource {
  declare readonly entries: Entries<K, V>;
  declare readonly eviction: Eviction<K, V>;
  declare readonly events: Events<K, V>;
  readonly counters = new Counters();
  declare readonly encoder: Encoder<K, V>;
  readonly notes = new Map<string, Note>();
  status: number = VALID;
  logged = new LogState();
  /** How often the limits have been changed. */
  resizes = 0;
  /** Told of each note that another opener has written, and with no name when all have been reloaded. */
  onNote: ((name?: string) => void) | undefined = undefined;
  /** Without a log, the changes that a rebuild has to make: at first, those that are being applied. */
  unapplied: readonly Change<K, V>[] | undefined = undefined;

  /** Whether it is that of a `readOnly` cache. */
  declare readonly isView: boolean;

  /** An empty one. With `files`, it is ready for a log to be replayed into it. */
  constructor(
    settings: Settings<K, V>,
    seed: number,
    files?: LogSettings<V> & { readonly directory: string },
  ) {
    this.entries = new Entries(settings, seed, (error) => this.noteUnreadable(error), files);
    this.eviction = new Eviction(this.entries, settings);
    this.events = new Events(files?.directory);
    this.encoder = new Encoder(settings.sizeOf, files);
    this.isView = files?.readOnly === true;
    if (files && (files.shared || this.eviction.columns))
      this.eviction.journal = new Journal(files.shared ? this.entries.table : undefined);
  }

  /** Absent in a cache without files, and while its directory has no log. */
  get log(): Log | undefined {
    return this.entries.stored?.log;
  }

  get isPageLost(): boolean {
    return this.status === PAGE_LOST;
  }

  /** Grows with everything that the policy is told of. */
  get activity(): number {
    return this.entries.revision + this.counters.hits + this.resizes;
  }

  /** Makes one change: this opener's, another's or a replay's. The policy has been told of it. */
  apply(change: Change<K, V>): void {
    const { entries, logged, eviction } = this;
    if (eviction.dormant?.note(change) === false) eviction.dormant = undefined;
    switch (change.kind) {
      case Kind.Put:
        entries.put(change);
        if (change.form?.blob !== undefined)
          this.notes.delete(RESERVATION_PREFIX + String(change.form.blob.id));
        if (change.isNew) return;
        break;
      case Kind.Delete:
      case Kind.Evict:
        entries.remove(change.slot);
        break;
      case Kind.Copy:
        entries.move(change);
        if (change.from === change.slot) return;
        break;
      case Kind.Retime:
        entries.requireDeadlines().set(change.slot, change.times);
        break;
      case Kind.Clear:
        entries.clear();
        break;
      case Kind.Trim:
        return entries.trim();
      case Kind.Swept:
        logged.swept = Math.max(logged.swept, change.address);
        return;
      case Kind.Note: {
        const { name, bytes, frame: address } = change;
        if (bytes.length > 0 || !name.startsWith(METADATA_PREFIX))
          return void this.notes.set(name, { bytes, address });
        this.notes.delete(name);
      }
    }
    logged.hasGarbage = true;
  }

  /** What a checkpoint saves. */
  image(): Image {
    const { columns, policy, dormant } = this.eviction;
    const { address, revision } = this.logged.snapshot;
    return {
      entries: this.entries.image(),
      policy: columns && { name: policy.name, ...columns.ownLimits, state: columns.image() },
      dormant: dormant?.image(),
      // So that an opener who starts from here finds it, as long as it is current.
      snapshotAt: revision === this.entries.revision ? address : undefined,
    };
  }

  /** Whether a replay from the last checkpoint might ask about entries whose records lie before `address`. */
  needsRecordsBefore(address: number): boolean {
    const { user, dormant } = this.eviction;
    return (
      this.logged.checkpointSwept < address &&
      (user?.readsRecords === true || dormant?.isSnapshot === false)
    );
  }

  /** Reads the pages that lie before `address`, so that they can be deleted. Yields after each. */
  *evacuate(address: number): Generator<void> {
    const { logged } = this;
    for (const column of columnsOf(this.image())) yield* column.evacuate(address);
    logged.pagesOldest = Math.max(logged.pagesOldest, address);
  }

  /** Reads a page of a checkpoint, for a column. */
  read(address: number, into: Int32Array): void {
    try {
      (this.log as Log).reader.page(address, into);
    } catch (cause) {
      if (cause instanceof RangeError) throw cause;
      const error = new LostPage(cause);
      if (!this.isPageLost) this.events.queueError(error);
      this.status = PAGE_LOST;
      throw error;
    }
  }

  /** What `load` reads from the log. If it cannot, the failure is queued for listeners. */
  readOrReport<T>(load: () => T): T | undefined {
    try {
      return load();
    } catch (error) {
      if (error instanceof LostPage) throw error;
      this.noteUnreadable(error);
      return undefined;
    }
  }

  /** Mends a cache that has no log to reload from: out of its keys and values, and the unapplied changes. */
  rebuild(): void {
    const { entries, eviction } = this;
    const { table } = entries;
    const changes = this.unapplied ?? [];
    // Kept until the end, in case this is cut short too.
    if (changes.at(0)?.kind !== Kind.Clear)
      this.unapplied = [
        { kind: Kind.Clear },
        ...[...table.live()].flatMap((slot) => entries.describe(slot) ?? []),
        ...changes,
      ];
    eviction.startOver();
    entries.clear();
    for (const change of this.unapplied ?? []) {
      if (change.kind === Kind.Put && change.isNew) entries.remove(change.slot);
      if (change.kind === Kind.Put) table.slots.take(change.slot);
      this.apply(
        change.kind === Kind.Put ? { ...change, isNew: !table.isLive(change.slot) } : change,
      );
    }
    this.unapplied = undefined;
    eviction.reconcile(entries.listings.slotsByInsertion());
  }

  /** Reports that something could not be read, and has the entries that are lost removed. */
  noteUnreadable(error: unknown): void {
    if (error instanceof LostBlob) return this.noteLost(error);
    // Compaction drops the entries it cannot read, and spares the next open the damage.
    if (codeOf(error) === 'ERR_CACHE_DAMAGED') this.logged.isDamaged = true;
    this.events.queueError(error);
  }

  /** A blob that is missing is no news if its entry has gone too, which only the holder of the write lock can tell. */
  private noteLost(error: LostBlob): void {
    const isMissing = error.offset === undefined;
    if (!this.isView) this.entries.stored?.blobs.lost.set(error.id, isMissing ? error : undefined);
    if (!isMissing || (this.isView && !this.log?.isOutdated())) this.events.queueError(error);
  }
}
