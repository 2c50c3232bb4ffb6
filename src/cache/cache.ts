import type { InspectOptions } from 'node:util';
import type { Codec } from '../codec/codec.ts';
import { messagePack } from '../codec/message-pack.ts';
import {
  checkDirectory,
  checkEntries,
  checkFunction,
  checkIterable,
  checkPath,
} from '../contract/checks.ts';
import type { Duration } from '../contract/duration.ts';
import {
  checkSetOptions,
  type FetchOptions,
  type Loader,
  type SetOptions,
} from '../contract/entry-options.ts';
import { CacheError } from '../contract/errors.ts';
import type {
  BatchLoader,
  Memoized,
  MemoizeOptions,
  MemoizeSyncOptions,
  Uninferred,
} from '../contract/functions.ts';
import { fetchMany } from '../functions/fetch-many.ts';
import { type AsyncHost, memoize, memoizeSync, type SyncHost } from '../functions/memoize.ts';
import { copyKey, type Key } from '../contract/key.ts';
import { checkQuery, type Query } from '../contract/query.ts';
import type {
  ByteRange,
  CacheStream,
  LoadedStream,
  SetStreamOptions,
  StreamLoader,
  StreamSource,
} from '../contract/stream.ts';
import { TIER, type TierAccess } from '../contract/tier-access.ts';
import { util } from '../runtime/built-ins.ts';
import { runLater, runNow } from '../runtime/task.ts';
import { Opened } from './engine/open.ts';
import type { State } from './engine/state.ts';
import { PARTS, Store } from './engine/store.ts';
import { ABSENT } from './entries/hash-table.ts';
import type { CacheEvents, EventName } from './events.ts';
import { Lifetimes } from './expiry/lifetimes.ts';
import { type EntryInfo, inspect } from './inspect.ts';
import { Loading, type WrapOptions } from './loading/loading.ts';
import type { Poll, PollOptions } from './loading/poll-options.ts';
import type { CacheOptions, ConfigureOptions, OpenOptions } from './options/options.ts';
import { memorySettings, openSettings } from './options/settings.ts';
import { outlineOf, outlines } from './outlines.ts';
import { Finder } from './query/finder.ts';
import { walk } from './query/walk.ts';
import { SharedWriter } from './sharing/shared-writer.ts';
import { type CacheStats, NOTHING_RECOVERED, type Recovery } from './stats.ts';
import { checkBlobs } from './streams/check.ts';
import { allowsStreams, Streams } from './streams/streams.ts';
import { summarize } from './summary.ts';
import { ownKey } from './writing/encoder.ts';
import { Writer } from './writing/writer.ts';

/** A listener for the event `E`. */
type Listener<K, V, E extends EventName> = (...args: CacheEvents<K, V>[E]) => unknown;

/**
 * A cache with synchronous reads and writes. `new Cache()` lives in memory only; `Cache.open()`
 * also records every change in a log, and so survives restarts and crashes.
 */
export class Cache<K extends Key = Key, V = unknown> implements Iterable<[K, V]> {
  readonly #store: Store<K, V>;
  readonly #writer: Writer<K, V>;
  readonly #finder: Finder<K, V>;
  readonly #opened: Opened<K, V> | undefined;
  #loadingInUse: Loading<K, V> | undefined;
  #streamsInUse: Streams<K, V> | undefined;
  #closing: Promise<void> | undefined;

  /** Creates a cache without files. */
  constructor(options?: CacheOptions<K, V>);
  /** @internal */
  constructor(opened: Opened<K, V>);
  constructor(source?: CacheOptions<K, V> | Opened<K, V>) {
    const isOpened = source instanceof Opened;
    const store = isOpened ? source.store : new Store(memorySettings(source));
    this.#store = store;
    this.#opened = isOpened ? source : undefined;
    const { defaults, timestamps } = store.settings;
    const lifetimes = new Lifetimes(defaults, () => store.now(), timestamps);
    this.#writer = store.sharing
      ? new SharedWriter(store, lifetimes, store.sharing)
      : new Writer(store, lifetimes);
    this.#finder = new Finder(store);
    store.start();
  }

  /** Opens the cache in `directory`, which is created if need be, and replays its log. */
  static async open<K extends Key = Key, V = unknown>(
    directory: string,
    options?: OpenOptions<K, V>,
  ): Promise<Cache<K, V>> {
    checkDirectory(directory);
    return new Cache(await runLater(Opened.open(directory, openSettings(options))));
  }

  /** Like `open`, without a promise. It works in a program that never yields. */
  static openSync<K extends Key = Key, V = unknown>(
    directory: string,
    options?: OpenOptions<K, V>,
  ): Cache<K, V> {
    checkDirectory(directory);
    return new Cache(runNow(Opened.open(directory, openSettings(options))));
  }

