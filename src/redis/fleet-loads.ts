// `fetch` across a fleet. Callers on one node share a flight, and the flights of all nodes compete
// for a lease in Redis. Its holder loads and renews it; the others look again until there is a value
// or the lease has run out. Once a caller on any node has timed out, the next claim shares the lease.

import { randomUUID } from 'node:crypto';
import { onAbort, throwIfAborted } from '../runtime/abort.ts';
import { deferred } from '../runtime/deferred.ts';
import type { FetchRules } from '../contract/entry-options.ts';
import { closedDuringLoad, codeOf } from '../contract/errors.ts';
import { Flight, REFRESH_OVERDUE_MS, superseded } from '../runtime/flight.ts';
import { Cache, type Key, type Loader } from '../index.ts';
import { copyKey } from '../contract/key.ts';
import { realClearTimeout, realSetTimeout } from '../runtime/real-time.ts';
import { steadyNow } from '../runtime/steady-time.ts';
import { startTimer } from '../runtime/timer.ts';
import { prepare } from './entry.ts';
import { HeldLease } from './held-lease.ts';
import type { Place } from './keyspace.ts';
import type { Mirror } from './mirror.ts';
import type { Claim, Lease, Remote } from './remote.ts';

/** The wait for another node's load starts short, and doubles up to the longest. */
const POLL_MS = { first: 5, longest: 100 };

/** How long a node leaves a stale value alone after it has tried to refresh it. */
const REFRESH_RETRY_MS = 1000;

/** A key whose age is forgotten costs one more look at Redis. */
const AGES_KEPT = 100_000;

/** One call of `fetch`. */
export interface Request {
  readonly place: Place;
  readonly loader: Loader;
  readonly rules: FetchRules<Key, unknown>;
}

/** The loads of one node. */
export class FleetLoads {
  readonly counts = { loads: 0, loadFailures: 0 };

  readonly #remote: Remote;
  readonly #mirror: Mirror;
  readonly #leaseMs: number;
  /** The flights that new callers may join, by id. */
  readonly #current = new Map<string, { flight: Flight<unknown>; shard: number }>();
  /** The flights in the background, by id. */
  readonly #refreshes = new Map<string, Flight<unknown>>();
  readonly #all = new Set<Flight<unknown>>();
  /** The leases of the loaders that are running, by id. */
  readonly #held = new Map<string, Set<HeldLease>>();
  /** When each value was written, by `steadyNow`. Kept only for `refreshAfter`. */
  readonly #writtenAt = new Cache<string, number>({ maxEntries: AGES_KEPT, policy: 'lru' });
  #isClosed = false;

  constructor(remote: Remote, mirror: Mirror, leaseMs: number) {
    this.#remote = remote;
    this.#mirror = mirror;
    this.#leaseMs = leaseMs;
    mirror.onChange = (id, shard) => this.#noteChange(id, shard);
  }

