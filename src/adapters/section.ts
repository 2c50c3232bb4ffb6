import { CacheError, show } from '../contract/errors.ts';
import type { Key } from '../contract/key.ts';
import type { AnyCache, KeyQuery, Lifetime } from './any-cache.ts';
import type { Source } from './source.ts';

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

/**
 * The keys of a cache that start with one prefix, seen without it. An adapter works only through
 * its section, and so cannot harm the cache's other users. Every failure is a rejection.
 */
export class Section {
  readonly #source: Source;
  readonly #prefix: string;

  constructor(source: Source, prefix: string) {
    this.#source = source;
    this.#prefix = prefix;
  }

  get #cache(): AnyCache {
    return this.#source.cache;
  }

  // eslint-disable-next-line @typescript-eslint/require-await -- it would cost a hit a promise
  async get(key: string): Promise<unknown> {
    return this.ask(key);
  }

  /** Like `get`, but it answers or throws at once if the cache does. */
  ask(key: string): unknown {
    return this.#cache.get(this.#fullKey(key));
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
    // Both at once, so that no later call comes between them.
    await Promise.all([
      timed.length > 0 && this.#cache.setMany(timed, { ttl }),
      untimed.length > 0 && this.#cache.setMany(untimed),
    ]);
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
