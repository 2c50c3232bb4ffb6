import type { Key } from '../contract/key.ts';

/** The answer of a `Cache`, or that of an `AsyncCache`. */
export type Awaitable<T> = T | Promise<T>;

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
export interface KeyQuery {
  prefix?: string | undefined;
  after?: Key | undefined;
  limit?: number | undefined;
}

/** A `Cache` or an `AsyncCache` that takes string keys: the part of them that adapters use. */
export interface AnyCache {
  get(key: string): unknown;
  getMany(keys: Iterable<string>): Awaitable<unknown[]>;
  has(key: string): Awaitable<boolean>;
  set(
    key: string,
    value: unknown,
    options?: Lifetime & { tags?: readonly string[] | undefined },
  ): unknown;
  setMany(entries: Iterable<readonly [Key, unknown]>, options?: BatchLifetime): unknown;
  delete(key: string): Awaitable<boolean>;
  deleteMany(keys: Iterable<Key>): Awaitable<number>;
  deleteWhere(query: { prefix?: string | undefined; tag?: string | undefined }): Awaitable<number>;
  expire(key: string, when: number | Date): Awaitable<boolean>;
  remainingTtl(key: string): Awaitable<number | undefined>;
  keys(query?: KeyQuery): Awaitable<Iterable<Key>>;
}

/** Whether an answer has yet to come. Under Jest, `instanceof` would miss another realm's promise. */
export function isPromise<T>(answer: Awaitable<T>): answer is Promise<T> {
  return typeof (answer as Partial<Promise<T>> | undefined)?.then === 'function';
}

/** Passes an answer to `next`, at once unless it is a promise. */
export function andThen<T, R>(
  answer: Awaitable<T>,
  next: (value: T) => Awaitable<R>,
): Awaitable<R> {
  return isPromise(answer) ? answer.then(next) : next(answer);
}
