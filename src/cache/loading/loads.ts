// Read-through loading: one load for each key at a time, and refreshes in the background.

import type { FetchRules, Loader } from '../../entry-options.ts';
import { CacheError } from '../../errors.ts';
import { Flight, type Landing, type Patience } from '../../flight.ts';
import { copyKey, keyId, type Key, type KeyId } from '../../key.ts';
import type { Selection } from '../../query.ts';
import type { EntryIndex } from '../entry-index.ts';
import { ABSENT } from '../entry-table.ts';
import type { Store } from '../store.ts';
import type { Writer } from '../writer.ts';

/** The wait after a failed refresh starts at `refreshAfter`, kept within these, and doubles. */
const FIRST_BACKOFF_MS = { min: 100, max: 1000 };
const MAX_BACKOFF_MS = 60_000;

interface Load<K, V> {
  readonly key: K;
  readonly tags: readonly string[] | undefined;
  readonly flight: Flight<V | undefined>;
  /** Whether it only renews a stored value, so that no caller is waiting. */
  readonly isRefresh: boolean;
}

/** Ends a refresh whose result is no longer wanted. It is nobody's failure. */
const OUTDATED = new DOMException('The entry has changed or gone.', 'AbortError');

/** The loads of a cache. Created by its first `fetch` or `poll`. */
export class Loads<K extends Key, V> implements EntryIndex<K> {
  readonly #store: Store<K, V>;
  readonly #writer: Writer<K, V>;
  /** The loads whose result will be stored. */
  readonly #current = new Map<KeyId, Load<K, V>>();
  /** Also those that a write has overtaken, and that only their callers still want. */
  readonly #all = new Set<Load<K, V>>();
  /** By slot, for entries whose last refresh failed. */
  readonly #backoffs = new Map<number, { delayMs: number; until: number }>();

  constructor(store: Store<K, V>, writer: Writer<K, V>) {
    this.#store = store;
    this.#writer = writer;
    store.indexes.push(this);
    writer.onRemoving = (key) => this.#overtake(this.#current.get(keyId(key)));
  }

  /** The stored value, or else the loaded one. */
  fetch(
    key: K,
    loader: Loader<K, V, V | undefined>,
    rules: FetchRules<K, V>,
  ): V | Promise<V | undefined> {
    rules.signal?.throwIfAborted();
    if (rules.refreshAfterMs !== Infinity) this.#writer.lifetimes.recordsAge = true;
    const value = this.#store.get(key);
    if (value === undefined) return this.load(key, loader, rules, undefined);
    if (rules.refreshAfterMs !== Infinity) this.#refreshIfStale(key, loader, rules, value);
    return value;
  }

  /** Joins the load of `key`, or starts one. */
  load(
    key: K,
    loader: Loader<K, V, V | undefined>,
    rules: FetchRules<K, V>,
    previous: V | undefined,
  ): Promise<V | undefined> {
    const current = this.#current.get(keyId(key));
    // A refresh that has outlasted its entry may well be hanging, and no caller is counting on it.
    if (current?.isRefresh && previous === undefined) current.flight.abort(OUTDATED);
    else if (current !== undefined) return current.flight.join(rules);
    return this.#start(key, loader, rules, previous, rules, false);
  }

  /** Lets a `deleteWhere` win over the loads that it would have matched. */
  overtakeWhere({ accepts, tag }: Selection<K>): void {
    for (const load of [...this.#current.values()]) {
      if ((tag === undefined || load.tags?.includes(tag)) && accepts(load.key))
        this.#overtake(load);
    }
  }

  /** Aborts every load. */
  close(): void {
    const reason = new CacheError('ERR_CACHE_CLOSED', 'The cache was closed during the load.');
    for (const { flight, isRefresh } of this.#all) flight.abort(isRefresh ? OUTDATED : reason);
  }

  onPut(slot: number, key: K): void {
    this.#backoffs.delete(slot);
    if (this.#current.size > 0) this.#overtake(this.#current.get(keyId(key)));
  }

  onRemove(slot: number): void {
    this.#backoffs.delete(slot);
  }

  onClear(): void {
    this.#backoffs.clear();
    for (const load of this.#current.values()) this.#overtake(load);
  }

  #overtake(load: Load<K, V> | undefined): void {
    if (load === undefined) return;
    this.#current.delete(keyId(load.key));
    // Aborting runs the user's listeners, which must not happen in the middle of a write.
    if (load.isRefresh) this.#store.events.queueTask(() => load.flight.abort(OUTDATED));
  }

  #refreshIfStale(
    key: K,
    loader: Loader<K, V, V | undefined>,
    rules: FetchRules<K, V>,
    value: V,
  ): void {
    const store = this.#store;
    const slot = store.table.find(key);
    const now = store.clock();
    // An entry of unknown age is stale.
    const ageMs = now - (store.expiry?.times.createdAt.get(slot) ?? NaN);
    if (slot === ABSENT || ageMs < rules.refreshAfterMs || this.#current.has(keyId(key))) return;
    if (now < (this.#backoffs.get(slot)?.until ?? -Infinity)) return;

    const patience = { timeoutMs: rules.timeoutMs, signal: undefined, background: true };
    this.#start(key, loader, rules, value, patience, true).catch((error: unknown) => {
      if (error !== OUTDATED) store.report(error);
    });
  }

  #start(
    givenKey: K,
    loader: Loader<K, V, V | undefined>,
    rules: FetchRules<K, V>,
    previous: V | undefined,
    patience: Patience,
    isRefresh: boolean,
  ): Promise<V | undefined> {
    const key = copyKey(givenKey);
    let stored = false;
    const flight = new Flight<V | undefined>(key, (landing) => {
      if (isRefresh && !stored && landing !== 'abandoned') this.#backOff(key, rules);
      this.#land(load, landing);
    });
    const load = { key, tags: rules.tags, flight, isRefresh };
    this.#current.set(keyId(key), load);
    this.#all.add(load);
    this.#store.counters.loads++;

    const result = flight.join(patience);
    flight.start(async (signal) => {
      const value = await loader({ key: copyKey(key), signal, previous });
      stored = this.#retire(load) && value !== undefined && this.#keep(key, value, rules);
      return value;
    });
    return result;
  }

  /** Returns whether the load was still the current one. */
  #retire(load: Load<K, V>): boolean {
    const id = keyId(load.key);
    return this.#current.get(id) === load && this.#current.delete(id);
  }

  #land(load: Load<K, V>, landing: Landing): void {
    this.#retire(load);
    this.#all.delete(load);
    if (landing === 'failed') this.#store.counters.loadFailures++;
  }

  /** The callers get their value even if the cache cannot take it. */
  #keep(key: K, value: V, rules: FetchRules<K, V>): boolean {
    try {
      this.#writer.set(key, value, rules);
      return true;
    } catch (error) {
      this.#store.report(error);
      return false;
    }
  }

  #backOff(key: K, { refreshAfterMs }: FetchRules<K, V>): void {
    const slot = this.#store.table.find(key);
    if (slot === ABSENT) return;
    const firstMs = Math.min(Math.max(refreshAfterMs, FIRST_BACKOFF_MS.min), FIRST_BACKOFF_MS.max);
    const lastMs = this.#backoffs.get(slot)?.delayMs;
    const delayMs = lastMs === undefined ? firstMs : Math.min(2 * lastMs, MAX_BACKOFF_MS);
    this.#backoffs.set(slot, { delayMs, until: this.#store.clock() + delayMs });
  }
}
