import { badOption, checkEntries, checkFunction, checkIterable } from '../contract/checks.ts';
import {
  checkFetchOptions,
  checkSetOptions,
  checkStep,
  checkWhen,
} from '../contract/entry-options.ts';
import { CacheError, closed, codeOf, notANumber } from '../contract/errors.ts';
import { checkErrorEvent, type ErrorListener, wrapFetch } from '../contract/full-async-cache.ts';
import type { BatchLoader, Memoized, MemoizeOptions, Uninferred } from '../contract/functions.ts';
import { fetchMany } from '../functions/fetch-many.ts';
import { type AsyncHost, memoize } from '../functions/memoize.ts';
import { checkQuery, type Selection, sortKeys } from '../contract/query.ts';
import { REPORT, type TierAccess } from '../contract/tier-access.ts';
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
import type { FleetLoads } from './loading/fleet-loads.ts';
import type { LoadStore } from './loading/load-store.ts';
import type { Copies } from './local/copies.ts';
import type { Follower } from './local/follower.ts';
import type { Mirror } from './local/mirror.ts';
import { type Entry, prepare } from './server/entry.ts';
import { allOrUnknown } from './server/failures.ts';
import { byShard, type Place } from './server/keyspace.ts';
import type { Remote, Snapshot } from './server/remote.ts';
import { clear, search } from './server/scans.ts';

/** What a {@link RedisCache} is made of. */
export interface Parts {
  readonly local: Cache;
  readonly access: TierAccess<unknown>;
  readonly remote: Remote;
  readonly copies: Copies;
  readonly mirror: Mirror;
  readonly follower: Follower;
  readonly loads: FleetLoads;
  readonly loadStore: LoadStore;
}

/** Redis does not know which keys are hottest. */
type ByKey = Selection<Key> & { readonly order: 'asc' | 'desc' };

/** A cache that reads the local cache and then Redis, and writes to Redis first. */
export class RedisCache implements FullAsyncCache {
  readonly #parts: Parts;
  readonly #onClosed: () => void;
  readonly #counts = { hits: 0, misses: 0 };
  #closing: Promise<void> | undefined;

  constructor(parts: Parts, onClosed: () => void) {
    this.#parts = parts;
    this.#onClosed = onClosed;
  }

  [REPORT](error: unknown): void {
    this.#parts.access.report(error);
  }

  async get(key: Key): Promise<unknown> {
    const place = this.#place(key);
    const local = this.#parts.mirror.get(place);
    return this.#count(local !== undefined ? local : (await this.#read([place], true))[0]?.value);
  }

