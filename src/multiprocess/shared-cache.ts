import { checkEntries, checkIterable } from '../contract/checks.ts';
import { checkFetchOptions } from '../contract/entry-options.ts';
import { CacheError, closed } from '../contract/errors.ts';
import { checkErrorEvent, wrapFetch, type ErrorListener } from '../contract/full-async-cache.ts';
import type { BatchLoader, Memoized, MemoizeOptions, Uninferred } from '../contract/functions.ts';
import { fetchMany } from '../functions/fetch-many.ts';
import { type AsyncHost, memoize } from '../functions/memoize.ts';
import { REPORT, sumCounts, TIER, type Peers, type TierAccess } from '../contract/tier-access.ts';
import type {
  Cache,
  CacheStats,
  Duration,
  FetchOptions,
  FullAsyncCache,
  Key,
  Loader,
  Query,
  SetOptions,
  WrapOptions,
} from '../index.ts';
import { throwIfAborted } from '../runtime/abort.ts';
import { deferred } from '../runtime/deferred.ts';
import { loadTimeout } from '../runtime/flight.ts';
import { realSetImmediate } from '../runtime/real-time.ts';
import { startTimer } from '../runtime/timer.ts';
import { CallQueue } from './call-queue.ts';
import { copyArgument, copyValue } from './copies.ts';

/** Most calls need no wait, so a loop of them would never let the event loop turn. */
const ANSWERS_PER_TURN = 128;

/** A shared `Cache` behind promises. */
export class SharedCache<K extends Key, V> implements FullAsyncCache<K, V> {
  readonly #cache: Cache<K, V>;
  readonly #access: TierAccess<V>;
  readonly #peers: Peers;
  readonly #queue: CallQueue;
  readonly #syncsWrites: boolean;
  /** The calls that `close` waits for. */
  #underWay = 0;
  #onIdle: (() => void) | undefined;
  #answers = 0;
  #nextTurn: Promise<void> | undefined;
  #isStatusStale = false;
  #closing: Promise<void> | undefined;

  /** With `syncsWrites`, a write resolves only once it is on disk. */
  constructor(cache: Cache<K, V>, syncsWrites: boolean) {
    this.#cache = cache;
    this.#access = cache[TIER];
    this.#peers = this.#access.peers as Peers;
    this.#queue = new CallQueue(this.#peers);
    this.#syncsWrites = syncsWrites;
  }

  [REPORT](error: unknown): void {
    this.#access.report(error);
  }

  get(key: K): Promise<V | undefined> {
    return this.#ask((own) => this.#cache.get(own), key);
  }

  async getMany(keys: Iterable<K>): Promise<(V | undefined)[]> {
    return this.#ask((own) => this.#cache.getMany(own), listed(keys));
  }

  has(key: K): Promise<boolean> {
    return this.#ask((own) => this.#cache.has(own), key);
  }

