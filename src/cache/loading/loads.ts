// Read-through loading: one load for each key at a time, and refreshes in the background.

import type { FetchRules, Loader } from '../../contract/entry-options.ts';
import { CacheError, closedDuringLoad, show } from '../../contract/errors.ts';
import { Flight, type Landing } from '../../runtime/flight.ts';
import { copyKey, keyId, type Key, type KeyId } from '../../contract/key.ts';
import type { Selection } from '../../contract/query.ts';
import type { EntryIndex } from '../entries/entry-index.ts';
import { ABSENT } from '../entries/entry-table.ts';
import type { Store } from '../store/store.ts';
import type { Writer } from '../writing/writer.ts';

/** The wait after a failed refresh starts at `refreshAfter`, kept within these, and doubles. */
const FIRST_BACKOFF_MS = { min: 100, max: 1000 };
const MAX_BACKOFF_MS = 60_000;

/** One run of a loader for a key. */
export interface Load<K, V> {
  readonly key: K;
  readonly rules: FetchRules<K, V>;
  readonly flight: Flight<V | undefined>;
  /** If a background refresh began the load: withdraws it, and leaves any other caller be. */
  readonly refresh: AbortController | undefined;
  /** Set if the result is not stored: a write has overtaken it, or the cache has refused it. */
  fate?: 'refused' | 'overtaken';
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
    store.observe(this);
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
    if (value === undefined) return this.join(key, loader, rules, undefined).result;
    if (rules.refreshAfterMs !== Infinity) this.#refreshIfStale(key, loader, rules, value);
    return value;
  }

  /** Joins the load of `key`, or starts one. */
  join(
    key: K,
    loader: Loader<K, V, V | undefined>,
    rules: FetchRules<K, V>,
    previous: V | undefined,
  ): { load: Load<K, V>; result: Promise<V | undefined> } {
    const id = keyId(key);
    // A refresh that has outlasted its entry may well be hanging.
    if (previous === undefined) this.#current.get(id)?.refresh?.abort(OUTDATED);
    const current = this.#current.get(id);
    const load = current ?? this.#register(key, rules, undefined);
    const result = load.flight.join(rules);
    if (current === undefined) start(load, loader, previous);
    return { load, result };
  }

  /** Lets a `deleteWhere` win over the loads that it would have matched. */
  overtakeWhere({ accepts, tag, limit }: Selection<K>): void {
    if (limit === 0) return;
    for (const load of [...this.#current.values()]) {
      if ((tag === undefined || load.rules.tags?.includes(tag)) && accepts(load.key))
        this.#overtake(load);
    }
  }

  /** Aborts every load. */
  close(): void {
    const reason = closedDuringLoad();
    for (const { flight, refresh } of this.#all) {
      refresh?.abort(OUTDATED);
      flight.abort(reason);
    }
  }

  onPut(slot: number, key: K): void {
    this.#backoffs.delete(slot);
    if (this.#current.size > 0) this.#overtake(this.#current.get(keyId(key)));
  }

  onRemove(slot: number): void {
    this.#backoffs.delete(slot);
  }

  onMove(from: number): void {
    this.#backoffs.delete(from);
  }

  onClear(): void {
    this.#backoffs.clear();
    for (const load of this.#current.values()) this.#overtake(load);
  }

  #overtake(load: Load<K, V> | undefined): void {
    if (load === undefined) return;
    this.#current.delete(keyId(load.key));
    load.fate = 'overtaken';
    const { refresh } = load;
    // Aborting runs the user's listeners, which must not happen in the middle of a write.
    if (refresh !== undefined) this.#store.afterwards(() => refresh.abort(OUTDATED));
  }

  #refreshIfStale(
    key: K,
    loader: Loader<K, V, V | undefined>,
    rules: FetchRules<K, V>,
    value: V,
  ): void {
    const store = this.#store;
    const slot = store.entries.slotOf(key);
    const now = store.settings.clock();
    // An entry of unknown age counts as the oldest that it could be.
    const createdAt = slot === ABSENT ? NaN : store.entries.createdAt(slot);
    const ageMs = now - (Number.isNaN(createdAt) ? store.emptyAt : createdAt);
    if (slot === ABSENT || ageMs < rules.refreshAfterMs || this.#current.has(keyId(key))) return;
    if (now < (this.#backoffs.get(slot)?.until ?? -Infinity)) return;

    const refresh = new AbortController();
    const load = this.#register(key, rules, refresh);
    load.flight
      .join({ timeoutMs: rules.timeoutMs, signal: refresh.signal, background: true })
      .catch((error: unknown) => {
        if (error !== OUTDATED) store.report(error);
      });
    start(load, loader, value);
  }

  #register(key: K, rules: FetchRules<K, V>, refresh: AbortController | undefined): Load<K, V> {
    const copy = copyKey(key);
    const flight = new Flight<V | undefined>(copy, (landing, value) =>
      this.#land(load, landing, value),
    );
    const load: Load<K, V> = { key: copy, rules, flight, refresh };
    this.#current.set(keyId(key), load);
    this.#all.add(load);
    this.#store.count('loads');
    return load;
  }

  #land(load: Load<K, V>, landing: Landing, value: V | undefined): void {
    this.#all.delete(load);
    if (landing === 'failed') this.#store.count('loadFailures');
    if (load.fate === 'overtaken') return;
    this.#current.delete(keyId(load.key));
    // First, so that an `error` listener that fetches finds the wait in place. Storing ends it.
    if (load.refresh !== undefined && landing !== 'abandoned') this.#backOff(load);
    if (value === undefined) return;
    try {
      this.#writer.set(load.key, value, load.rules);
    } catch (error) {
      // The callers get their value even if the cache cannot take it.
      load.fate = 'refused';
      this.#store.report(notCached(load.key, error));
    }
  }

  #backOff({ key, rules: { refreshAfterMs } }: Load<K, V>): void {
    const slot = this.#store.entries.slotOf(key);
    if (slot === ABSENT) return;
    const firstMs = Math.min(Math.max(refreshAfterMs, FIRST_BACKOFF_MS.min), FIRST_BACKOFF_MS.max);
    const lastMs = this.#backoffs.get(slot)?.delayMs;
    const delayMs = lastMs === undefined ? firstMs : Math.min(2 * lastMs, MAX_BACKOFF_MS);
    this.#backoffs.set(slot, { delayMs, until: this.#store.settings.clock() + delayMs });
  }
}

function start<K extends Key, V>(
  { key, flight }: Load<K, V>,
  loader: Loader<K, V, V | undefined>,
  previous: V | undefined,
): void {
  flight.start((signal) => loader({ key: copyKey(key), signal, previous }));
}

function notCached(key: Key, cause: unknown): unknown {
  if (!(cause instanceof CacheError)) return cause;
  const message = `The value loaded for ${show(key)} was returned, but not cached. ${cause.message}`;
  return new CacheError(cause.code, message, { cause });
}
