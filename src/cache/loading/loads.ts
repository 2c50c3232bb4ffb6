// Read-through loading: one flight for each key at a time, and refreshes in the background.

import { fallsBack, type FetchRules, type Loader } from '../../contract/entry-options.ts';
import { noteWait } from '../../contract/functions.ts';
import { CacheError, closedDuringLoad, show } from '../../contract/errors.ts';
import { copyKey, type Key, keyId, type KeyId } from '../../contract/key.ts';
import type { Selection } from '../../contract/query.ts';
import { throwIfAborted } from '../../runtime/abort.ts';
import { traceLoad } from '../../runtime/diagnostics.ts';
import { Flight, type Landing, REFRESH_OVERDUE_MS, type Work } from '../../runtime/flight.ts';
import { elapsedSince, steadyNow, Stopwatch } from '../../runtime/steady-time.ts';
import { Waits } from '../../runtime/waits.ts';
import type { Store } from '../engine/store.ts';
import { Body } from '../entries/body.ts';
import type { EntryIndex } from '../entries/entry-index.ts';
import { ABSENT } from '../entries/hash-table.ts';
import type { Ready } from '../writing/encoder.ts';
import type { Writer } from '../writing/writer.ts';

/** The wait after a failed refresh starts at `refreshAfter`, kept within these, and doubles. */
const FIRST_BACKOFF_MS = { min: 100, max: 1000 };
const MAX_BACKOFF_MS = 60_000;

/** The loading of a key. */
export interface Load<K, V> {
  readonly key: K;
  readonly flight: Flight<V | undefined, FetchRules<K, V>>;
  /** If a background refresh began the load: withdraws it, and leaves any other caller be. */
  readonly refresh: { readonly withdrawal: AbortController; readonly afterMs: number } | undefined;
  /** Set if landing does not store the result: a write has overtaken it, the cache has refused it, or has it already. */
  fate?: 'refused' | 'overtaken' | 'stored';
  /** How long the loader took that has ended last, if it was timed. */
  elapsedMs?: number;
  /** The load whose loader has asked for this one. */
  readonly parent: Load<K, V> | undefined;
}

/** Ends a refresh whose result is no longer wanted. It is nobody's failure. */
const OUTDATED = new DOMException('The entry has changed or gone.', 'AbortError');

/** The loads of a cache. Created by its first `fetch` or `poll`. */
export class Loads<K extends Key, V> implements EntryIndex<K> {
  declare private readonly store: Store<K, V>;
  declare private readonly writer: Writer<K, V>;
  /** The loads whose result will be stored. */
  private readonly current = new Map<KeyId, Load<K, V>>();
  /** Also those that a write has overtaken, and that only their callers still want. */
  private readonly all = new Map<Waits, Load<K, V>>();
  /** By slot, for entries whose last refresh failed. */
  private readonly backoffs = new Map<number, { delayMs: number; waited: Stopwatch }>();

  constructor(store: Store<K, V>, writer: Writer<K, V>) {
    this.store = store;
    this.writer = writer;
    store.observe(this);
    writer.onRemoving = (key) => this.overtake(this.current.get(keyId(key)));
    if (store.sharing) store.sharing.leases.onRevoked = writer.onRemoving;
  }

  /** The stored value, or else the loaded one. */
  fetch(
    key: K,
    loader: Loader<K, V, V | undefined>,
    rules: FetchRules<K, V>,
  ): V | Promise<V | undefined> {
    throwIfAborted(rules.signal);
    if (rules.refreshAfterMs !== Infinity) this.writer.lifetimes.recordsAge = true;
    if (rules.force) return this.join(key, loader, rules, this.peek(key, rules)).result;
    const value = rules.isStream
      ? (this.store.open(key, true, unread) as V | undefined)
      : this.store.get(key);
    if (value === undefined) return this.join(key, loader, rules, undefined).result;
    if (rules.refreshAfterMs === Infinity || !this.isStale(key, rules.refreshAfterMs)) return value;
    if (rules.awaitsRefresh) return this.awaitRefresh(key, loader, rules, value);
    this.refreshIfDue(key, loader, rules, value);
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
    if (previous === undefined) this.current.get(id)?.refresh?.withdrawal.abort(OUTDATED);
    const load = this.current.get(id) ?? this.register(key, undefined);
    const result = load.flight.join(rules, this.work(load, loader, rules, previous), () =>
      noteWait(loader),
    );
    const { stored } = this.store.entries;
    if (rules.isStream || stored === undefined) return { load, result };
    // The load may be one that `fetchStream` has begun.
    return {
      load,
      result: result.then((value) => (value instanceof Body ? stored.valueOfBody(value) : value)),
    };
  }

