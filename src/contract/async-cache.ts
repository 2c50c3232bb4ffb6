import type { CacheStats } from '../cache/stats.ts';
import type { Duration } from './duration.ts';
import type { FetchOptions, Loader, SetOptions } from './entry-options.ts';
import type { Key } from './key.ts';
import type { Query } from './query.ts';

/** A cache that reaches beyond one process. Each method is its `Cache` namesake, with a promise. */
export interface AsyncCache<K extends Key = Key, V = unknown> {
  get(key: K): Promise<V | undefined>;
  getMany(keys: Iterable<K>): Promise<(V | undefined)[]>;
  has(key: K): Promise<boolean>;
  set(key: K, value: V, options?: SetOptions<K, V>): Promise<void>;
  setMany(entries: Iterable<readonly [K, V]>, options?: SetOptions<K, V>): Promise<void>;
  delete(key: K): Promise<boolean>;
  deleteMany(keys: Iterable<K>): Promise<number>;
  deleteWhere(query: Query<K>): Promise<number>;
  clear(): Promise<void>;
  increment(key: K, by?: number): Promise<number>;
  expire(key: K, when: Duration | Date): Promise<boolean>;
  remainingTtl(key: K): Promise<number | undefined>;
  keys(query?: Query<K>): Promise<K[]>;
  fetch<R extends V | undefined = V>(
    key: K,
    loader: Loader<K, V, R>,
    options?: FetchOptions<K, V>,
  ): Promise<V | R>;
  stats(): Promise<CacheStats>;
  flush(): Promise<void>;
  close(): Promise<void>;
  [Symbol.asyncDispose](): Promise<void>;
}
