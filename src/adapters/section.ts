import { badOption } from '../contract/checks.ts';
import { CacheError, show } from '../contract/errors.ts';
import type { Key } from '../contract/key.ts';

type Awaitable<T> = T | Promise<T>;

/** When an entry ends. With neither field, the cache's own `ttl` applies. */
export interface Lifetime {
  ttl?: number | undefined;
  expiresAt?: Date | undefined;
}

/** When each entry of a batch ends. Without `ttl`, the cache's own applies. */
interface BatchLifetime {
  ttl?: ((value: unknown, key: Key) => number) | undefined;
}

/** The first `limit` keys that start with `prefix` and come `after` another. */
interface KeyQuery {
  prefix?: string | undefined;
  after?: Key | undefined;
  limit?: number | undefined;
}

/** A `Cache` or an `AsyncCache` that takes string keys: the part of them that adapters use. */
export interface AnyCache {
  get(key: string): unknown;
  getMany(keys: Iterable<string>): Awaitable<unknown[]>;
  has(key: string): Awaitable<boolean>;
  set(key: string, value: unknown, options?: Lifetime): unknown;
  setMany(entries: Iterable<readonly [Key, unknown]>, options?: BatchLifetime): unknown;
  delete(key: string): Awaitable<boolean>;
  deleteMany(keys: Iterable<Key>): Awaitable<number>;
  deleteWhere(query: { prefix?: string | undefined }): Awaitable<number>;
  expire(key: string, when: number | Date): Awaitable<boolean>;
  remainingTtl(key: string): Awaitable<number | undefined>;
  keys(query?: KeyQuery): Awaitable<Iterable<Key>>;
}

/** One write of a batch, with its lifetime in milliseconds. */
export interface Write {
  readonly key: string;
  readonly value: unknown;
  readonly ttl?: number | undefined;
}

/** Values read at a time in a walk: few round trips, and never a whole cache in memory. */
const PAGE_KEYS = 100;

/**
 * Each listing of a walk is this many times the last. A walk that stops early then costs little,
 * and a whole one takes few listings, each of which scans all of a Redis.
 */
const LISTING_GROWTH = 16;

/** What is left in the text of an object without `toString`, or of bytes that are not UTF-8. */
const LOST_IN_TEXT = /\[object |\uFFFD/;

/** Refuses what is not a cache, such as the promise of an `open` that was not awaited. */
export function checkCache(cache: AnyCache): AnyCache {
  if (typeof (cache as Partial<AnyCache> | undefined)?.deleteWhere === 'function') return cache;
  throw badOption('The cache', 'a Cache or an AsyncCache (await the call that opens it)', cache);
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
    return await this.#cache.get(this.#fullKey(key));
  }

  async getMany(keys: readonly string[]): Promise<unknown[]> {
    return this.#cache.getMany(keys.map((key) => this.#fullKey(key)));
  }

  async has(key: string): Promise<boolean> {
    return this.#cache.has(this.#fullKey(key));
  }

  async set(key: string, value: unknown, lifetime: Lifetime): Promise<void> {
    await this.#cache.set(this.#fullKey(key), value, lifetime);
  }

  /** Writes at most two batches, since a `ttl` function cannot leave an entry to the cache's own. */
  async setMany(writes: readonly Write[]): Promise<void> {
    // Dividing reorders the writes, so only the last one to each key may take part.
    const latest = new Map(writes.map((write) => [this.#fullKey(write.key), write]));
    const timed: [string, unknown][] = [];
    const untimed: [string, unknown][] = [];
    for (const [key, { value, ttl }] of latest)
      (ttl === undefined ? untimed : timed).push([key, value]);
    const ttl = (_value: unknown, key: Key): number => latest.get(key as string)?.ttl ?? 0;
    if (timed.length > 0) await this.#cache.setMany(timed, { ttl });
    if (untimed.length > 0) await this.#cache.setMany(untimed);
  }

  async delete(key: string): Promise<boolean> {
    return this.#cache.delete(this.#fullKey(key));
  }

  async deleteMany(keys: readonly string[]): Promise<number> {
    return this.#cache.deleteMany(keys.map((key) => this.#fullKey(key)));
  }

  /** Removes the keys that start with `base`. */
  async clear(base = ''): Promise<void> {
    await this.#cache.deleteWhere({ prefix: this.#prefix + base });
  }

  async expire(key: string, when: number | Date): Promise<void> {
    await this.#cache.expire(this.#fullKey(key), when);
  }

  async remainingTtl(key: string): Promise<number | undefined> {
    return this.#cache.remainingTtl(this.#fullKey(key));
  }

  /** The keys that start with `base`. */
  keys(base = ''): Promise<string[]> {
    return this.#list({ prefix: this.#prefix + base });
  }

  /** The entries in order of key. One that is added meanwhile may or may not be among them. */
  async *entries(): AsyncGenerator<[string, unknown], void> {
    let after: string | undefined;
    for (let limit = PAGE_KEYS; ; limit *= LISTING_GROWTH) {
      const keys = await this.#list({ prefix: this.#prefix, after, limit });
      yield* this.#entriesOf(keys);
      if (keys.length < limit) return;
      after = this.#fullKey(keys[keys.length - 1]);
    }
  }

  async *#entriesOf(keys: readonly string[]): AsyncGenerator<[string, unknown], void> {
    for (let start = 0; start < keys.length; start += PAGE_KEYS) {
      const page = keys.slice(start, start + PAGE_KEYS);
      for (const [index, value] of (await this.getMany(page)).entries()) {
        if (value !== undefined) yield [page[index], value];
      }
    }
  }

  async #list(query: KeyQuery): Promise<string[]> {
    const keys = await this.#cache.keys(query);
    return Array.from(keys as Iterable<string>, (key) => key.slice(this.#prefix.length));
  }

  /** Hosts let any key through. It counts as its text, unless other keys would share that. */
  #fullKey(key: unknown): string {
    if (typeof key === 'string') return this.#prefix + key;
    const hasText = typeof key !== 'symbol' && 'toString' in Object(key);
    const text = hasText ? this.#prefix + (key as string) : undefined;
    if (text !== undefined && !LOST_IN_TEXT.test(text.slice(this.#prefix.length))) return text;
    const remedy = "Pass a string, such as JSON.stringify(object) or bytes.toString('hex').";
    throw new CacheError('ERR_CACHE_KEY', `The key ${show(key)} has no text of its own. ${remedy}`);
  }
}
