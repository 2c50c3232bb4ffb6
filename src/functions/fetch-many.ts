// `fetchMany`, on any kind of cache. Each key goes through `fetch`, with a loader that only joins a batch.
// The batch is loaded once every key is accounted for: it has joined, has a value, or is being loaded by
// somebody else. It does not wait for those others, who may in turn be waiting for it.

import { checkFunction, checkIterable } from '../contract/checks.ts';
import {
  checkFetchOptions,
  type FetchOptions,
  type LoadContext,
  type Loader,
} from '../contract/entry-options.ts';
import { CacheError, show } from '../contract/errors.ts';
import { type BatchLoader, ON_WAIT } from '../contract/functions.ts';
import { checkKey, isKey, type Key, keyId, type KeyId } from '../contract/key.ts';
import { onAbort, throwIfAborted } from '../runtime/abort.ts';
import { types } from '../runtime/built-ins.ts';
import { deferred } from '../runtime/deferred.ts';
import { Waits } from '../runtime/waits.ts';

/** What `fetchMany` needs of a cache. */
export interface Fetcher<K, V> {
  fetch(
    key: K,
    loader: Loader<K, V, V | undefined>,
    options?: FetchOptions<K, V>,
  ): Promise<V | undefined>;
}

/** The values of `keys`, in order. */
export async function fetchMany<K extends Key, V>(
  cache: Fetcher<K, V>,
  keys: Iterable<K>,
  loader: BatchLoader<K, V>,
  options?: FetchOptions<K, V>,
): Promise<(V | undefined)[]> {
  const all = [...checkIterable('The keys', keys)];
  for (const key of all) checkKey(key);
  checkFunction('The loader', loader);
  throwIfAborted(checkFetchOptions(options).signal);
  const ids = all.map(keyId);
  const distinct = new Map(all.map((key, i) => [ids[i], key]));
  const unaccounted = new Set(distinct.keys());
  let batch: Batch<K, V> | undefined;

  function account(id: KeyId): void {
    unaccounted.delete(id);
    // Keys that come later, as when another's load is given up, gather for a moment too.
    if (unaccounted.size === 0 && batch !== undefined)
      queueMicrotask(() => {
        batch?.start();
        batch = undefined;
      });
  }

  const results = new Map<KeyId, Promise<V | undefined>>();
  for (const [id, key] of distinct) {
    const onWait = (): void => account(id);
    const join = (context: LoadContext<K, V>): Promise<V | undefined> => {
      const value = (batch ??= new Batch(loader)).add(context);
      account(id);
      return value;
    };
    results.set(
      id,
      cache.fetch(key, Object.assign(join, { [ON_WAIT]: onWait }), options).finally(onWait),
    );
  }
  return Promise.all(ids.map((id) => results.get(id) as Promise<V | undefined>));
}

/** One call of the user's loader. It is made on behalf of the load that has joined first. */
class Batch<K extends Key, V> {
  readonly #members: LoadContext<K, V>[] = [];
  readonly #started = deferred();
  readonly #values: Promise<Map<KeyId, V | undefined>>;
  readonly #waits = Waits.current();

  constructor(loader: BatchLoader<K, V>) {
    this.#values = this.#started.promise.then(() => this.#load(loader));
  }

  async add(member: LoadContext<K, V>): Promise<V | undefined> {
    this.#members.push(member);
    // So that a loader which fetches one of its own keys fails, and does not hang.
    const stopWaiting =
      this.#members.length > 1 && this.#waits ? Waits.current()?.add(this.#waits) : undefined;
    try {
      return (await this.#values).get(keyId(member.key));
    } finally {
      stopWaiting?.();
    }
  }

  start(): void {
    this.#started.resolve();
  }

  async #load(loader: BatchLoader<K, V>): Promise<Map<KeyId, V | undefined>> {
    const members = this.#members.filter(({ signal }) => !signal.aborted);
    if (members.length === 0) return new Map();
    const keys = [...new Map(members.map(({ key }) => [keyId(key), key]))];
    const giving = new AbortController();
    let wanted = members.length;
    for (const { signal } of members)
      onAbort(signal, () => --wanted === 0 && giving.abort(signal.reason));
    const result = await loader({ keys: keys.map(([, key]) => key), signal: giving.signal });
    if (Array.isArray(result) && result.length === keys.length)
      return new Map(keys.map(([id], i) => [id, result[i] as V]));
    if (types.isMap(result))
      return new Map(
        [...(result as Map<K, V>)]
          .filter(([key]) => isKey(key))
          .map(([key, value]) => [keyId(key), value]),
      );
    const given = Array.isArray(result) ? `an array of ${result.length}` : show(result);
    const message = `The loader must return a Map, or an array with a value for each of its ${keys.length} keys, not ${given}.`;
    throw new CacheError('ERR_CACHE_VALUE', message);
  }
}
