// The one place where entries change. A write goes: make room, append, apply, notify.

import type { Times } from '../aof/format/record.ts';
import type { Log } from '../aof/log.ts';
import { CacheError, codeOf } from '../errors.ts';
import { copyKey, type Key } from '../key.ts';
import { MAX_VALUE_BYTES } from '../limits.ts';
import type { DiskValues } from './disk-values.ts';
import { Encoder, tooLarge, type Write } from './encoder.ts';
import { ABSENT, EntryTable } from './entry-table.ts';
import { Events, type RemovalReason } from './events.ts';
import { Eviction } from './eviction.ts';
import type { Settings } from './settings.ts';
import { Counters } from './stats.ts';

/** The private property by which tests reach the store of a cache, to check its invariants. */
export const STORE = Symbol('store');

/** What an entry has beside its key and value. */
export interface Details {
  readonly times: Times | undefined;
  readonly tags: readonly string[] | undefined;
}

/** A structure that mirrors the entries, such as the deadlines or the order of the keys. */
export interface EntryIndex<K> {
  onPut(slot: number, key: K, isNew: boolean, details: Details): void;
  onRemove(slot: number, key: K): void;
  onClear(): void;
}

/**
 * The entries of a cache, kept in step with its policy, log, indexes and listeners.
 *
 * Methods that take a slot do one step of an operation. Whoever calls them calls `settle` after.
 */
export class Store<K extends Key, V> {
  readonly table = new EntryTable<K, V>();
  readonly events = new Events<K, V>();
  readonly counters = new Counters();
  readonly encoder: Encoder<K, V>;
  readonly eviction: Eviction<K, V>;
  /** Empty until a feature that needs one is used. */
  readonly indexes: EntryIndex<K>[] = [];

  access: 'write' | 'read' | 'closed' = 'write';
  disk: DiskValues<V> | undefined;
  log: Log | undefined;
  /** The log, if it records hits. */
  hitLog: Log | undefined;
  /** Counts the changes, so that state which has not changed need not be saved. */
  revision = 0;

  constructor({ sizeOf, policy, limits }: Settings<K, V>) {
    this.encoder = new Encoder(sizeOf);
    this.eviction = new Eviction(this.table, policy, limits);
    if (sizeOf !== undefined || limits.maxBytes !== Infinity) this.table.measure();
  }

  assertOpen(): void {
    if (this.access === 'closed') throw new CacheError('ERR_CACHE_CLOSED', 'The cache is closed.');
  }

  assertWritable(): void {
    this.eviction.guard?.assertIdle();
    if (this.access === 'write') return;
    this.assertOpen();
    throw new CacheError('ERR_CACHE_READ_ONLY', 'The cache was opened with readOnly: true.');
  }

  /** The slot of a live entry, or `ABSENT`. */
  find(key: K): number {
    this.assertOpen();
    return this.table.find(key);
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
    if (this.hitLog !== undefined) {
      this.hitLog.hit(slot, NaN);
      this.settle();
    }
    return value;
  }

  /** The value in `slot`. One that cannot be read from the log is reported, and is a miss. */
  valueAt(slot: number, hot = false): V | undefined {
    const resident = this.table.values[slot];
    if (resident !== undefined) return resident;
    const value = this.#readOrReport(() => this.disk?.load(slot, hot));
    if (value === undefined) this.settle();
    return value;
  }

  /** Stores one entry, or throws and stores nothing. */
  put(write: Write<K, V>): void {
    const { eviction, table } = this;
    eviction.assertCanHold('The entry', 1, write.size);
    try {
      this.#assertAppendable();
      let present = table.find(write.key);
      while (this.#lacksRoomFor(write, present)) {
        const victim = eviction.requireVictim();
        if (victim === present) present = ABSENT;
        this.remove(victim, 'evicted');
      }
      const replaced = this.#removal(present, 'replaced');
      eviction.admit(write, present);
      try {
        this.log?.put(write);
      } catch (error) {
        eviction.revoke(write);
        throw error;
      }
      this.#apply(write, replaced);
    } finally {
      this.settle();
    }
  }

