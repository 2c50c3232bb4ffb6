import { badOption, checkEntries, checkFunction, checkIterable } from '../contract/checks.ts';
import {
  checkFetchOptions,
  checkSetOptions,
  checkStep,
  checkWhen,
} from '../contract/entry-options.ts';
import { closed, codeOf, notANumber } from '../contract/errors.ts';
import {
  type Cache,
  type CacheStats,
  type Duration,
  type FetchOptions,
  type FullAsyncCache,
  type Key,
  type Loader,
  type Query,
  type SetOptions,
  type WrapOptions,
} from '../index.ts';
import { checkErrorEvent, wrapFetch, type ErrorListener } from '../contract/full-async-cache.ts';
import { checkQuery, sortKeys } from '../contract/query.ts';
import type { TierAccess } from '../contract/tier-access.ts';
import { throwIfAborted } from '../runtime/abort.ts';
import { outcomeUnknown } from './connection.ts';
import { prepare, type Entry } from './entry.ts';
import type { FleetLoads } from './fleet-loads.ts';
import type { Follower } from './follower.ts';
import { byShard, type Place } from './keyspace.ts';
import type { Mirror } from './mirror.ts';
import type { Remote } from './remote.ts';

/** What a {@link RedisCache} is made of. */
export interface Parts {
  readonly local: Cache;
  readonly access: TierAccess<unknown>;
  readonly remote: Remote;
  readonly mirror: Mirror;
  readonly follower: Follower;
  readonly loads: FleetLoads;
  readonly onClosed: () => void;
}

/** A cache that reads the local cache and then Redis, and writes to Redis first. */
export class RedisCache implements FullAsyncCache {
  readonly #parts: Parts;
  readonly #counts = { hits: 0, misses: 0 };
  #closing: Promise<void> | undefined;

  constructor(parts: Parts) {
    this.#parts = parts;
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
    const { remote, mirror } = this.#open;
    const rules = checkSetOptions(options);
    const writes = Array.from(checkEntries(entries), ([key, value]) =>
      prepare(this.#place(key), value, rules, remote.codec),
    );
    const lastOfEach = new Map(writes.map((write) => [write.place.id, write])).values();
    await this.#change(
      lastOfEach,
      ({ place }) => place,
      (group, places) => mirror.copying(places, () => remote.write(group, rules)),
    );
  }

  async delete(key: Key): Promise<boolean> {
    return (await this.deleteMany([key])) > 0;
  }

  async deleteMany(keys: Iterable<Key>): Promise<number> {
    const { remote } = this.#open;
    const counts = await this.#change(this.#places(keys), itself, (places) =>
      remote.delete(places),
    );
    return counts.reduce((sum, count) => sum + count, 0);
  }

  async deleteWhere(query: Query): Promise<number> {
    const { stored, loading } = await this.#find(query);
    return this.deleteMany([...stored, ...loading]);
  }

  async clear(): Promise<void> {
    const { remote, mirror } = this.#open;
    const { shards } = remote.keyspace;
    for (const shard of shards) remote.assertAvailable(shard);
    await allOrUnknown(
      shards.map((shard) => {
        mirror.dropShard(shard);
        // Again afterwards, for what was read between two of its steps.
        return remote.clear(shard).finally(() => mirror.dropShard(shard));
      }),
    );
  }

  async increment(key: Key, by = 1): Promise<number> {
    const { remote, mirror } = this.#open;
    checkStep(by);
    const [{ entries }] = await this.#change([this.#place(key)], itself, (places) =>
      mirror.copying(places, () => remote.increment(places[0], by)),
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
    return (
      await this.#change([this.#place(key)], itself, ([place]) => remote.expire(place, ttlMs))
    )[0];
  }

  async keys(query: Query = {}): Promise<Key[]> {
    return (await this.#find(query)).stored;
  }

  async fetch<R>(
    key: Key,
    loader: Loader<Key, unknown, R>,
    options?: FetchOptions,
  ): Promise<unknown> {
    const { mirror, loads } = this.#open;
    checkFunction('The loader', loader);
    const request = { place: this.#place(key), loader, rules: checkFetchOptions(options) };
    throwIfAborted(request.rules.signal);
    const local = this.#count(mirror.get(request.place));
    if (local === undefined) return loads.load(request);
    loads.refreshIfStale(request);
    return local;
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
    const { follower, local } = this.#open;
    await follower.catchUp();
    follower.save();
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
    const { follower, loads, onClosed } = this.#parts;
    await Promise.resolve();
    loads.close();
    // Past this node's own last writes, which a restart would otherwise take for news.
    await follower.catchUp();
    onClosed();
    follower.stop();
  }

  #place(key: Key): Place {
    const { remote, access } = this.#open;
    return remote.keyspace.place(access.ownKey(key));
  }

  #places(keys: Iterable<Key>): Place[] {
    return Array.from(checkIterable('The keys', keys), (key) => this.#place(key));
  }

  #count(value: unknown): unknown {
    this.#counts[value === undefined ? 'misses' : 'hits']++;
    return value;
  }

  async #read(places: readonly Place[], isUse: boolean): Promise<readonly (Entry | undefined)[]> {
    const { remote, mirror } = this.#parts;
    return (await mirror.copying(places, () => remote.read(places, isUse))).entries;
  }

  /** Makes one change for each shard of `items`. Their copies go first, so no crash leaves one. */
  #change<T, R>(
    items: Iterable<T>,
    placeOf: (item: T) => Place,
    run: (group: T[], places: Place[]) => Promise<R>,
  ): Promise<R[]> {
    const { remote, mirror } = this.#open;
    const groups = byShard(items, placeOf);
    for (const shard of groups.keys()) remote.assertAvailable(shard);
    mirror.drop([...groups.values()].flat().map(placeOf));
    const changes = Array.from(groups.values(), (group) => {
      const places = group.map(placeOf);
      return mirror.changing(places, () => run(group, places));
    });
    return allOrUnknown(changes);
  }

  async #find(query: Query): Promise<{ stored: Key[]; loading: Key[] }> {
    const { remote } = this.#open;
    const { accepts, tag, order, limit } = checkQuery(query);
    if (order === 'hottest') throw badOption('order', "'asc' or 'desc' in Redis", order);
    const [stored, loading] = [new Map<string, Key>(), new Map<string, Key>()];
    const scans = remote.keyspace.shards.map(async (shard) => {
      for await (const { place, tags, hasValue } of remote.scan(shard)) {
        const matches = (tag === undefined || tags.includes(tag)) && accepts(place.key);
        if (matches) (hasValue ? stored : loading).set(place.id, place.key);
      }
    });
    await Promise.all(scans);
    return {
      stored: sortKeys([...stored.values()], order).slice(0, limit),
      loading: [...loading.values()],
    };
  }
}

function itself(place: Place): Place {
  return place;
}

/** The results of changes to several shards. If only some were made, the outcome is in doubt. */
async function allOrUnknown<T>(changes: readonly Promise<T>[]): Promise<T[]> {
  const failures = (await Promise.allSettled(changes)).filter((each) => each.status === 'rejected');
  const isClear = failures.every(({ reason }) => codeOf(reason) === codeOf(failures[0].reason));
  if (failures.length === 0 || (failures.length === changes.length && isClear))
    return Promise.all(changes);
  throw outcomeUnknown(failures[0].reason);
}