  /** Lets a `deleteWhere` win over the loads that it would have matched. */
  overtakeWhere({ accepts, tag, limit }: Selection<K>): void {
    if (limit === 0) return;
    for (const load of [...this.current.values()]) {
      const hasTag = tag === undefined || load.flight.rules.some(({ tags }) => tags?.includes(tag));
      if (hasTag && accepts(load.key)) this.overtake(load);
    }
  }

  /** Aborts every load. */
  close(): void {
    const reason = closedDuringLoad();
    for (const { flight, refresh } of this.all.values()) {
      refresh?.withdrawal.abort(OUTDATED);
      flight.abort(reason);
    }
  }

  onPut(slot: number, key: K): void {
    this.backoffs.delete(slot);
    if (this.current.size > 0) this.overtake(this.current.get(keyId(key)));
  }

  onRemove(slot: number): void {
    this.backoffs.delete(slot);
  }

  onMove(from: number): void {
    this.backoffs.delete(from);
  }

  onClear(): void {
    this.backoffs.clear();
    for (const load of this.current.values()) this.overtake(load);
  }

  private peek(key: K, { isStream }: FetchRules<K, V>): V | undefined {
    return isStream ? (this.store.open(key, false, unread) as V | undefined) : this.store.peek(key);
  }

  private overtake(load: Load<K, V> | undefined): void {
    if (load === undefined) return;
    this.current.delete(keyId(load.key));
    load.fate = 'overtaken';
    this.store.sharing?.leases.wakeWaiters(load.key);
    const { refresh } = load;
    // Aborting runs the user's listeners, which must not happen in the middle of a write.
    if (refresh !== undefined) this.store.afterwards(() => refresh.withdrawal.abort(OUTDATED));
  }

  private awaitRefresh(
    key: K,
    loader: Loader<K, V, V | undefined>,
    rules: FetchRules<K, V>,
    value: V,
  ): Promise<V | undefined> {
    return this.join(key, loader, rules, value).result.catch((error: unknown) => {
      if (!fallsBack(error, rules)) throw error;
      this.store.report(error);
      return value;
    });
  }

  private refreshIfDue(
    key: K,
    loader: Loader<K, V, V | undefined>,
    rules: FetchRules<K, V>,
    value: V,
  ): void {
    const backoff = this.backoffs.get(this.store.entries.slotOf(key));
    if (backoff !== undefined && backoff.waited.read() < backoff.delayMs) return;
    const current = this.current.get(keyId(key));
    if (current === undefined) return this.refresh(key, loader, rules, value);
    // An entry whose deadline keeps moving would otherwise stay stale behind a hung load for ever.
    const limitMs = rules.timeoutMs === Infinity ? REFRESH_OVERDUE_MS : rules.timeoutMs;
    if (current.flight.runningMs <= limitMs) return;
    current.flight.retry(
      { ...rules, background: true },
      this.work(current, loader, { ...rules, background: true }, value),
    );
  }

  private isStale(key: K, refreshAfterMs: number): boolean {
    const store = this.store;
    const slot = store.entries.slotOf(key);
    if (slot === ABSENT) return false;
    // An entry of unknown age counts as the oldest that it could be.
    const createdAt = store.createdAt(slot);
    const ageMs = store.settings.clock() - (Number.isNaN(createdAt) ? store.emptyAt : createdAt);
    // One from the future was stored before the clock went back, and could be of any age.
    return !(ageMs >= 0 && ageMs < refreshAfterMs);
  }

  private refresh(
    key: K,
    loader: Loader<K, V, V | undefined>,
    rules: FetchRules<K, V>,
    value: V,
  ): void {
    const withdrawal = new AbortController();
    const load = this.register(key, { withdrawal, afterMs: rules.refreshAfterMs });
    const unattended = { ...rules, signal: withdrawal.signal, background: true };
    load.flight
      .join(unattended, this.work(load, loader, unattended, value))
      .catch((error: unknown) => {
        if (error !== OUTDATED) this.store.report(error);
      });
  }

  private register(key: K, refresh: Load<K, V>['refresh']): Load<K, V> {
    const copy = copyKey(key);
    const flight = new Flight<V | undefined, FetchRules<K, V>>(copy, {
      onLanding: (landing) => this.land(load, landing),
      onFailure: () => this.store.count('loadFailures'),
      onOverdue: () => this.store.sharing?.leases.markOverdue(copy),
    });
    const asker = this.store.sharing && refresh === undefined ? Waits.current() : undefined;
    const load: Load<K, V> = { key: copy, flight, refresh, parent: asker && this.all.get(asker) };
    this.current.set(keyId(key), load);
    this.all.set(flight.waits, load);
    return load;
  }

