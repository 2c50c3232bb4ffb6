import type { WrapOptions } from '../cache/loading/loading.ts';
import type { AsyncCache } from './async-cache.ts';
import { badOption, checkFields, checkFunction } from './checks.ts';
import { checkFetchOptions, FETCH_OPTIONS, type FetchOptions } from './entry-options.ts';
import type { BatchLoader, Memoized, MemoizeOptions, Uninferred } from './functions.ts';
import type { Key } from './key.ts';

/** A listener for failures in the background. */
export type ErrorListener = (error: Error & { code?: unknown }) => unknown;

/** What `openShared` and `withRedis` return. Each method is its `Cache` namesake. */
export interface FullAsyncCache<K extends Key = Key, V = unknown> extends AsyncCache<K, V> {
  fetchMany(
    keys: Iterable<K>,
    loader: BatchLoader<K, V>,
    options?: FetchOptions<K, V>,
  ): Promise<(V | undefined)[]>;
  memoize<Args extends unknown[], R, This = unknown>(
    fn: (this: This, ...args: Args) => R,
    options: Uninferred<MemoizeOptions<Args, Awaited<R>>>,
  ): Memoized<Args, Promise<Awaited<R>>, This, true>;
  wrap<Args extends unknown[], R extends V | undefined>(
    load: (...args: Args) => R | PromiseLike<R>,
    options: WrapOptions<K, V, Args>,
  ): (...args: Args) => Promise<R>;
  on(event: 'error', listener: ErrorListener): this;
  once(event: 'error', listener: ErrorListener): this;
  off(event: 'error', listener: ErrorListener): this;
}

/** A function like `load` whose results go through the `fetch` of `cache`. */
export function wrapFetch<K extends Key, V, Args extends unknown[], R extends V | undefined>(
  cache: Pick<AsyncCache<K, V>, 'fetch'>,
  load: (...args: Args) => R | PromiseLike<R>,
  options: WrapOptions<K, V, Args>,
): (...args: Args) => Promise<R> {
  checkFunction('The function to wrap', load);
  checkFunction('key', checkFields('the options', options, ['key', ...FETCH_OPTIONS]).key);
  const { key, ...fetchOptions } = options;
  checkFetchOptions(fetchOptions);
  return async function (this: unknown, ...args) {
    const loader = (): R | PromiseLike<R> => load.apply(this, args);
    return (await cache.fetch(key.apply(this, args), loader, fetchOptions)) as R;
  };
}

/** The other events of a `Cache` would tell of only this process's share of the changes. */
export function checkErrorEvent(event: unknown): 'error' {
  if (event === 'error') return event;
  throw badOption('The event', "'error'", event);
}
