// One adapter serves Keyv 5 and 6. Keyv 6 bridges it because it declares no `capabilities`, and
// leaves namespaces to it because it has a `namespace` field and every batch method. Keyv 5 prefixes
// keys as well, but may be told not to, so the adapter keeps namespaces apart by itself in both.

import { Keyv, type KeyvOptions } from 'keyv';
import { checkCache, Section, type AnyCache, type Write } from './section.ts';

/** A Keyv storage adapter. Each `Keyv` needs its own, since Keyv writes its namespace into it. */
export class KeyvAof {
  /** Keyv 5 searches `url` for the names of its own back ends, and throws if there is none. */
  readonly opts = { url: '' };
  /** Set by Keyv. No call reaches beyond it, also when it is `undefined`. */
  namespace: string | undefined = undefined;

  readonly #cache: AnyCache;

  /** Adapts a `Cache` or an `AsyncCache`, which stays the caller's to close. */
  constructor(cache: AnyCache) {
    this.#cache = checkCache(cache);
  }

  get #section(): Section {
    // With its colons escaped, the namespace `a:b` does not lie within `a`.
    const name = (this.namespace ?? '').replace(/[%:]/g, encodeURIComponent);
    return new Section(this.#cache, `keyv:${name}:`);
  }

  /** The value as Keyv serialised it, or `undefined`. */
  get(key: string): Promise<unknown> {
    return this.#section.get(key);
  }

  /** The result of `get` for each of `keys`. */
  getMany(keys: string[]): Promise<unknown[]> {
    return this.#section.getMany(keys);
  }

  /** Whether `key` has an entry. */
  has(key: string): Promise<boolean> {
    return this.#section.has(key);
  }

  /** The result of `has` for each of `keys`. */
  hasMany(keys: string[]): Promise<boolean[]> {
    return Promise.all(keys.map((key) => this.has(key)));
  }

  /** Stores `value` for `ttl` milliseconds. A `ttl` of 0 is the same as none. */
  async set(key: string, value: unknown, ttl?: number): Promise<boolean> {
    await this.#section.set(key, value, { ttl: unlessZero(ttl) });
    return true;
  }

  /** Like `set`, for each of `entries`. */
  async setMany(entries: Write[]): Promise<boolean[]> {
    await this.#section.setMany(entries.map((entry) => ({ ...entry, ttl: unlessZero(entry.ttl) })));
    return entries.map(() => true);
  }

  /** Removes the entry of `key`, and returns whether there was one. */
  delete(key: string): Promise<boolean> {
    return this.#section.delete(key);
  }

  /** Removes the entries of `keys`, and returns whether every key had one. */
  async deleteMany(keys: string[]): Promise<boolean> {
    return (await this.#section.deleteMany(keys)) === new Set(keys).size;
  }

  /** Removes the entries of the namespace. */
  clear(): Promise<void> {
    return this.#section.clear();
  }

  /** The entries of the namespace. */
  iterator(): AsyncGenerator<[string, unknown], void> {
    return this.#section.entries();
  }
}

/** A `Keyv` over a `Cache` or an `AsyncCache`, with `iterator()` working. */
export function createKeyv<V = unknown>(
  cache: AnyCache,
  keyvOptions?: Omit<KeyvOptions, 'store'>,
): Keyv<V> {
  const store = new KeyvAof(cache);
  const keyv = new Keyv<V>({ ...keyvOptions, store });
  // Keyv 5 gives an iterator only to its own back ends; Keyv 6 always has one.
  keyv.iterator ??= () => iterate(keyv, store);
  return keyv;
}

/** Keyv 5's `generateIterator` cuts each key at its first colon, whatever the namespace is. */
async function* iterate(keyv: Keyv, store: KeyvAof): AsyncGenerator<[string, unknown], void> {
  const prefix = keyv.useKeyPrefix && keyv.namespace ? `${keyv.namespace}:` : '';
  for await (const [key, stored] of store.iterator()) {
    const data = typeof stored === 'string' ? await keyv.deserializeData(stored) : stored;
    const { value, expires } = data as { value?: unknown; expires?: unknown };
    const isExpired = typeof expires === 'number' && expires < Date.now();
    if (!isExpired && key.startsWith(prefix)) yield [key.slice(prefix.length), value];
  }
}

function unlessZero(ttl: number | undefined): number | undefined {
  return ttl === 0 ? undefined : ttl;
}