  /** @internal */
  get [PARTS](): State<K, V> {
    return this.#store[PARTS];
  }

  /** @internal */
  get [TIER](): TierAccess<V> {
    const store = this.#store;
    return {
      codec: store.encoder.codec ?? (messagePack as Codec<V>),
      storedForm: store.encoder.storedForm,
      clock: store.settings.clock,
      span: (activity) => store.span(activity),
      peers: store.sharing?.peers,
      atomically: (work) => store.atomically(work),
      assertWritable: () => store.assertWritable(),
      ownKey,
      outlines: () => store.engine.retrying(() => [...outlines(store[PARTS].entries)]),
      outlineOf: (key) => outlineOf(store, key as K),
      storesStreams: allowsStreams(store.encoder.codec),
      getOrStream: (key) => this.#streams.getOrStream(key as K),
      checkBlobs: (onProgress) => checkBlobs(store, onProgress),
      readNote: (name) => store.readNote(name),
      writeNote: (name, bytes) => store.writeNote(name, bytes),
      report: (error) => store.report(error),
    };
  }

  /** @internal */
  [util.inspect.custom](_depth: number, options: InspectOptions): string {
    return `Cache ${util.inspect(summarize(this.#store), options)}`;
  }

  get #loading(): Loading<K, V> {
    return (this.#loadingInUse ??= new Loading(this.#store, this.#writer));
  }

  get #streams(): Streams<K, V> {
    return (this.#streamsInUse ??= new Streams(this.#store, this.#writer));
  }

  /** The number of live entries. */
  get size(): number {
    return this.#store.size;
  }

  /** What `open` found in the log. All zeros for a cache without files. */
  get recovery(): Recovery {
    return this.#opened?.recovery ?? NOTHING_RECOVERED;
  }

  /** The value of `key`, or `undefined`. Counts as a use. */
  get(key: K): V | undefined {
    return this.#store.get(key);
  }

  /** The result of `get` for each of `keys`, in order. */
  getMany(keys: Iterable<K>): (V | undefined)[] {
    this.#store.assertOpen();
    const all = checkIterable('The keys', keys);
    return this.#store.steadily(() => Array.from(all, (key) => this.get(key)));
  }

  /** Like `get`, without counting as a use. */
  peek(key: K): V | undefined {
    return this.#store.peek(key);
  }

  /** Whether `key` has an entry. Does not count as a use. */
  has(key: K): boolean {
    return this.#store.find(key) !== ABSENT;
  }

  /** Stores `value`, evicting other entries if it must. If this throws, nothing was stored. */
  set(key: K, value: V, options?: SetOptions<K, V>): this {
    this.#writer.set(key, value, checkSetOptions(options));
    return this;
  }

  /** Stores all of `entries` or none, also across a crash. */
  setMany(entries: Iterable<readonly [K, V]>, options?: SetOptions<K, V>): this {
    this.#writer.setMany(checkEntries(entries), checkSetOptions(options));
    return this;
  }

  /** The value of `key`, or else the result of `compute`, which is stored unless `undefined`. */
  getOrSet<R extends V | undefined>(
    key: K,
    compute: (key: K) => R,
    options?: SetOptions<K, V>,
  ): V | R {
    checkFunction('compute', compute);
    const rules = checkSetOptions(options);
    const present = this.get(key);
    if (present !== undefined) return present;
    const value = compute(key);
    return value === undefined ? value : this.#writer.setResult(key, value as V, rules);
  }

  /**
   * Replaces the value of `key` by the result of `change`, and returns that; `undefined` deletes.
   * The entry keeps its deadline and tags, unless `options` gives new ones.
   */
  update<R extends V | undefined>(
    key: K,
    change: (value: V | undefined) => R,
    options?: SetOptions<K, V>,
  ): R {
    checkFunction('change', change);
    return this.#writer.update(key, change, checkSetOptions(options)) as R;
  }

  /** Adds `by` to the number under `key`, or to 0, as `update` would. Returns the sum. */
  increment(key: K, by = 1): number {
    return this.#writer.increment(key, by);
  }

  /** Removes the entry of `key`, and returns whether there was one. */
  delete(key: K): boolean {
    return this.#writer.delete([key]) > 0;
  }

  /** Removes the entries of all of `keys` or none, also across a crash. Returns how many. */
  deleteMany(keys: Iterable<K>): number {
    return this.#writer.delete([...checkIterable('The keys', keys)]);
  }

