import { badOption } from '../contract/checks.ts';
import type { Key } from '../contract/key.ts';

type Awaitable<T> = T | Promise<T>;

/** When an entry ends. With neither field, the cache's own `ttl` applies. */
export interface Lifetime {
  ttl?: number | undefined;
  expiresAt?: Date | undefined;
}

/** A `Cache` or an `AsyncCache` that takes string keys: the part of them that adapters use. */
export interface AnyCache {
  get(key: string): unknown;
  getMany(keys: Iterable<string>): Awaitable<unknown[]>;
  has(key: string): Awaitable<boolean>;
  set(key: string, value: unknown, options?: Lifetime): unknown;
  setMany(entries: Iterable<readonly [Key, unknown]>, options?: Lifetime): unknown;
  delete(key: string): Awaitable<boolean>;
  deleteMany(keys: Iterable<Key>): Awaitable<number>;
  deleteWhere(query: { prefix?: string | undefined }): Awaitable<number>;
  expire(key: string, when: number | Date): Awaitable<boolean>;
  remainingTtl(key: string): Awaitable<number | undefined>;
  keys(query?: { prefix?: string | undefined }): Awaitable<Iterable<Key>>;
}

/** One write of a batch, with its lifetime in milliseconds. */
export interface Write {
  readonly key: string;
  readonly value: unknown;
  readonly ttl?: number | undefined;
}

/** Values read at a time in a walk: few round trips, and never a whole cache in memory. */
const PAGE_KEYS = 100;

/** Refuses what is not a cache, such as the promise of an `open` that was not awaited. */
export function checkCache(cache: AnyCache): AnyCache {
  if (typeof (cache as Partial<AnyCache> | undefined)?.deleteWhere === 'function') return cache;
  throw badOption('The cache', 'an open Cache or AsyncCache', cache);
}

/**
 * The keys of a cache that start with one prefix, seen without it. An adapter works only through
 * its section, and so cannot harm the cache's other users. Every failure is a rejection.
 */
export class Section {
  readonly #cache: AnyCache;
  readonly #prefix: string;

  constructor(cache: AnyCache, prefix: string) {
    this.#cache = cache;
    this.#prefix = prefix;
  }

  async get(key: string): Promise<unknown> {
    return await this.#cache.get(this.#prefix + key);
  }

  async getMany(keys: readonly string[]): Promise<unknown[]> {
    return this.#cache.getMany(keys.map((key) => this.#prefix + key));
  }

  async has(key: string): Promise<boolean> {
    return this.#cache.has(this.#prefix + key);
  }

  async set(key: string, value: unknown, lifetime: Lifetime): Promise<void> {
    await this.#cache.set(this.#prefix + key, value, lifetime);
  }

  /** Writes one batch for each `ttl`: a `ttl` function could not leave some to the cache's own. */
  async setMany(writes: readonly Write[]): Promise<void> {
    // Grouping reorders the writes, so only the last one to each key may take part.
    const latest = new Map(writes.map((write) => [write.key, write]));
    const batches = new Map<number | undefined, [string, unknown][]>();
    for (const { key, value, ttl } of latest.values()) {
      const batch = batches.get(ttl) ?? [];
      batch.push([this.#prefix + key, value]);
      batches.set(ttl, batch);
    }
    for (const [ttl, batch] of batches) await this.#cache.setMany(batch, { ttl });
  }

  async delete(key: string): Promise<boolean> {
    return this.#cache.delete(this.#prefix + key);
  }

  async deleteMany(keys: readonly string[]): Promise<number> {
    return this.#cache.deleteMany(keys.map((key) => this.#prefix + key));
  }

  /** Removes the keys that start with `base`. */
  async clear(base = ''): Promise<void> {
    await this.#cache.deleteWhere({ prefix: this.#prefix + base });
  }

  async expire(key: string, when: number | Date): Promise<void> {
    await this.#cache.expire(this.#prefix + key, when);
  }

  async remainingTtl(key: string): Promise<number | undefined> {
    return this.#cache.remainingTtl(this.#prefix + key);
  }

  /** The keys that start with `base`. */
  async keys(base = ''): Promise<string[]> {
    const keys = await this.#cache.keys({ prefix: this.#prefix + base });
    return Array.from(keys as Iterable<string>, (key) => key.slice(this.#prefix.length));
  }

  /** The entries that exist at the start, except those that are gone by their turn. */
  async *entries(): AsyncGenerator<[string, unknown], void> {
    const keys = await this.keys();
    for (let start = 0; start < keys.length; start += PAGE_KEYS) {
      const page = keys.slice(start, start + PAGE_KEYS);
      for (const [index, value] of (await this.getMany(page)).entries()) {
        if (value !== undefined) yield [page[index], value];
      }
    }
  }
}
