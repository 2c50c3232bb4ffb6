// `fetch` across a fleet. Callers on one node share a flight, and the flights of all nodes compete
// for a lease in Redis. Its holder loads and renews it; the others check again until there is a value
// or the lease has run out. Once a caller on any node has timed out, the next claim shares the lease.

import { fallsBack, type FetchRules } from '../../contract/entry-options.ts';
import { noteWait } from '../../contract/functions.ts';
import { closedDuringLoad } from '../../contract/errors.ts';
import { copyKey } from '../../contract/key.ts';
import type { TierAccess } from '../../contract/tier-access.ts';
import { Cache, type Key, type Loader } from '../../index.ts';
import { onAbort, throwIfAborted } from '../../runtime/abort.ts';
import { deferred } from '../../runtime/deferred.ts';
import { traceLoad } from '../../runtime/diagnostics.ts';
import {
  backgroundTrustMs,
  Flight,
  REFRESH_OVERDUE_MS,
  superseded,
  waitsForItself,
} from '../../runtime/flight.ts';
import { elapsedSince, steadyNow } from '../../runtime/steady-time.ts';
import { startTimer } from '../../runtime/timer.ts';
import type { ChangeListener } from '../local/tickets.ts';
import type { Place } from '../server/keyspace.ts';
import type { Claim, Lease, Staleness } from '../server/remote.ts';
import type { HeldLease } from './held-lease.ts';
import { LeaseWait, noteHolder } from './lease-wait.ts';
import type { LoadStore } from './load-store.ts';

/** How long a node leaves a stale value alone after it has tried to refresh it. */
const REFRESH_RETRY_MS = 1000;

/** A key whose age is forgotten costs one more request to Redis. */
const AGES_KEPT = 100_000;

/** A load joins only its own kind: another may end with the value that Redis has. */
const FLIGHT_KINDS = ['any', 'fresh', 'forced'] as const;

/** A flight that new callers may join. */
interface Joinable {
  readonly flight: Flight<unknown>;
  readonly shard: number;
  /** The value that it is refreshing for callers who wait, once it has seen that. */
  stale?: unknown;
}

/** One call of `fetch`. */
export interface Request {
  readonly place: Place;
  readonly loader: Loader;
  readonly rules: FetchRules<Key, unknown>;
}

/** The loads of one node. */
export class FleetLoads implements ChangeListener {
  readonly counts = { loads: 0, loadFailures: 0 };

  readonly #store: LoadStore;
  readonly #access: TierAccess<unknown>;
  /** The flights that new callers may join, by {@link flightName}. */
  readonly #current = new Map<string, Joinable>();
  /** The flights in the background, by id. */
  readonly #refreshes = new Map<string, Flight<unknown>>();
  readonly #all = new Set<Flight<unknown>>();
  /** The leases of the loaders that are running, by id. */
  readonly #held = new Map<string, Set<HeldLease>>();
  /** When each value was written, by `steadyNow`. Kept only for `refreshAfter`. */
  readonly #writtenAt = new Cache<string, number>({ maxEntries: AGES_KEPT, policy: 'lru' });
  #isClosed = false;

  constructor(store: LoadStore, access: TierAccess<unknown>) {
    this.#store = store;
    this.#access = access;
  }