  /** The value from Redis or from a loader, for a key that has no local copy. */
  load(request: Request): Promise<unknown> {
    const { id, shard } = request.place;
    const flight = this.#current.get(id)?.flight ?? this.#newFlight(request.place);
    this.#current.set(id, { flight, shard });
    return flight.join(request.rules, (signal) => this.#obtain(request, signal));
  }

  /** For a key that has a local copy: reloads it in the background if it may be stale. */
  refreshIfStale(request: Request): void {
    const { place, rules } = request;
    if (rules.refreshAfterMs === Infinity) return;
    if (steadyNow() - (this.#writtenAt.get(place.id) ?? -Infinity) < rules.refreshAfterMs) return;
    this.#noteAge(request, rules.refreshAfterMs - REFRESH_RETRY_MS);
    this.#claim(request).then(
      (claim) => claim?.granted && this.#refresh(claim.granted, request, claim.entries[0]?.value),
      (error: unknown) => this.#report(error),
    );
  }

  close(): void {
    this.#isClosed = true;
    const reason = closedDuringLoad();
    for (const flight of this.#all) flight.abort(reason);
  }

  #noteChange(id: string | undefined, shard: number): void {
    // Whoever comes after a change must not be given a value from before it.
    if (id === undefined) {
      for (const [each, load] of this.#current)
        if (load.shard === shard) this.#current.delete(each);
      return;
    }
    this.#current.delete(id);
    // The change may be the result of a load that shares the lease.
    for (const held of this.#held.get(id) ?? []) held.renew();
  }

  async #obtain(request: Request, signal: AbortSignal): Promise<unknown> {
    for (let delayMs = POLL_MS.first; ; delayMs = Math.min(2 * delayMs, POLL_MS.longest)) {
      const claim = await this.#claim(request);
      // In an outage the result is not kept, since no change to it would be heard of.
      if (claim === undefined) return this.#callLoader(request, signal, undefined);
      const { granted } = claim;
      const stored = claim.entries[0]?.value;
      if (granted && stored === undefined) return this.#loadUnder(granted, request, signal, stored);
      if (granted) this.#refresh(granted, request, stored);
      if (stored !== undefined) return stored;
      await pause(delayMs, signal);
    }
  }

  /** Resolves to `undefined` if Redis is unavailable. */
  async #claim(request: Request): Promise<Claim | undefined> {
    const { place, rules } = request;
    const lease = { name: randomUUID(), ms: this.#leaseMs };
    try {
      const claim = await this.#mirror.copying([place], () =>
        this.#remote.claim(place, lease, rules.refreshAfterMs, rules.tags),
      );
      const ageMs = claim.entries[0]?.ageMs ?? Infinity;
      if (ageMs >= 0 && ageMs < rules.refreshAfterMs) this.#noteAge(request, ageMs);
      return claim;
    } catch (error) {
      if (codeOf(error) === 'ERR_CACHE_UNAVAILABLE') return undefined;
      throw error;
    }
  }

  async #loadUnder(
    lease: Lease,
    request: Request,
    signal: AbortSignal,
    previous: unknown,
  ): Promise<unknown> {
    const held = new HeldLease(this.#remote, request.place, lease);
    const stopWatching = onAbort(signal, () => held.release());
    try {
      const { value, isOwn } = await this.#firstValue(held, request, signal, previous);
      if (isOwn && value !== undefined && !signal.aborted) await this.#store(lease, request, value);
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
      holds.delete(held);
      if (holds.size === 0) this.#held.delete(id);
    }
  }

  async #callLoader(
    { place, loader }: Request,
    signal: AbortSignal,
    previous: unknown,
  ): Promise<unknown> {
    throwIfAborted(signal);
    this.counts.loads++;
    return await loader({ key: copyKey(place.key), signal, previous });
  }

  /** The callers get their value even if Redis cannot take it. */
  async #store(lease: Lease, request: Request, value: unknown): Promise<void> {
    const { place, rules } = request;
    try {
      const write = prepare(place, value, rules, this.#remote.codec);
      this.#remote.assertAvailable(place.shard);
      this.#mirror.drop([place]);
      await this.#mirror.changing([place], () =>
        this.#mirror.copying([place], () => this.#remote.write([write], rules, lease.name)),
      );
      this.#noteAge(request, 0);
    } catch (error) {
      this.#mirror.report(error);
    }
  }

  /** Loads in the background, beside any earlier refresh that has not ended. */
  #refresh(lease: Lease, request: Request, previous: unknown): void {
    if (this.#isClosed)
      return void this.#remote.release(request.place, lease).catch(() => undefined);
    const { place, rules } = request;
    const patience = { timeoutMs: rules.timeoutMs, signal: undefined, background: true };
    const work = (signal: AbortSignal): Promise<unknown> => {
      // Nobody waits for a refresh, so nobody else would notice that it holds the lease for ever.
      const limitMs = rules.timeoutMs === Infinity ? REFRESH_OVERDUE_MS : Infinity;
      const cancel = startTimer(limitMs, () => this.#markOverdue(place));
      return this.#loadUnder(lease, request, signal, previous).finally(cancel);
    };
    const earlier = this.#refreshes.get(place.id);
    if (earlier !== undefined) return earlier.retry(patience, work);
    const flight = this.#newFlight(place);
    this.#refreshes.set(place.id, flight);
    flight.join(patience, work).catch((error: unknown) => this.#report(error));
  }

  #newFlight(place: Place): Flight<unknown> {
    const { key, id } = place;
    const flight = new Flight<unknown>(key, {
      onLanding: () => {
        if (this.#current.get(id)?.flight === flight) this.#current.delete(id);
        if (this.#refreshes.get(id) === flight) this.#refreshes.delete(id);
        this.#all.delete(flight);
      },
      onFailure: () => this.counts.loadFailures++,
      onOverdue: () => this.#markOverdue(place),
    });
    this.#all.add(flight);
    return flight;
  }

  #markOverdue(place: Place): void {
    // If Redis is away, the next caller loads without a lease.
    this.#remote.markOverdue(place).catch(() => undefined);
  }

  #report(error: unknown): void {
    if (!this.#isClosed) this.#mirror.report(error);
  }

  #noteAge({ place, rules }: Request, ageMs: number): void {
    if (rules.refreshAfterMs !== Infinity) this.#writtenAt.set(place.id, steadyNow() - ageMs);
  }
}

/** In real time, since a test's fake time does not pass for the node that is waited for. */
async function pause(ms: number, signal: AbortSignal): Promise<void> {
  throwIfAborted(signal);
  const over = deferred();
  const timer = realSetTimeout(over.resolve, ms);
  const stopWatching = onAbort(signal, over.resolve);
  await over.promise;
  realClearTimeout(timer);
  stopWatching();
  throwIfAborted(signal);
}
