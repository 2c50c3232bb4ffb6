// Functions behind a cache: the types of `memoize` and `fetchMany`.

import type { FetchOptions, SetOptions } from './entry-options.ts';
import type { Key } from './key.ts';

/** `T`, from which no type argument is inferred. `NoInfer` would need TypeScript 5.4. */
export type Uninferred<T> = [T][T extends unknown ? 0 : never];

/** What says which entry a call of a memoised function has. */
interface MemoNaming<Args extends unknown[]> {
  /** Tells this function's results from all others in the cache, in every run. */
  name: string;
  /** Change it when the function's results change. Those of other versions are then not used. */
  version?: string | undefined;
  /** Picks what counts of the arguments, as any storable value. Default: all of them. */
  key?: ((...args: Args) => unknown) | undefined;
  /** Labels to query and delete by. */
  tags?: readonly string[] | ((...args: Args) => readonly string[]) | undefined;
}

/** The options of `memoize`. `cost` is `'elapsed'` by default. */
export interface MemoizeOptions<Args extends unknown[] = unknown[], Result = unknown>
  extends MemoNaming<Args>, Omit<FetchOptions<string, Result>, 'tags'> {}

/** The options of `memoizeSync`. `cost` is `'elapsed'` by default. */
export interface MemoizeSyncOptions<Args extends unknown[] = unknown[], Result = unknown>
  extends MemoNaming<Args>, Omit<SetOptions<string, Result>, 'tags'> {}

/** A function whose results are kept. If `IsAsync`, so are the methods that forget them. */
export interface Memoized<
  Args extends unknown[],
  Result,
  This = unknown,
  IsAsync extends boolean = false,
> {
  (this: This, ...args: Args): Result;
  /** Forgets the result for these arguments, and says whether there was one. */
  invalidate(...args: Args): IsAsync extends true ? Promise<boolean> : boolean;
  /** Forgets all the results of this name, of any version, and says how many there were. */
  clear(): IsAsync extends true ? Promise<number> : number;
}

/** What the loader of `fetchMany` is told. */
export interface BatchContext<K = Key> {
  /** Those that are missing and that nobody is loading, each once. */
  readonly keys: K[];
  /** Aborts when nobody wants any of the results. */
  readonly signal: AbortSignal;
}

/** The values of some keys: by key, or in the order of the keys. One that is missing or `undefined` is not stored. */
export type BatchResult<K, V> = ReadonlyMap<K, V | undefined> | readonly (V | undefined)[];

/** Produces the values of several keys at once. */
export type BatchLoader<K = Key, V = unknown> = (
  context: BatchContext<K>,
) => BatchResult<K, V> | PromiseLike<BatchResult<K, V>>;

/** A method that a loader may have. `fetch` calls it when it begins to wait for somebody else's load. */
export const ON_WAIT = Symbol.for('aof-cache.onWait');

/** Tells `loader` that it is not needed for now. */
export function noteWait(loader: object): void {
  (loader as { [ON_WAIT]?: () => void })[ON_WAIT]?.();
}
