import { badOption, checkFunction } from '../checks.ts';
import { copyKey, type Key } from '../key.ts';
import { ABSENT } from './entry-table.ts';
import type { CacheEvents } from './events.ts';
import type { CacheOptions, OpenOptions } from './options.ts';
import { persist, type Persistence } from './persistence.ts';
import { memorySettings, openSettings } from './settings.ts';
import type { CacheStats, Recovery } from './stats.ts';
import { Store, STORE } from './store.ts';

const NOTHING_RECOVERED: Recovery = Object.freeze({
  entries: 0,
  truncatedBytes: 0,
  damagedBytes: 0,
  damagedFile: undefined,
});

/**
 * A cache with synchronous reads and writes. `new Cache()` lives in memory only; `Cache.open()`
 * also records every change in a log, and so survives restarts and crashes.
 */
export class Cache<K extends Key = Key, V = unknown> implements Iterable<[K, V]> {
  readonly #store: Store<K, V>;
  #persistence: Persistence | undefined;
  #closing: Promise<void> | undefined;

  /** Creates a cache without files. */
  constructor(options?: CacheOptions<K, V>) {
    // `open` passes a store that it has filled already.
    const filled = options instanceof Store ? (options as unknown as Store<K, V>) : undefined;
    this.#store = filled ?? new Store(memorySettings(options));
    if (filled === undefined) this.#store.eviction.start();
  }

  /** Opens the cache in `directory`, which is created if need be, and replays its log. */
  static async open<K extends Key = Key, V = unknown>(
    directory: string,
    options?: OpenOptions<K, V>,
  ): Promise<Cache<K, V>> {
    if (typeof directory !== 'string' || directory === '' || directory.includes('\0')) {
      throw badOption('directory', 'a path', directory);
    }
    const settings = openSettings(options);
    const store = new Store(settings);
    const persistence = await persist(store, directory, settings);
    const cache = new Cache(store as CacheOptions<K, V>);
    cache.#persistence = persistence;
    return cache;
  }

  /** @internal */
  get [STORE](): Store<K, V> {
    return this.#store;
  }

  /** The number of entries. */
  get size(): number {
    return this.#store.table.slots.size;
  }

  /** What `open` found in the log. All zeros for a cache without files. */
  get recovery(): Recovery {
    return this.#persistence?.recovery ?? NOTHING_RECOVERED;
  }

  /** The value of `key`, or `undefined`. Counts as a use. */
  get(key: K): V | undefined {
    return this.#store.get(key);
  }

  /** Like `get`, without counting as a use. */
  peek(key: K): V | undefined {
    const slot = this.#store.find(key);
    return slot === ABSENT ? undefined : this.#store.valueAt(slot);
  }

  /** Whether `key` has an entry. Does not count as a use. */
  has(key: K): boolean {
    return this.#store.find(key) !== ABSENT;
  }

  /** Stores `value`, evicting other entries if it must. If this throws, nothing was stored. */
  set(key: K, value: V): this {
    const store = this.#store;
    store.assertWritable();
    store.put(store.encoder.encode(key, value, store.table.isMeasured));
    return this;
  }

  /** Removes the entry of `key`, and returns whether there was one. */
  delete(key: K): boolean {
    const store = this.#store;
    store.assertWritable();
    const slot = store.find(key);
    if (slot !== ABSENT) store.removeAll([slot], 'deleted');
    return slot !== ABSENT;
  }

  /** Removes the entry of `key`, and returns its value. */
  take(key: K): V | undefined {
    this.#store.assertWritable();
    const value = this.peek(key);
    this.delete(key);
    return value;
  }

  /** Removes every entry. */
  clear(): void {
    this.#store.assertWritable();
    this.#store.clear();
  }

  /** The keys that were present at this call, and still are when their turn comes. */
  keys(): IterableIterator<K> {
    return this.#walk((key) => copyKey(key));
  }

  /** The values, in the order of `keys()`. */
  values(): IterableIterator<V> {
    return this.#walk((_key, slot) => this.#store.valueAt(slot));
  }

  /** The `[key, value]` pairs, in the order of `keys()`. */
  entries(): IterableIterator<[K, V]> {
    return this.#walk((key, slot) => {
      const value = this.#store.valueAt(slot);
      return value === undefined ? undefined : [copyKey(key), value];
    });
  }

  [Symbol.iterator](): IterableIterator<[K, V]> {
    return this.entries();
  }

  /** Calls `visit` for each of `entries()`. */
  forEach(visit: (value: V, key: K, cache: this) => void, thisArg?: unknown): void {
    checkFunction('The argument of forEach', visit);
    for (const [key, value] of this) visit.call(thisArg, value, key, this);
  }

  /** Sizes and counts, as of now. */
  stats(): CacheStats {
    const { counters, table, disk } = this.#store;
    const { hits, misses, evictions, expirations, loads, loadFailures, compactions } = counters;
    return {
      entries: this.size,
      bytes: table.bytes,
      hits,
      misses,
      hitRate: hits === 0 ? 0 : hits / (hits + misses),
      evictions,
      expirations,
      loads,
      loadFailures,
      logBytes: disk?.source?.file.size() ?? 0,
      residentBytes: disk?.residentBytes ?? 0,
      compactions,
    };
  }

  /** Calls `listener` for each `event`, once the change is complete. */
  on<E extends keyof CacheEvents<K, V>>(
    event: E,
    listener: (...args: CacheEvents<K, V>[E]) => unknown,
  ): this {
    this.#store.events.on(event, listener, false);
    return this;
  }

  /** Like `on`, for the next `event` only. */
  once<E extends keyof CacheEvents<K, V>>(
    event: E,
    listener: (...args: CacheEvents<K, V>[E]) => unknown,
  ): this {
    this.#store.events.on(event, listener, true);
    return this;
  }

  /** Undoes one `on` or `once`. */
  off<E extends keyof CacheEvents<K, V>>(
    event: E,
    listener: (...args: CacheEvents<K, V>[E]) => unknown,
  ): this {
    this.#store.events.off(event, listener);
    return this;
  }

  /** Resolves once all earlier writes are synced to disk. Concurrent callers share a sync. */
  async flush(): Promise<void> {
    this.#store.assertOpen();
    await this.#store.log?.flush();
  }

  /** Rewrites the log without its dead records. Reads and writes go on meanwhile. */
  async compact(): Promise<void> {
    this.#store.assertWritable();
    await this.#store.log?.compact();
  }

  /** Syncs the log and frees the directory. The cache refuses further use from this call on. */
  close(): Promise<void> {
    return (this.#closing ??= this.#close());
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #close(): Promise<void> {
    const store = this.#store;
    store.access = 'closed';
    try {
      // The change that is under way, if a callback is closing the cache, ends first.
      await Promise.resolve();
      await this.#persistence?.close();
    } finally {
      store.forgetAll();
    }
  }

  /** Walks a copy of the keys, so that it ends whatever the loop's body does to the cache. */
  #walk<T>(read: (key: K, slot: number) => T | undefined): IterableIterator<T> {
    const store = this.#store;
    store.assertOpen();
    const keys = [...store.table.slots.keys()];
    return (function* () {
      for (const key of keys) {
        const slot = store.find(key);
        const item = slot === ABSENT ? undefined : read(key, slot);
        if (item !== undefined) yield item;
      }
    })();
  }
}