  set(key: K, value: V, options?: SetOptions<K, V>): Promise<void> {
    const detach = (): void => {
      [key, value, options] = [copyArgument(key), this.#copy(value), copyArgument(options)];
    };
    return this.#call(() => void this.#cache.set(key, value, options), detach, this.#syncsWrites);
  }

  async setMany(entries: Iterable<readonly [K, V]>, options?: SetOptions<K, V>): Promise<void> {
    let pairs = [...checkEntries(entries)];
    const detach = (): void => {
      pairs = pairs.map(([key, value]) => [copyArgument(key), this.#copy(value)]);
      options = copyArgument(options);
    };
    return this.#call(() => void this.#cache.setMany(pairs, options), detach, this.#syncsWrites);
  }

  delete(key: K): Promise<boolean> {
    return this.#change((own) => this.#cache.delete(own), key);
  }

  async deleteMany(keys: Iterable<K>): Promise<number> {
    return this.#change((own) => this.#cache.deleteMany(own), listed(keys));
  }

  deleteWhere(query: Query<K>): Promise<number> {
    return this.#change((own) => this.#cache.deleteWhere(own), query);
  }

  clear(): Promise<void> {
    return this.#change(() => this.#cache.clear(), undefined);
  }

  increment(key: K, by?: number): Promise<number> {
    return this.#change((own) => this.#cache.increment(own, by), key);
  }

  expire(key: K, when: Duration | Date): Promise<boolean> {
    return this.#change((own) => this.#cache.expire(...own), [key, when] as const);
  }

  remainingTtl(key: K): Promise<number | undefined> {
    return this.#ask((own) => this.#cache.remainingTtl(own), key);
  }

  keys(query?: Query<K>): Promise<K[]> {
    return this.#ask((own) => [...this.#cache.keys(own)], query);
  }

  async fetch<R extends V | undefined = V>(
    key: K,
    loader: Loader<K, V, R>,
    options?: FetchOptions<K, V>,
  ): Promise<V | R> {
    if (this.#closing !== undefined) throw closed();
    const loads = this.#syncsWrites ? this.#cache.stats().loads : 0;
    try {
      // A hit is decoded anew, while all the callers of one load would get the same object.
      const mayLoad =
        this.#queue.isHeldUp ||
        options?.force === true ||
        options?.refresh === 'wait' ||
        !this.#cache.has(key);
      const value = await (this.#queue.isHeldUp
        ? this.#fetchInOrder(copyArgument(key), loader, copyArgument(options))
        : this.#cache.fetch(key, loader, options));
      if (this.#syncsWrites) await this.#syncLoadsSince(loads);
      return mayLoad ? this.#copyIfStorable(value) : value;
    } finally {
      this.#isStatusStale = true;
      await this.#beforeAnswer();
    }
  }

  fetchMany(
    keys: Iterable<K>,
    loader: BatchLoader<K, V>,
    options?: FetchOptions<K, V>,
  ): Promise<(V | undefined)[]> {
    return fetchMany<K, V>(this, keys, loader, options);
  }

  memoize<Args extends unknown[], R, This = unknown>(
    fn: (this: This, ...args: Args) => R,
    options: Uninferred<MemoizeOptions<Args, Awaited<R>>>,
  ): Memoized<Args, Promise<Awaited<R>>, This, true> {
    return memoize(this as unknown as AsyncHost, fn, options) as never;
  }

  wrap<Args extends unknown[], R extends V | undefined>(
    load: (...args: Args) => R | PromiseLike<R>,
    options: WrapOptions<K, V, Args>,
  ): (...args: Args) => Promise<R> {
    return wrapFetch(this, load, options);
  }

  stats(): Promise<CacheStats> {
    return this.#await(async () => {
      const own = this.#cache.stats();
      return { ...own, ...sumCounts(await this.#peers.statuses()) };
    });
  }

  flush(): Promise<void> {
    return this.#await(() => this.#cache.flush());
  }

  on(event: 'error', listener: ErrorListener): this {
    this.#cache.on(checkErrorEvent(event), listener);
    return this;
  }

  once(event: 'error', listener: ErrorListener): this {
    this.#cache.once(checkErrorEvent(event), listener);
    return this;
  }

  off(event: 'error', listener: ErrorListener): this {
    this.#cache.off(checkErrorEvent(event), listener);
    return this;
  }

  close(): Promise<void> {
    return (this.#closing ??= this.#close());
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #close(): Promise<void> {
    if (this.#underWay > 0) await new Promise<void>((resolve) => (this.#onIdle = resolve));
    await this.#cache.close();
  }

  #ask<T, Result>(call: (argument: T) => Result, argument: T, syncs = false): Promise<Result> {
    const detach = (): void => void (argument = copyArgument(argument));
    return this.#call(() => call(argument), detach, syncs);
  }

  #change<T, Result>(call: (argument: T) => Result, argument: T): Promise<Result> {
    return this.#ask(call, argument, this.#syncsWrites);
  }

  /** Begins `work` after the earlier calls. Later calls do not wait for it to end, and `close` does. */
  async #await<Result>(work: () => Promise<Result>): Promise<Result> {
    this.#underWay++;
    try {
      const [ending] = await this.#call(() => [handled(work())]);
      return await ending;
    } finally {
      this.#endCall();
    }
  }

  async #call<Result>(call: () => Result, detach?: () => void, syncs = false): Promise<Result> {
    if (this.#closing !== undefined) throw closed();
    this.#underWay++;
    try {
      const result = await this.#queue.run(() => {
        this.#isStatusStale = true;
        return call();
      }, detach);
      if (syncs) await this.#cache.flush().catch(throwUnsynced);
      return result;
    } finally {
      const pause = this.#beforeAnswer();
      if (pause !== undefined) await pause;
      this.#endCall();
    }
  }

  #endCall(): void {
    if (--this.#underWay === 0) this.#onIdle?.();
  }

  /**
   * The status is published before the caller is answered, so `stats` in any process counts the
   * call.
   */
  #beforeAnswer(): Promise<void> | undefined {
    if (this.#isStatusStale && this.#closing === undefined) this.#peers.publishStatus();
    this.#isStatusStale = false;
    if (++this.#answers < ANSWERS_PER_TURN) return undefined;
    return (this.#nextTurn ??= new Promise((resolve) => {
      realSetImmediate(() => {
        [this.#answers, this.#nextTurn] = [0, undefined];
        resolve();
      });
    }));
  }

  /** The caller's signal and timeout count during the wait for earlier calls, too. */
  async #fetchInOrder<R extends V | undefined>(
    key: K,
    loader: Loader<K, V, R>,
    options: FetchOptions<K, V> | undefined,
  ): Promise<V | R> {
    const { signal, timeoutMs, awaitsRefresh } = checkFetchOptions(options);
    throwIfAborted(signal);
    const { promise, resolve, reject } = deferred<V | R>();
    const leaving = new AbortController();
    const leave = (reason: unknown): void => {
      reject(reason);
      leaving.abort(reason);
    };
    const onAbort = (): void => leave(signal?.reason);
    const cancelTimer = startTimer(timeoutMs, () => leave(loadTimeout(key, timeoutMs)));
    signal?.addEventListener('abort', onAbort);
    const begin = (): void => {
      // Its timeout is then answered with the old value.
      if (awaitsRefresh) cancelTimer();
      this.#cache.fetch(key, loader, { ...options, signal: leaving.signal }).then(resolve, reject);
    };
    this.#call(begin).catch(reject);
    try {
      return await promise;
    } finally {
      cancelTimer();
      signal?.removeEventListener('abort', onAbort);
    }
  }

  /** The caller gets its value even if it cannot be written to disk. */
  async #syncLoadsSince(loads: number): Promise<void> {
    if (this.#closing !== undefined || this.#cache.stats().loads === loads) return;
    await this.#cache.flush().catch((error: unknown) => this.#access.report(error));
  }

  #copyIfStorable<T extends V | undefined>(value: T): T {
    try {
      return this.#copy(value as V) as T;
    } catch {
      // The cache has reported that it cannot take the value.
      return value;
    }
  }

  #copy(value: V): V {
    return copyValue(value, this.#access.codec);
  }
}

/** A call may be made twice, and an iterator can be read only once. */
function listed<K>(keys: Iterable<K>): K[] {
  return [...checkIterable('The keys', keys)];
}

/** For a promise that is awaited only after a turn of the event loop. */
function handled<T>(promise: Promise<T>): Promise<T> {
  promise.catch(() => undefined);
  return promise;
}

function throwUnsynced(cause: unknown): never {
  const message = 'The change was made, but the disk is failing: a power cut may undo it.';
  throw new CacheError('ERR_CACHE_OUTCOME_UNKNOWN', message, { cause });
}