  /** Stores all of `writes`, whose keys differ, or throws and stores none. */
  putAll(writes: readonly Write<K, V>[]): void {
    const { eviction, table } = this;
    this.#assertCanHoldAll(writes);
    try {
      this.#assertAppendable();
      this.#makeRoomForAll(writes);
      const replaced = writes.map((write) => this.#removal(table.find(write.key), 'replaced'));
      let admitted = 0;
      try {
        for (; admitted < writes.length; admitted++) {
          eviction.admit(writes[admitted], table.find(writes[admitted].key));
        }
        this.log?.putAll(writes);
      } catch (error) {
        while (admitted-- > 0) eviction.revoke(writes[admitted]);
        throw error;
      }
      writes.forEach((write, i) => this.#apply(write, replaced[i]));
    } finally {
      this.settle();
    }
  }

  /** Removes an entry. If the policy throws, the entry is gone all the same. */
  remove(slot: number, reason: RemovalReason): void {
    const key = this.table.keyAt(slot);
    this.events.queueTask(this.#removal(slot, reason));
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
    if (events.has('remove')) {
      for (const slot of table.slots.values()) events.queueTask(this.#removal(slot, 'cleared'));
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

  /** Evicts until the cache is within its limits, or the policy declines. */
  trim(): void {
    try {
      while (this.eviction.isOverfull) {
        const victim = this.eviction.victim();
        if (victim === ABSENT) return;
        this.remove(victim, 'evicted');
      }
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

  #apply(write: Write<K, V>, replaced: (() => void) | undefined): void {
    const { slot, key, value, isNew } = write;
    this.remember(slot, key, isNew, write.size, write);
    if (this.disk === undefined) this.table.values[slot] = value;
    else this.disk.keep(slot, value, write.encoded.length);
    if (!this.events.watchesEntries) return;
    this.events.queueTask(replaced);
    this.events.queue('set', { key: copyKey(key), value, replaced: !isNew });
  }

  /** Checked last, since `sizeOf`, a getter or a listener may have closed the cache. */
  #assertAppendable(): void {
    this.assertWritable();
    this.log?.assertWritable();
  }

  #lacksRoomFor({ size }: Write<K, V>, present: number): boolean {
    return present === ABSENT
      ? this.eviction.lacksRoom(1, size)
      : this.eviction.lacksRoom(0, size - this.table.sizeAt(present));
  }

  #assertCanHoldAll(writes: readonly Write<K, V>[]): void {
    let size = 0;
    let encodedBytes = 0;
    for (const write of writes) {
      size += write.size;
      encodedBytes += write.keyBytes + write.encoded.length;
    }
    if (encodedBytes > MAX_VALUE_BYTES) {
      throw tooLarge('The batch', encodedBytes, `the limit of ${MAX_VALUE_BYTES}`);
    }
    this.eviction.assertCanHold('The batch', writes.length, size);
  }

  /** All room is made first, so that no entry of the batch is evicted for another. */
  #makeRoomForAll(writes: readonly Write<K, V>[]): void {
    const { eviction, table } = this;
    const overwritten = new Set<number>();
    let bytes = 0;
    for (const { key, size } of writes) {
      const present = table.find(key);
      if (present !== ABSENT) overwritten.add(present);
      bytes += present === ABSENT ? size : size - table.sizeAt(present);
    }
    while (eviction.lacksRoom(writes.length - overwritten.size, bytes)) {
      const victim = eviction.requireVictim();
      if (overwritten.delete(victim)) bytes += table.sizeAt(victim);
      this.remove(victim, 'evicted');
    }
  }

  /**
   * The `remove` event for the entry that is in `slot` now, if anyone listens. A value on disk is
   * read only as its event is delivered, so clearing a cache larger than memory stays possible.
   */
  #removal(slot: number, reason: RemovalReason): (() => void) | undefined {
    if (!this.events.watchesEntries || slot === ABSENT || !this.events.has('remove')) {
      return undefined;
    }
    const key = this.table.keyAt(slot);
    const resident = this.table.values[slot];
    const load = resident === undefined ? this.disk?.loadLater(slot) : undefined;
    return () => {
      const value = load === undefined ? resident : this.#readOrReport(load);
      this.events.emit('remove', { key: copyKey(key), value: value as V, reason });
    };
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
