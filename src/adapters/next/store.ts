import type { AnyCache } from '../any-cache.ts';

/** A `Cache` or an `AsyncCache` that takes string keys: the part of them that the handlers use. */
export interface NextStore extends AnyCache {
  fetch(key: string, loader: () => never, options?: { ttl?: number }): Promise<unknown>;
  flush(): Promise<void>;
}

/** Starts every key of the handlers. */
export const PREFIX = 'next:';

/** Overrides the store's own `ttl`. */
export const FOR_EVER = { ttl: Infinity };

/** The value under `key`, which `create` gives if there is none. A write by anyone else wins over it. */
export function getOrCreate<T>(
  store: NextStore,
  key: string,
  create: () => T | Promise<T>,
): Promise<T> {
  return store.fetch(key, create as () => never, FOR_EVER) as Promise<T>;
}

/** Replaces a value by `change` of it: atomically in a `Cache`, and by a read and a write elsewhere. */
export async function update<T>(
  store: NextStore,
  key: string,
  change: (value: T | undefined) => T,
): Promise<void> {
  const atomic = store as { update?(key: string, fn: typeof change, options: object): unknown };
  if (atomic.update !== undefined) await atomic.update(key, change, FOR_EVER);
  else await store.set(key, change((await store.get(key)) as T | undefined), FOR_EVER);
}