  /** Removes the entries that `query` selects, like `deleteMany`. */
  deleteWhere(query: Query<K>): number {
    this.#store.assertWritable();
    const selection = checkQuery(query);
    const find = (): K[] => this.#finder.findUnordered(selection);
    // Other openers are not kept waiting for the user's function.
    const found = typeof query.match === 'function' ? this.#store.steadily(find) : undefined;
    return this.#store.atomically(() => {
      const keys = found ?? find();
      this.#loadingInUse?.loads.overtakeWhere(selection);
      this.#store.sharing?.leases.revokeWhere(selection);
      return this.#writer.delete(keys);
    });
  }

  /** Removes the entry of `key`, and returns its value. */
  take(key: K): V | undefined {
    let taken: V | undefined;
    this.update(key, (value) => void (taken = value));
    return taken;
  }

  /** Removes every entry. */
  clear(): void {
    this.#store.clear();
  }

  /** Gives an entry a new lifetime or deadline, and returns whether there was an entry. */
  expire(key: K, when: Duration | Date): boolean {
    return this.#writer.expire(key, when);
  }

  /** The milliseconds until `key` expires: `Infinity` if it never does, `undefined` if absent. */
  remainingTtl(key: K): number | undefined {
    return this.#store.remainingTtl(key);
  }

  /** Drops the entries that have expired, and returns how many. */
  purgeExpired(): number {
    this.#store.assertOpen();
    return this.#store.purge();
  }

  /** The keys that `query` selects, or all keys in order of insertion. Reads no values. */
  keys(query?: Query<K>): IterableIterator<K> {
    if (query === undefined) return walk(this.#store, copyKey);
    return walk(this.#store, copyKey, this.#finder.find(checkQuery(query)));
  }

  /** The values, in the order of `keys()`. */
  values(): IterableIterator<V> {
    return walk(this.#store, (_key, slot) => this.#store.reader.valueAt(slot));
  }

  /** The `[key, value]` pairs, in the order of `keys()`. */
  entries(): IterableIterator<[K, V]> {
    return walk(this.#store, (key, slot) => this.#entry(key, slot));
  }

  [Symbol.iterator](): IterableIterator<[K, V]> {
    return this.entries();
  }

  /** Calls `visit` for each of `entries()`. */
  forEach(visit: (value: V, key: K, cache: this) => void, thisArg?: unknown): void {
    checkFunction('visit', visit);
    for (const [key, value] of this) visit.call(thisArg, value, key, this);
  }

  /** The `[key, value]` pairs that `query` selects, by default all of them in order of key. */
  list(query: Query<K> = {}): [K, V][] {
    const selection = checkQuery(query);
    const read = (key: K, slot: number): [K, V] | undefined => this.#entry(key, slot);
    return this.#store.steadily(() => [...walk(this.#store, read, this.#finder.find(selection))]);
  }

  /** The value of `key`, loading it on a miss. Callers of one key share one load. */
  fetch<R extends V | undefined = V>(
    key: K,
    loader: Loader<K, V, R>,
    options?: FetchOptions<K, V>,
  ): Promise<V | R> {
    return this.#loading.fetch(key, loader, options) as Promise<V | R>;
  }

  /** The values of `keys`, in order. One call of `loader` gets those that are missing and that nobody is loading. */
  fetchMany(
    keys: Iterable<K>,
    loader: BatchLoader<K, V>,
    options?: FetchOptions<K, V>,
  ): Promise<(V | undefined)[]> {
    return fetchMany<K, V>(this, keys, loader, options);
  }

  /** `fn` behind `fetch`, under a key that is made of `options.name` and the arguments. */
  memoize<Args extends unknown[], R, This = unknown>(
    fn: (this: This, ...args: Args) => R,
    options: Uninferred<MemoizeOptions<Args, Awaited<R>>>,
  ): Memoized<Args, Promise<Awaited<R>>, This> {
    return memoize(this as unknown as AsyncHost, fn, options) as never;
  }

  /** Like `memoize`, for a synchronous function. */
  memoizeSync<Args extends unknown[], R, This = unknown>(
    fn: (this: This, ...args: Args) => R,
    options: Uninferred<MemoizeSyncOptions<Args, R>>,
  ): Memoized<Args, R, This> {
    const cache = this as unknown as Cache<string>;
    const host: SyncHost = {
      get: (key) => cache.get(key),
      offer: (...args) => cache.#loading.offer(...args),
      delete: (key) => cache.delete(key),
      deleteWhere: (query) => cache.deleteWhere(query),
    };
    return memoizeSync(host, fn, options) as never;
  }

  /** Stores the bytes of `source`. The entry appears whole when this resolves; if it rejects, the old one stays. */
  setStream<Meta = unknown>(
    key: K,
    source: StreamSource,
    options?: SetStreamOptions<K, Meta>,
  ): Promise<void> {
    return this.#streams.set(key, source, options as SetStreamOptions<K>);
  }

  /** A stream of the bytes under `key`, or `undefined`. It reads to its end even if the entry goes. Counts as a use. */
  getStream<Meta = unknown>(key: K, range?: ByteRange): CacheStream<Meta> | undefined {
    return this.#streams.get(key, range) as CacheStream<Meta> | undefined;
  }

  /** Like `fetch`, for a stream. Each caller gets one of its own, once all the bytes are stored. */
  fetchStream<Meta = unknown>(
    key: K,
    loader: StreamLoader<K, Meta>,
    options?: FetchOptions<K, Meta>,
  ): Promise<CacheStream<Meta>>;
  fetchStream<Meta = unknown>(
    key: K,
    loader: StreamLoader<K, Meta, LoadedStream<Meta> | undefined>,
    options?: FetchOptions<K, Meta>,
  ): Promise<CacheStream<Meta> | undefined>;
  fetchStream(
    key: K,
    loader: StreamLoader<K, unknown, LoadedStream | undefined>,
    options?: FetchOptions<K>,
  ): Promise<CacheStream | undefined> {
    return this.#streams.fetch(this.#loading.loads, key, loader, options);
  }

  /** A function like `load` whose results go through `fetch`. */
  wrap<Args extends unknown[], R extends V | undefined>(
    load: (...args: Args) => R | PromiseLike<R>,
    options: WrapOptions<K, V, Args>,
  ): (...args: Args) => Promise<R> {
    return this.#loading.wrap(load, options) as (...args: Args) => Promise<R>;
  }

  /** Keeps `key` loaded in the background. */
  poll(key: K, loader: Loader<K, V>, options: PollOptions<V>): Poll<V> {
    return this.#loading.poll(key, loader, options);
  }

  /** Runs `task` once earlier tasks for `key` have ended. It is not re-entrant. */
  lock<T>(key: K, task: () => T | PromiseLike<T>): Promise<T> {
    return this.#loading.lock(key, task);
  }

  /** All that is known of an entry, even one that has expired and is not yet dropped. */
  inspect(key: K): EntryInfo<V> | undefined {
    return inspect(this.#store, key);
  }

  /** Sizes and counts, as of now. */
  stats(): CacheStats {
    return this.#store.stats();
  }

  /** Calls `listener` for each `event`, once the change is complete. */
  on<E extends EventName>(event: E, listener: Listener<K, V, E>): this {
    this.#store.listeners.on(event, listener, false);
    return this;
  }

  /** Like `on`, for the next `event` only. */
  once<E extends EventName>(event: E, listener: Listener<K, V, E>): this {
    this.#store.listeners.on(event, listener, true);
    return this;
  }

  /** Undoes one `on` or `once`. */
  off<E extends EventName>(event: E, listener: Listener<K, V, E>): this {
    this.#store.listeners.off(event, listener);
    return this;
  }

  /** Changes limits, which apply at once, and default lifetimes, which apply to later writes. */
  configure(options: ConfigureOptions<K, V>): void {
    this.#store.configure(this.#writer.lifetimes, options);
  }

  /** Resolves once all earlier writes are synced to disk. Concurrent callers share a sync. */
  flush(): Promise<void> {
    return this.#store.flush();
  }

  /** Rids the log of its dead records. Reads and writes go on meanwhile. */
  compact(): Promise<void> {
    return this.#store.compact();
  }

  /** Resolves once `file` is a whole, synced log of the cache as it is now. Writes go on meanwhile. */
  async backup(file: string): Promise<void> {
    checkPath('The file', file);
    if (this.#opened !== undefined) return this.#opened.backup(file);
    const message = 'backup needs a cache with files: use Cache.open(directory, options).';
    throw new CacheError('ERR_CACHE_OPTION', message);
  }

  /** Aborts loads, syncs the log and frees the directory. From this call on, use is refused. */
  close(): Promise<void> {
    this.#closing ??= this.#close();
    this.#loadingInUse?.close();
    this.#streamsInUse?.close();
    return this.#closing;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #close(): Promise<void> {
    this.#store.stop();
    try {
      // The change that is under way, if a callback is closing the cache, ends first.
      await Promise.resolve();
      await this.#opened?.close();
    } finally {
      this.#store.dispose();
    }
  }

  #entry(key: K, slot: number): [K, V] | undefined {
    const value = this.#store.reader.valueAt(slot);
    return value === undefined ? undefined : [copyKey(key), value];
  }
}
