import type { Times } from '../../aof/format/record.ts';
import type { Log } from '../../aof/log.ts';
import { CacheError, closed, codeOf } from '../../contract/errors.ts';
import { copyKey, type Key } from '../../contract/key.ts';
import type { DiskValues } from '../entries/disk-values.ts';
import { Encoder } from '../writing/encoder.ts';
import type { Details, EntryIndex } from '../entries/entry-index.ts';
import { ABSENT, EntryTable } from '../entries/entry-table.ts';
import { Events, type RemovalReason } from '../events.ts';
import { Eviction } from '../eviction/eviction.ts';
import { Expiry } from '../expiry/expiry.ts';
import { TagIndex } from '../query/tag-index.ts';
import type { Settings } from '../options/settings.ts';
import { Counters } from '../stats.ts';

/** The private property by which tests reach the store of a cache, to check its invariants. */
export const STORE = Symbol('store');

/**
 * The entries of a cache, kept in step with its policy, log, indexes and listeners.
 *
 * Methods that take a slot do one step of an operation. Whoever calls them calls `settle` after.
 */
export class Store<K extends Key, V> {
  readonly settings: Settings<K, V>;
  readonly table = new EntryTable<K, V>();
  readonly events = new Events<K, V>();
  readonly counters = new Counters();
  readonly encoder: Encoder<K, V>;
  readonly eviction: Eviction<K, V>;
  /** Empty until a feature that needs one is used. */
  readonly indexes: EntryIndex<K>[] = [];

  access: 'write' | 'read' | 'closed' = 'write';
  expiry: Expiry<K, V> | undefined;
  tags: TagIndex | undefined;
  disk: DiskValues<V> | undefined;
  log: Log | undefined;
  /** The log, if it records hits. */
  hitLog: Log | undefined;
  /** Counts the changes, so that state which has not changed need not be saved. */
  revision = 0;

  /** Set for good by whatever needs to hear of hits, or to have a say in them. */
  watchesReads = false;

  /** A time at which the cache is known to have been empty. */
  emptyAt = -Infinity;

  #started = false;

  constructor(settings: Settings<K, V>) {
    const { sizeOf, policy, limits } = (this.settings = settings);
    this.encoder = new Encoder(sizeOf);
    this.eviction = new Eviction(this.table, policy, limits);
    if (sizeOf !== undefined || limits.maxBytes !== Infinity) this.table.measure();
    if (settings.timestamps) this.requireExpiry();
  }

  /** The number of live entries. */
  get size(): number {
    if (this.access !== 'closed') this.purge();
    return this.table.slots.size;
  }

  /** Whether anything but the table and a built-in policy has a part in a write. A log measures. */
  get watchesWrites(): boolean {
    return (
      this.table.isMeasured ||
      this.indexes.length > 0 ||
      this.events.watchesEntries ||
      this.eviction.guard !== undefined ||
      this.access !== 'write'
    );
  }

  clock(): number {
    return this.settings.clock();
  }

  /** Begins background work, once any replay is over. */
  start(): void {
    this.#started = true;
    if (this.table.slots.size === 0) this.emptyAt = this.clock();
    this.expiry?.start();
  }

  /** Ends background work, and refuses further use. */
  stop(): void {
    this.access = 'closed';
    this.watchesReads = true;
    this.expiry?.stop();
  }