  /** Every loader is called here. */
  private work(
    load: Load<K, V>,
    loader: Loader<K, V, V | undefined>,
    rules: FetchRules<K, V>,
    previous: V | undefined,
  ): Work<V | undefined> {
    const store = this.store;
    const { key } = load;
    return (signal) => {
      const run = (): ReturnType<typeof loader> => {
        store.count('loads');
        const call = (): ReturnType<typeof loader> =>
          loader({ key: copyKey(key), signal, previous });
        const costed = rules.isTimed ? (): Promise<V | undefined> => timed(load, call) : call;
        const end = store.span('load');
        const result = end ? traceLoad(end, signal, costed) : costed();
        const { storedForm } = store.encoder;
        return storedForm ? Promise.resolve(result).then(storedForm) : result;
      };
      if (store.sharing === undefined) return run();
      return store.sharing.load({
        ...{ key, rules, signal, ancestors: ancestorsOf(load), load: run },
        isOvertaken: () => load.fate !== undefined,
        isSuperseded: () => load.fate === 'overtaken',
        peek: () => this.peek(key, rules),
        prepare: (value) =>
          this.storing(load, this.writer.ready(key, value, withCost(rules, load))),
        onWait: () => noteWait(loader),
        onRefused: (error) => this.refuse(load, error),
        onAnswered: () => {
          this.forget(load);
          load.fate ??= 'stored';
        },
        onRelieved: () => store.afterwards(() => this.relieve(load, rules)),
      });
    };
  }

  private relieve({ key, flight, fate }: Load<K, V>, rules: FetchRules<K, V>): void {
    // An entry that was there when the load began is no answer to it.
    const value = fate === 'overtaken' && !this.store.isClosed ? this.peek(key, rules) : undefined;
    if (value !== undefined) flight.answer(value, rules);
  }

  private forget(load: Load<K, V>): void {
    if (this.current.get(keyId(load.key)) === load) this.current.delete(keyId(load.key));
  }

  /** A shared cache stores a result before it lands, since that may take a wait. */
  private storing(load: Load<K, V>, ready: Ready): Ready {
    const store = (): void => {
      if (load.fate !== undefined) return;
      this.current.delete(keyId(load.key));
      load.fate = 'stored';
      ready.store();
    };
    return { ...ready, store };
  }

  /** Every other result is stored here. */
  private land(load: Load<K, V>, landing: Landing<V | undefined, FetchRules<K, V>>): void {
    const { key, fate } = load;
    this.all.delete(load.flight.waits);
    // The callers open a stream's blob before this turn ends, whether or not it is stored.
    const discard =
      landing.state === 'loaded' && landing.value instanceof Body && landing.value.discard;
    if (discard) this.store.engine.storage?.timers.nextTurn(discard);
    if (fate === 'overtaken' || fate === 'stored') return;
    this.forget(load);
    // First, so that an `error` listener that fetches finds the wait in place. Storing ends it.
    if (load.refresh !== undefined && landing.state !== 'abandoned')
      this.backOff(key, load.refresh.afterMs);
    if (fate === 'refused' || landing.state !== 'loaded' || landing.value === undefined) return;
    try {
      this.writer.set(key, landing.value, withCost(landing.rules, load));
    } catch (error) {
      this.refuse(load, error);
    }
  }

  /** The callers get their value even if the cache cannot take it. */
  private refuse(load: Load<K, V>, error: unknown): void {
    load.fate = 'refused';
    this.store.report(notCached(load.key, error));
  }

  private backOff(key: K, refreshAfterMs: number): void {
    const slot = this.store.entries.slotOf(key);
    if (slot === ABSENT) return;
    const firstMs = Math.min(Math.max(refreshAfterMs, FIRST_BACKOFF_MS.min), FIRST_BACKOFF_MS.max);
    const lastMs = this.backoffs.get(slot)?.delayMs;
    const delayMs = lastMs === undefined ? firstMs : Math.min(2 * lastMs, MAX_BACKOFF_MS);
    this.backoffs.set(slot, { delayMs, waited: new Stopwatch(this.store.settings.clock) });
  }
}

function unread(body: Body): Body {
  return body;
}

async function timed<K, V, Result>(load: Load<K, V>, call: () => Result): Promise<Awaited<Result>> {
  const startedAt = steadyNow();
  const result = await call();
  load.elapsedMs = elapsedSince(startedAt);
  return result;
}

function withCost<K, V>(rules: FetchRules<K, V>, { elapsedMs }: Load<K, V>): FetchRules<K, V> {
  return rules.isTimed ? { ...rules, cost: elapsedMs } : rules;
}

function ancestorsOf<K, V>({ parent }: Load<K, V>): K[] {
  const keys: K[] = [];
  for (let load = parent; load !== undefined; load = load.parent) keys.push(load.key);
  return keys;
}

/** The error to report for a result that could not be stored. */
export function notCached(key: Key, cause: unknown): unknown {
  if (!(cause instanceof CacheError)) return cause;
  const message = `The value loaded for ${show(key)} was returned, but not cached. ${cause.message}`;
  return new CacheError(cause.code, message, { cause });
}
