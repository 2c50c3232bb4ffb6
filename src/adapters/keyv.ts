// One adapter serves Keyv 5 and 6. Keyv 6 bridges it because it declares no `capabilities`, and
// leaves namespaces to it because it has a `namespace` field and every batch method. Keyv 5 prefixes
// keys as well, but may be told not to, so the adapter keeps namespaces apart by itself in both.
//
// Keyv 5 turns a failed `get` into a miss and a failed write into `false`, and cache-manager ignores
// that `false` and catches every read. An adapter cannot see who is above it, so it reports each
// such failure itself, and rejects as well.

import { Keyv, type KeyvOptions } from 'keyv';
import { checkFields } from '../contract/checks.ts';
import { toMs } from '../contract/duration.ts';
import type { AnyCache } from './any-cache.ts';
import { readTtl } from './host-ttl.ts';
import { Section, type Write } from './section.ts';
import { Source, type DirectoryOptions } from './source.ts';

/** The failures that an adapter has reported, and that Keyv goes on to emit. */
const reported = new WeakSet<object>();

/** Where the adapters get their caches, for `createKeyv` to report to. */
const sources = new WeakMap<KeyvAof, Source>();

/** In the JSON of Keyv 5, a string that starts with a colon: bytes, or text that is escaped. */
const MARKED_STRING = /[:,[]":/;

/** A Keyv storage adapter. Each `Keyv` needs its own, since Keyv writes its namespace into it. */
export class KeyvAof {
  /** Keyv 5 searches `url` for the names of its own back ends, and throws if there is none. */
  readonly opts = { url: '' };
  /** Set by Keyv. No call reaches beyond it, also when it is `undefined`. */
  namespace: string | undefined = undefined;

  readonly #source: Source;
  #last: { readonly namespace: unknown; readonly section: Section } | undefined;

  /** Adapts a directory, or a `Cache` or an `AsyncCache` that stays the caller's to close. */
  constructor(cache: AnyCache | string, options?: DirectoryOptions) {
    checkFields('the options', options, ['cache']);
    this.#source = new Source(cache, options?.cache);
    sources.set(this, this.#source);
  }

  get #section(): Section {
    // Keyv passes on whatever it was given, such as a tenant's number.
    const namespace: unknown = this.namespace ?? '';
    if (this.#last === undefined || this.#last.namespace !== namespace) {
      // With its colons escaped, the namespace `a:b` does not lie within `a`.
      const name = String(namespace).replace(/[%:]/g, encodeURIComponent);
      this.#last = { namespace, section: new Section(this.#source, `keyv:${name}:`) };
    }
    return this.#last.section;
  }

  /** The value as Keyv serialised it, or `undefined`. */
  async get(key: string): Promise<unknown> {
    try {
      const found = this.#section.ask(key);
      // Keyv stores strings, and each promise that is avoided makes a hit faster.
      return typeof found === 'string' ? found : await found;
    } catch (error) {
      return this.#report(error);
    }
  }

  /** The result of `get` for each of `keys`. */
  getMany(keys: string[]): Promise<unknown[]> {
    return this.#section.getMany(keys).catch(this.#report);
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
    try {
      await this.#section.set(key, value, { ttl: ttlMs(ttl) });
      return true;
    } catch (error) {
      return this.#report(error);
    }
  }

  /** Like `set`, for each of `entries`. */
  async setMany(entries: Write[]): Promise<boolean[]> {
    try {
      await this.#section.setMany(entries.map((entry) => ({ ...entry, ttl: ttlMs(entry.ttl) })));
      return entries.map(() => true);
    } catch (error) {
      return this.#report(error);
    }
  }

  /** Removes the entry of `key`, and returns whether there was one. */
  delete(key: string): Promise<boolean> {
    return this.#section.delete(key).catch(this.#report);
  }

  /** Removes the entries of `keys`, and returns whether every key had one. */
  async deleteMany(keys: string[]): Promise<boolean> {
    const count = await this.#section.deleteMany(keys).catch(this.#report);
    return count === new Set(keys.map(String)).size;
  }

  /** Removes the entries of the namespace. */
  clear(): Promise<void> {
    return this.#section.clear().catch(this.#report);
  }

  /** The entries of the namespace. */
  iterator(): AsyncGenerator<[string, unknown], void> {
    return this.#section.entries();
  }

  /** Closes its directory, until the next use. A cache of the caller's stays open. */
  disconnect(): Promise<void> {
    return this.#source.close();
  }

  readonly #report = (error: unknown): never => {
    if (isObject(error)) reported.add(error);
    this.#source.report(error);
    throw error;
  };
}

/** A `Keyv` in a directory, or over a `Cache` or an `AsyncCache`, with `iterator()` working. */
export function createKeyv<V = unknown>(
  cache: AnyCache | string,
  options?: Omit<KeyvOptions, 'store'> & DirectoryOptions,
): Keyv<V> {
  const { cache: openOptions, ...keyvOptions } = options ?? {};
  const store = new KeyvAof(cache, { cache: openOptions });
  const keyv = new Keyv<V>({ ...keyvOptions, store });
  // Keyv 6 always has an iterator, and throws its errors unless they have a listener.
  if (keyv.iterator !== undefined) return keyv;
  // Keyv 5 gives one only to its own back ends, and swallows what its serialiser throws in a batch.
  keyv.iterator = () => iterate(keyv, store);
  keyv.on('error', (error: unknown) => {
    if (isObject(error) && !reported.has(error)) sources.get(store)?.report(error);
  });
  if (!('deserialize' in keyvOptions)) spareReviver(keyv);
  return keyv;
}

/** Keyv 5 parses with a reviver, which is most of the time of a hit and changes only marked strings. */
function spareReviver(keyv: Keyv): void {
  const revive = keyv.deserialize;
  if (revive === undefined) return;
  keyv.deserialize = (text) =>
    MARKED_STRING.test(text) ? revive(text) : (JSON.parse(text) as never);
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

function ttlMs(ttl: unknown): number | undefined {
  const given = readTtl(ttl) ?? 0;
  return given === 0 ? undefined : toMs('ttl', given);
}

function isObject(value: unknown): value is object {
  return typeof value === 'object' && value !== null;
}