  /** The times of the entries, which are not kept until something needs them. */
  requireExpiry(): Expiry<K, V> {
    if (this.expiry === undefined) {
      this.indexes.push((this.expiry = new Expiry(this, this.settings)));
      this.watchesReads = true;
      if (this.#started) this.expiry.start();
    }
    return this.expiry;
  }

  assertOpen(): void {
    if (this.access === 'closed') throw closed();
  }

  assertWritable(): void {
    this.eviction.guard?.assertIdle();
    if (this.access === 'write') return;
    this.assertOpen();
    throw new CacheError('ERR_CACHE_READ_ONLY', 'The cache was opened with readOnly: true.');
  }

  /** Like `assertWritable`, for a change that a failing log must refuse. */
  assertAppendable(): void {
    this.assertWritable();
    this.log?.assertWritable();
  }

  /** The slot of a live entry, or `ABSENT`. */
  find(key: K): number {
    this.assertOpen();
    const slot = this.table.find(key);
    return slot !== ABSENT && this.expiry?.isDue(slot) ? this.#findAfterExpiry(key, slot) : slot;
  }

  /** Looks up a value, and counts that as a use. */
  get(key: K): V | undefined {
    const slot = this.find(key);
    const value = slot === ABSENT ? undefined : this.valueAt(slot, true);
    if (value === undefined) {
      this.counters.misses++;
      return undefined;
    }
    this.eviction.policy.onGet(typeof key === 'object' ? this.table.keyAt(slot) : key, slot);
    this.counters.hits++;
    this.disk?.touch(slot);
    const usedAt = this.expiry?.touch(slot) ?? NaN;
    if (this.hitLog !== undefined) {
      this.hitLog.hit(slot, usedAt);
      this.settle();
    }
    return value;
  }

  /** The value in `slot`. One that cannot be read from the log is reported, and is a miss. */
  valueAt(slot: number, hot = false): V | undefined {
    const resident = this.table.values[slot];
    return resident !== undefined ? resident : this.#load(slot, hot);
  }

  /** Like `valueAt`, but throws if the disk fails, as it may well work the next time. */
  requireValueAt(slot: number): V | undefined {
    const resident = this.table.values[slot];
    if (resident !== undefined) return resident;
    try {
      return this.disk?.load(slot, false);
    } catch (error) {
      if (codeOf(error) !== 'ERR_CACHE_DAMAGED') throw error;
      return this.valueAt(slot);
    }
  }

  detailsAt(slot: number): Details {
    return { times: this.expiry?.times.get(slot), tags: this.tags?.tagsOf(slot) };
  }

  remainingTtl(key: K): number | undefined {
    const slot = this.find(key);
    if (slot === ABSENT) return undefined;
    return Math.max(0, (this.expiry?.times.deadline(slot) ?? Infinity) - this.clock());
  }

  /** Replaces the times of an entry as one operation, and settles it. */
  retime(slot: number, times: Times | undefined): void {
    this.log?.retime(slot, times);
    this.requireExpiry().retime(slot, times);
    this.settle();
  }

  /** Removes an entry. If the policy throws, the entry is gone all the same. */
  remove(slot: number, reason: RemovalReason): void {
    const key = this.table.keyAt(slot);
    this.events.queueTask(this.removalEvent(slot, reason));
    if (reason === 'evicted') this.counters.evictions++;
    else if (reason === 'expired') this.counters.expirations++;
    this.log?.remove(slot, reason === 'evicted');
    this.forget(slot);
    this.table.release(slot);
    this.eviction.policy.onDelete(key, slot);
  }

  /** Removes entries as one operation, and settles it. */
  removeAll(slots: Iterable<number>, reason: RemovalReason): void {
    try {
      despiteFailures(slots, (slot) => this.remove(slot, reason));
    } finally {
      this.settle();
    }
  }

  /** Removes every entry as one operation, and settles it. */
  clear(): void {
    const { table, events } = this;
    this.purge();
    if (events.has('remove')) {
      for (const slot of table.slots.values()) events.queueTask(this.removalEvent(slot, 'cleared'));
    }
    try {
      despiteFailures(table.slots, ([key, slot]) => this.eviction.policy.onDelete(key, slot));
    } finally {
      this.log?.clear();
      this.forgetAll();
      events.queue('clear');
      this.settle();
    }
  }

  /** Removes the entries that have expired, and returns how many. */
  purge(): number {
    if (this.expiry === undefined || this.eviction.guard?.isRunning) return 0;
    try {
      return this.expiry.purge();
    } finally {
      this.settle();
    }
  }

  /** Evicts until the cache is within its limits. Returns false if the policy declines. */
  trim(): boolean {
    this.purge();
    try {
      while (this.eviction.isOverfull) {
        const victim = this.eviction.victim();
        if (victim === ABSENT) return false;
        this.remove(victim, 'evicted');
      }
      return true;
    } finally {
      this.settle();
    }
  }

  /** Ends an operation: the log commits it, and the listeners hear of it. */
  settle(): void {
    if (this.eviction.guard?.isRunning) return;
    this.log?.settle();
    this.events.deliver();
  }

  /** Passes on a failure that no caller is there to be told of. Only between operations. */
  report(error: unknown): void {
    this.events.queueError(error);
    this.events.deliver();
  }

  /** Enters an entry, all but its value, in the table and the indexes. Replay comes in here. */
  remember(slot: number, key: K, isNew: boolean, size: number, details: Details): void {
    if (isNew) this.table.insert(slot, key);
    this.table.resize(slot, size);
    if (details.times !== undefined) this.requireExpiry();
    if (details.tags !== undefined && !this.tags) this.indexes.push((this.tags = new TagIndex()));
    for (const index of this.indexes) index.onPut(slot, key, isNew, details);
    this.revision++;
  }

  /** Takes an entry out of the table and the indexes. */
  forget(slot: number): void {
    for (const index of this.indexes) index.onRemove(slot, this.table.keyAt(slot));
    this.disk?.forget(slot);
    this.table.remove(slot);
    this.revision++;
  }

  /** Empties the table and the indexes. */
  forgetAll(): void {
    for (const index of this.indexes) index.onClear();
    this.table.clear();
    this.disk?.clear();
    this.revision++;
  }

  /**
   * The `remove` event for the entry that is in `slot` now, if anyone listens. A value on disk is
   * read only as its event is delivered, so clearing a cache larger than memory stays possible.
   */
  removalEvent(slot: number, reason: RemovalReason): (() => void) | undefined {
    const isHeard = this.events.watchesEntries && slot !== ABSENT && this.events.has('remove');
    return isHeard ? this.#removalEvent(slot, reason) : undefined;
  }

  // A method that makes a closure allocates on every call, so the next two are off the hot paths.

  #load(slot: number, hot: boolean): V | undefined {
    const value = this.#readOrReport(() => this.disk?.load(slot, hot));
    if (value === undefined) this.settle();
    return value;
  }