  async getMany(keys: Iterable<Key>): Promise<unknown[]> {
    const found = this.#places(keys).map((place) => ({
      place,
      value: this.#parts.mirror.get(place),
    }));
    const missing = found.filter(({ value }) => value === undefined);
    const reads = [...byShard(missing, ({ place }) => place).values()].map(async (group) => {
      const entries = await this.#read(
        group.map(({ place }) => place),
        true,
      );
      group.forEach((each, i) => (each.value = entries[i]?.value));
    });
    await Promise.all(reads);
    return found.map(({ value }) => this.#count(value));
  }

  async has(key: Key): Promise<boolean> {
    return (await this.remainingTtl(key)) !== undefined;
  }

  async remainingTtl(key: Key): Promise<number | undefined> {
    const place = this.#place(key);
    return this.#parts.mirror.remainingTtl(place) ?? (await this.#read([place], false))[0]?.ttlMs;
  }

  set(key: Key, value: unknown, options?: SetOptions): Promise<void> {
    return this.setMany([[key, value]], options);
  }

  async setMany(entries: Iterable<readonly [Key, unknown]>, options?: SetOptions): Promise<void> {
    const { remote, loadStore } = this.#open;
    const rules = unpinned(checkSetOptions(options));
    const writes = Array.from(checkEntries(entries), ([key, value]) =>
      prepare(this.#place(key), value, rules, remote.encoding),
    );
    await this.#change(
      writes,
      ({ place }) => place,
      async (group) => {
        const snapshot = await remote.write(group, rules);
        if (snapshot.entries.some(Boolean)) loadStore.noteWrite(group[0].place.shard);
        return snapshot;
      },
    );
  }

  async delete(key: Key): Promise<boolean> {
    return (await this.deleteMany([key])) > 0;
  }

  async deleteMany(keys: Iterable<Key>): Promise<number> {
    const { remote } = this.#open;
    const results = await this.#change(this.#places(keys), itself, (places) =>
      remote.delete(places),
    );
    return results.reduce((sum, { count }) => sum + count, 0);
  }

  async deleteWhere(query: Query): Promise<number> {
    const { local, copies, mirror } = this.#open;
    const selection = checkSelection(query);
    const met = new Set<string>();
    const { stored, loading } = await this.#find(selection, ({ id }) => met.add(id));
    // Redis may have lost an entry of which there is still a copy, or one is on its way.
    mirror.voidRequests();
    const copied = selection.limit === Infinity && copies.areOurs ? local.keys(query) : [];
    const gone = this.#places(copied).flatMap(({ id, key }) => (met.has(id) ? [] : [key]));
    return this.deleteMany([...stored, ...loading, ...gone]);
  }

  async clear(): Promise<void> {
    const { remote, mirror } = this.#open;
    const { calls } = remote;
    const { shards } = calls.keyspace;
    const revival = calls.revive(shards);
    if (revival !== undefined) await revival;
    for (const shard of shards) calls.assertAvailable(shard);
    await mirror.changeAll(shards, () => allOrUnknown(shards.map((shard) => clear(calls, shard))));
  }

  async increment(key: Key, by = 1): Promise<number> {
    const { remote } = this.#open;
    checkStep(by);
    const [{ entries }] = await this.#change([this.#place(key)], itself, ([place]) =>
      remote.increment(place, by),
    );
    const value = entries[0]?.value;
    if (typeof value === 'number') return value;
    throw notANumber(key, value);
  }

  async expire(key: Key, when: Duration | Date): Promise<boolean> {
    const { remote } = this.#open;
    const now = Date.now();
    const ttlMs = checkWhen(when, now) - now;
    if (ttlMs <= 0) return this.delete(key);
    const [{ count }] = await this.#change([this.#place(key)], itself, ([place]) =>
      remote.expire(place, ttlMs),
    );
    return count > 0;
  }

  async keys(query: Query = {}): Promise<Key[]> {
    return (await this.#find(checkSelection(query))).stored;
  }

  async fetch<R>(
    key: Key,
    loader: Loader<Key, unknown, R>,
    options?: FetchOptions,
  ): Promise<unknown> {
    const { mirror, loads } = this.#open;
    checkFunction('The loader', loader);
    const request = {
      place: this.#place(key),
      loader,
      rules: unpinned(checkFetchOptions(options)),
    };
    throwIfAborted(request.rules.signal);
    const local = mirror.get(request.place);
    if (request.rules.force || this.#count(local) === undefined) return loads.load(request, local);
    if (!loads.mayBeStale(request)) return local;
    if (request.rules.awaitsRefresh) return loads.load(request, local);
    loads.refreshIfStale(request);
    return local;
  }

  fetchMany(keys: Iterable<Key>, loader: BatchLoader, options?: FetchOptions): Promise<unknown[]> {
    return fetchMany<Key, unknown>(this, keys, loader, options);
  }

  memoize<Args extends unknown[], R, This = unknown>(
    fn: (this: This, ...args: Args) => R,
    options: Uninferred<MemoizeOptions<Args, Awaited<R>>>,
  ): Memoized<Args, Promise<Awaited<R>>, This, true> {
    return memoize(this as AsyncHost, fn, options) as never;
  }

  wrap<Args extends unknown[], R>(
    load: (...args: Args) => R | PromiseLike<R>,
    options: WrapOptions<Key, unknown, Args>,
  ): (...args: Args) => Promise<R> {
    return wrapFetch(this, load, options);
  }

  on(event: 'error', listener: ErrorListener): this {
    this.#parts.local.on(checkErrorEvent(event), listener);
    return this;
  }

  once(event: 'error', listener: ErrorListener): this {
    this.#parts.local.once(checkErrorEvent(event), listener);
    return this;
  }

  off(event: 'error', listener: ErrorListener): this {
    this.#parts.local.off(checkErrorEvent(event), listener);
    return this;
  }

  stats(): Promise<CacheStats> {
    return new Promise((resolve) => {
      const { local, loads } = this.#open;
      const { hits, misses } = this.#counts;
      const hitRate = hits === 0 ? 0 : hits / (hits + misses);
      resolve({ ...local.stats(), ...loads.counts, hits, misses, hitRate });
    });
  }

  async flush(): Promise<void> {
    const { remote, follower, copies, local } = this.#open;
    await remote.calls.drained();
    await follower.catchUp();
    copies.save();
    await local.flush();
  }

  close(): Promise<void> {
    return (this.#closing ??= this.#close());
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  get #open(): Parts {
    if (this.#closing === undefined) return this.#parts;
    throw closed();
  }

  async #close(): Promise<void> {
    const { remote, follower, loads, copies, access } = this.#parts;
    await Promise.resolve();
    loads.close();
    await remote.calls.drained();
    // Past this node's own last writes, which a restart would otherwise treat as changes by others.
    await follower.catchUp();
    this.#onClosed();
    follower.stop();
    try {
      copies.save();
    } catch (error) {
      // The user may close their cache first. The bookmarks that it has are older, but true.
      if (codeOf(error) !== 'ERR_CACHE_CLOSED') access.report(error);
    }
  }

  #place(key: Key): Place {
    const { remote, access } = this.#open;
    return remote.calls.keyspace.place(access.ownKey(key));
  }

  #places(keys: Iterable<Key>): Place[] {
    return Array.from(checkIterable('The keys', keys), (key) => this.#place(key));
  }

  #count(value: unknown): unknown {
    this.#counts[value === undefined ? 'misses' : 'hits']++;
    return value;
  }

  /** Reads the entries of one shard, a page at a time. */
  async #read(places: readonly Place[], isUse: boolean): Promise<(Entry | undefined)[]> {
    const { remote, mirror } = this.#parts;
    const entries: (Entry | undefined)[] = [];
    // After a reply that was full early, most of a whole page of keys would be sent in vain.
    for (let most = Infinity; entries.length < places.length;) {
      const page = remote.readable(places, entries.length, most);
      const snapshot = await mirror.read(page, () => remote.read(page, isUse));
      entries.push(...snapshot.entries);
      most = 2 * snapshot.entries.length;
    }
    return entries;
  }

  /** Makes one change for each shard of `items`, with the last item for each key. */
  #change<T, R extends Snapshot>(
    items: readonly T[],
    placeOf: (item: T) => Place,
    run: (group: T[]) => Promise<R>,
  ): Promise<R[]> {
    const { remote, mirror } = this.#open;
    const lastOfEach = new Map(items.map((item) => [placeOf(item).id, item])).values();
    const groups = byShard(lastOfEach, placeOf);
    for (const shard of groups.keys()) remote.calls.assertAvailable(shard);
    return allOrUnknown(
      Array.from(groups.values(), (group) => mirror.change(group.map(placeOf), () => run(group))),
    );
  }

  async #find(
    selection: ByKey,
    onMet?: (place: Place) => void,
  ): Promise<{ stored: Key[]; loading: Key[] }> {
    const { calls } = this.#open.remote;
    const { accepts, tag, order, limit } = selection;
    const [stored, loading] = [new Map<string, Key>(), new Map<string, Key>()];
    const wanted = {
      tag,
      accepts: (place: Place) => {
        onMet?.(place);
        return accepts(place.key);
      },
      onFound: ({ id, key }: Place, hasValue: boolean) =>
        (hasValue ? stored : loading).set(id, key),
    };
    // A scan takes long in any case, and is not worth failing for a stall that has just ended.
    const revival = calls.revive(calls.keyspace.shards);
    if (revival !== undefined) await revival;
    await Promise.all(calls.keyspace.shards.map((shard) => search(calls, shard, wanted)));
    return {
      stored: sortKeys([...stored.values()], order).slice(0, limit),
      loading: [...loading.values()],
    };
  }
}

function checkSelection(query: Query): ByKey {
  const selection = checkQuery(query);
  if (selection.order !== 'hottest') return { ...selection, order: selection.order };
  throw badOption('order', "'asc' or 'desc' in Redis", selection.order);
}

function itself(place: Place): Place {
  return place;
}

function unpinned<R extends { readonly pin: boolean | undefined }>(rules: R): R {
  if (rules.pin !== true) return rules;
  throw new CacheError(
    'ERR_CACHE_OPTION',
    'pin does not go with withRedis, since Redis evicts by its own rules.',
  );
}