  /** The value from Redis or from a loader. There is a `local` copy only if the load is forced, or an awaited refresh. */
  async load(request: Request, local: unknown): Promise<unknown> {
    const { place, rules, loader } = request;
    const kind = rules.force ? 'forced' : rules.awaitsRefresh ? 'fresh' : 'any';
    const name = flightName(place, kind);
    const load = this.#current.get(name) ?? {
      flight: this.#newFlight(place, name),
      shard: place.shard,
    };
    this.#current.set(name, load);
    try {
      return await load.flight.join(
        rules,
        (signal) => this.#obtain(request, load, signal, local),
        () => noteWait(loader),
      );
    } catch (error) {
      const old = load.stale === undefined ? local : load.stale;
      if (kind !== 'fresh' || old === undefined || !fallsBack(error, rules)) throw error;
      this.#report(error);
      return old;
    }
  }

  /** Whether a local copy is older than `refreshAfter`, for all that this node knows. */
  mayBeStale({ place, rules: { refreshAfterMs } }: Request): boolean {
    return (
      refreshAfterMs !== Infinity &&
      steadyNow() - (this.#writtenAt.get(place.id) ?? -Infinity) >= refreshAfterMs
    );
  }

  /** For a key that has a local copy: reloads it in the background if Redis finds it stale. */
  refreshIfStale(request: Request): void {
    this.#noteAge(request, request.rules.refreshAfterMs - REFRESH_RETRY_MS);
    this.#claim(request).then(
      (claim) => claim?.granted && this.#refresh(claim.granted, request, claim.entries[0]?.value),
      (error: unknown) => this.#report(error),
    );
  }

  /** Whoever comes after a change must not be given a value from before it. */
  onChange(place: Place): void {
    if (this.#all.size === 0) return;
    for (const kind of FLIGHT_KINDS) this.#current.delete(flightName(place, kind));
    // The change may be the result of a load that shares the lease.
    for (const held of this.#held.get(place.id) ?? []) held.renew();
  }

  onUnknownChanges(shard: number | undefined): void {
    for (const [name, load] of this.#current)
      if (shard === undefined || load.shard === shard) this.#current.delete(name);
  }

  close(): void {
    this.#isClosed = true;
    const reason = closedDuringLoad();
    for (const flight of this.#all) flight.abort(reason);
  }

  async #obtain(
    request: Request,
    load: Joinable,
    signal: AbortSignal,
    local: unknown,
  ): Promise<unknown> {
    const { place, rules } = request;
    const wait = new LeaseWait();
    let outdated: Staleness['outdated'] = rules.force ? 'any' : undefined;
    let trustedUntil = steadyNow() + backgroundTrustMs(rules.timeoutMs);
    let claim: Claim | undefined;
    try {
      for (;;) {
        claim = await this.#claim(request, outdated);
        const entry = claim?.entries[0];
        if (outdated === 'any') outdated = entry?.writtenAt;
        if (
          entry !== undefined &&
          outdated === undefined &&
          rules.awaitsRefresh &&
          !isFresh(entry.ageMs, rules)
        ) {
          // From here on, as if it were forced.
          [load.stale, outdated] = [entry.value, entry.writtenAt];
          if (!claim?.granted) continue;
        }
        if (entry !== undefined && entry.writtenAt !== outdated) {
          if (claim?.granted) this.#refresh(claim.granted, request, entry.value);
          return entry.value;
        }
        if (claim === undefined || claim.blockers.length === 0) break;
        if (!wait.canOutlast(claim.blockers)) throw waitsForItself(place.key);
        // A forced load may be waiting for a refresh, which can hang unnoticed.
        if (entry !== undefined && steadyNow() >= trustedUntil) {
          trustedUntil = Infinity;
          this.#store.markOverdue(place);
        }
        noteWait(request.loader);
        await wait.pause(signal);
      }
    } finally {
      wait.end();
    }
    const previous = claim === undefined ? local : claim.entries[0]?.value;
    if (claim?.granted) return this.#loadUnder(claim.granted, request, signal, previous);
    // Without a lease the result is not kept, since a write may have overtaken it.
    return this.#callLoader(request, signal, previous);
  }

  async #claim(request: Request, outdated?: Staleness['outdated']): Promise<Claim | undefined> {
    const claim = await this.#store.claim(request.place, request.rules, outdated);
    const ageMs = claim?.entries[0]?.ageMs ?? Infinity;
    if (isFresh(ageMs, request.rules)) this.#noteAge(request, ageMs);
    return claim;
  }

  async #loadUnder(
    lease: Lease,
    request: Request,
    signal: AbortSignal,
    previous: unknown,
  ): Promise<unknown> {
    const { place, rules } = request;
    const held = this.#store.hold(place, lease);
    const stopWatching = onAbort(signal, () => held.release());
    const startedAt = steadyNow();
    try {
      const { value, isOwn } = await this.#firstValue(held, request, signal, previous);
      if (!isOwn || value === undefined || signal.aborted) return value;
      const cost = rules.isTimed ? elapsedSince(startedAt) : rules.cost;
      if (await this.#store.store(place, value, { ...rules, cost }, lease))
        this.#noteAge(request, 0);
      return value;
    } finally {
      stopWatching();
      held.release();
    }
  }

  /** The value of the request's loader, or of another that shares its lease and is faster. */
  async #firstValue(
    held: HeldLease,
    request: Request,
    signal: AbortSignal,
    previous: unknown,
  ): Promise<{ value: unknown; isOwn: boolean }> {
    throwIfAborted(signal);
    const { id } = request.place;
    const loading = new AbortController();
    const aborted = deferred<never>();
    const stopWatching = onAbort(signal, () => {
      aborted.reject(signal.reason);
      loading.abort(signal.reason);
    });
    const forgetHolder = noteHolder(held);
    const holds = (this.#held.get(id) ?? new Set()).add(held);
    this.#held.set(id, holds);
    try {
      const own = this.#callLoader(request, loading.signal, previous);
      const first = await Promise.race([
        own.then((value) => ({ value, isOwn: true })),
        held.sharedValue.then((value) => ({ value, isOwn: false })),
        aborted.promise,
      ]);
      if (!first.isOwn) loading.abort(superseded());
      return first;
    } finally {
      stopWatching();
      forgetHolder();
      holds.delete(held);
      if (holds.size === 0) this.#held.delete(id);
    }
  }

  /** Every loader is called here. */
  async #callLoader(
    { place, loader }: Request,
    signal: AbortSignal,
    previous: unknown,
  ): Promise<unknown> {
    throwIfAborted(signal);
    this.counts.loads++;
    const { span, storedForm } = this.#access;
    const call = (): unknown => loader({ key: copyKey(place.key), signal, previous });
    const end = span('load');
    const value = await (end ? traceLoad(end, signal, call) : call());
    return storedForm ? storedForm(value) : value;
  }

  /** Loads in the background, beside any earlier refresh that has not ended. */
  #refresh(lease: Lease, request: Request, previous: unknown): void {
    const { place, rules } = request;
    if (this.#isClosed) return this.#store.hold(place, lease).release();
    const patience = { timeoutMs: rules.timeoutMs, signal: undefined, background: true };
    const work = (signal: AbortSignal): Promise<unknown> => {
      // Nobody waits for a refresh, so nobody else would notice that it holds the lease for ever.
      const limitMs = rules.timeoutMs === Infinity ? REFRESH_OVERDUE_MS : Infinity;
      const cancel = startTimer(limitMs, () => this.#store.markOverdue(place));
      return this.#loadUnder(lease, request, signal, previous).finally(cancel);
    };
    const earlier = this.#refreshes.get(place.id);
    if (earlier !== undefined) return earlier.retry(patience, work);
    const flight = this.#newFlight(place, place.id);
    this.#refreshes.set(place.id, flight);
    flight.join(patience, work).catch((error: unknown) => this.#report(error));
  }

  #newFlight(place: Place, name: string): Flight<unknown> {
    const flight = new Flight<unknown>(place.key, {
      onLanding: () => {
        if (this.#current.get(name)?.flight === flight) this.#current.delete(name);
        if (this.#refreshes.get(name) === flight) this.#refreshes.delete(name);
        this.#all.delete(flight);
      },
      onFailure: () => this.counts.loadFailures++,
      onOverdue: () => this.#store.markOverdue(place),
    });
    this.#all.add(flight);
    return flight;
  }

  #report(error: unknown): void {
    if (!this.#isClosed) this.#access.report(error);
  }

  #noteAge({ place, rules }: Request, ageMs: number): void {
    if (rules.refreshAfterMs !== Infinity) this.#writtenAt.set(place.id, steadyNow() - ageMs);
  }
}

function flightName({ id }: Place, kind: (typeof FLIGHT_KINDS)[number]): string {
  return `${kind} ${id}`;
}

/** A value from the future could be of any age. */
function isFresh(ageMs: number, { refreshAfterMs }: Request['rules']): boolean {
  return ageMs >= 0 && ageMs < refreshAfterMs;
}