  #removalEvent(slot: number, reason: RemovalReason): () => void {
    const key = this.table.keyAt(slot);
    const resident = this.table.values[slot];
    const load = resident === undefined ? this.disk?.loadLater(slot) : undefined;
    return () => {
      const value = load === undefined ? resident : this.#readOrReport(load);
      this.events.emit('remove', { key: copyKey(key), value: value as V, reason });
    };
  }

  #findAfterExpiry(key: K, slot: number): number {
    if (this.eviction.guard?.isRunning) return slot;
    try {
      this.expiry?.expire(slot);
    } finally {
      this.settle();
    }
    // `beforeExpire` may have kept the entry, and a listener may have set another.
    const present = this.table.find(key);
    return present === ABSENT || this.expiry?.isDue(present) ? ABSENT : present;
  }

  #readOrReport(load: () => V | undefined): V | undefined {
    try {
      return load();
    } catch (error) {
      // A rewrite drops the entries it cannot read, and spares the next open the damage.
      if (codeOf(error) === 'ERR_CACHE_DAMAGED') this.log?.mend();
      this.events.queueError(error);
      return undefined;
    }
  }
}

/** Runs `step` for every item even if some throw, and then throws the first failure. */
function despiteFailures<T>(items: Iterable<T>, step: (item: T) => void): void {
  const failures: unknown[] = [];
  for (const item of items) {
    try {
      step(item);
    } catch (error) {
      if (failures.length === 0) failures.push(error);
    }
  }
  if (failures.length > 0) throw failures[0];
}
