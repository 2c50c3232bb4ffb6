import { checkEntries, checkFunction, checkIterable } from '../contract/checks.ts';
import { deferred } from '../runtime/deferred.ts';
import type { Duration } from '../contract/duration.ts';
import {
  checkFetchOptions,
  checkSetOptions,
  checkStep,
  checkWhen,
  type Rules,
} from '../contract/entry-options.ts';
import { loadTimeout } from '../runtime/flight.ts';
import type {
  AsyncCache,
  CacheStats,
  FetchOptions,
  Key,
  Loader,
  Query,
  SetOptions,
} from '../index.ts';
import { checkKey, copyKey } from '../contract/key.ts';
import { checkQuery } from '../contract/query.ts';
import { startTimer } from '../runtime/timer.ts';
import type { Client } from './client.ts';
import type { Command, WriteOptions } from './commands.ts';
import type { FetchRequest } from './shared-loads.ts';

/** An {@link AsyncCache} whose calls go to the owner. Functions among their arguments run here. */
export class SharedCache<K extends Key, V> implements AsyncCache<K, V> {
  readonly #client: Client;
  #closing: Promise<void> | undefined;

  constructor(client: Client) {
    this.#client = client;
  }

  /** Whether this opener holds the cache at present. */
  get isOwner(): boolean {
    return this.#client.isOwner;
  }

  async get(key: K): Promise<V | undefined> {
    return (await this.#client.get(own(key))) as V | undefined;
  }

  async getMany(keys: Iterable<K>): Promise<(V | undefined)[]> {
    return (await this.#client.call(['getMany', ownAll(keys)])).values as (V | undefined)[];
  }

  async has(key: K): Promise<boolean> {
    return this.#ask('has', own(key));
  }

  async set(key: K, value: V, options?: SetOptions<K, V>): Promise<void> {
    await this.#client.call(['set', own(key), ...toWire(options, [[key, value]])], [value]);
  }

  async setMany(entries: Iterable<readonly [K, V]>, options?: SetOptions<K, V>): Promise<void> {
    const pairs = [...checkEntries(entries)];
    const keys = pairs.map(([key]) => own(key));
    const values = pairs.map(([, value]) => value);
    await this.#client.call(['setMany', keys, ...toWire(options, pairs)], values);
  }

  async delete(key: K): Promise<boolean> {
    return (await this.deleteMany([key])) > 0;
  }

  async deleteMany(keys: Iterable<K>): Promise<number> {
    return this.#ask('deleteMany', ownAll(keys));
  }

  async deleteWhere(query: Query<K>): Promise<number> {
    checkQuery(query);
    if (typeof query.match === 'function') return this.deleteMany(await this.keys(query));
    return this.#ask('deleteWhere', { ...query });
  }

  async clear(): Promise<void> {
    await this.#ask('clear');
  }

  async increment(key: K, by = 1): Promise<number> {
    return this.#ask('increment', own(key), checkStep(by));
  }

  async expire(key: K, when: Duration | Date): Promise<boolean> {
    checkWhen(when, 0);
    return this.#ask('expire', own(key), when);
  }

  async remainingTtl(key: K): Promise<number | undefined> {
    return this.#ask('remainingTtl', own(key));
  }

  async keys(query?: Query<K>): Promise<K[]> {
    if (query === undefined) return this.#ask('keys');
    const { limit } = checkQuery(query);
    const { match } = query;
    if (typeof match !== 'function') return this.#ask('keys', { ...query });
    const keys = await this.#ask<K[]>('keys', { ...query, match: undefined, limit: undefined });
    return keys.filter((key) => match(key)).slice(0, limit);
  }

  async fetch<R extends V | undefined = V>(
    key: K,
    loader: Loader<K, V, R>,
    options: FetchOptions<K, V> = {},
  ): Promise<V | R> {
    checkFunction('The loader', loader);
    const { ttl, signal, timeoutMs } = checkFetchOptions(options as FetchOptions);
    signal?.throwIfAborted();
    const client = this.#client;
    const id = client.nextId();
    const computesTtl = typeof options.ttl === 'function';
    const request: FetchRequest = {
      options: {
        ...(options as FetchOptions),
        signal: undefined,
        ...(computesTtl && { ttl: undefined }),
      },
      computesTtl,
      within: client.loaders.currentId(),
    };
    const unsent = deferred<{ values: unknown[] }>();
    const keepToItself = (value: unknown): void => {
      unsent.resolve({ values: [value] });
      client.cancel(id, undefined);
    };
    client.loaders.offers.set(id, { key: own(key), loader: loader as Loader, ttl, keepToItself });
    const onAbort = (): void => client.cancel(id, signal?.reason);
    const cancelTimer = startTimer(timeoutMs, () => client.cancel(id, loadTimeout(key, timeoutMs)));
    signal?.addEventListener('abort', onAbort);
    try {
      const reply = client.call(['fetch', own(key), request], [], id);
      return (await Promise.race([unsent.promise, reply])).values?.[0] as V | R;
    } finally {
      cancelTimer();
      signal?.removeEventListener('abort', onAbort);
      client.loaders.offers.delete(id);
    }
  }

  stats(): Promise<CacheStats> {
    return this.#ask('stats');
  }

  async flush(): Promise<void> {
    await this.#ask('flush');
  }

  /** Has the owner rewrite its log. */
  async compact(): Promise<void> {
    await this.#ask('compact');
  }

  /** Resolves to the process id of the owner. */
  ping(): Promise<number> {
    return this.#ask('ping');
  }

  close(): Promise<void> {
    return (this.#closing ??= this.#client.close());
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #ask<T>(command: Command, ...args: unknown[]): Promise<T> {
    return (await this.#client.call([command, ...args])).data as T;
  }
}

/** A checked key that stays as it is, should the call have to be sent again. */
function own<K extends Key>(key: K): K {
  checkKey(key);
  return copyKey(key);
}

function ownAll<K extends Key>(keys: Iterable<K>): K[] {
  return Array.from(checkIterable('The keys', keys), own);
}

function toWire<K extends Key, V>(
  options: SetOptions<K, V> | undefined,
  entries: readonly (readonly [K, V])[],
): [] | [WriteOptions] {
  if (options === undefined) return [];
  const { ttl, expiresAt, idleMs, tags }: Rules<K, V> = checkSetOptions(options);
  const ttlsMs = ttl && entries.map(([key, value]) => ttl(value, key));
  return [{ ttlsMs, expiresAt, idle: idleMs, tags }];
}
