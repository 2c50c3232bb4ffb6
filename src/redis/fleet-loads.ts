// `fetch` across a fleet. Callers on one node share a flight, and the flights of all nodes compete
// for a lease in Redis. Its holder loads and renews it; the others look again until there is a value
// or the lease has run out.

import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { FetchRules } from '../contract/entry-options.ts';
import { closedDuringLoad, codeOf } from '../contract/errors.ts';
import { Flight, type Patience } from '../runtime/flight.ts';
import { Cache, type Key, type Loader } from '../index.ts';
import { copyKey } from '../contract/key.ts';
import { startTimer } from '../runtime/timer.ts';
import { warn } from '../runtime/warnings.ts';
import { prepare } from './entry.ts';
import type { Place } from './keyspace.ts';
import type { Mirror } from './mirror.ts';
import type { Claim, Lease, Remote } from './remote.ts';

/** The wait for another node's load starts short, and doubles up to the longest. */
const POLL_MS = { first: 5, longest: 100 };

/** Renewing this often lets two renewals fail without losing the lease. */
const RENEWALS_PER_LEASE = 3;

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
  readonly #all = new Set<Flight<unknown>>();
  /** When each value was written, by this machine's clock. Kept only for `refreshAfter`. */
  readonly #writtenAt = new Cache<string, number>({ maxEntries: AGES_KEPT, policy: 'lru' });
  #isClosed = false;

  constructor(remote: Remote, mirror: Mirror, leaseMs: number) {
    this.#remote = remote;
    this.#mirror = mirror;
    this.#leaseMs = leaseMs;
    // Whoever comes after a change must not be given a value from before it.
    mirror.onChange = (id, shard) => {
      if (id !== undefined) this.#current.delete(id);
      else
        for (const [each, load] of this.#current)
          if (load.shard === shard) this.#current.delete(each);
    };
  }

  /** The value from Redis or from a loader, for a key that has no local copy. */
  load(request: Request): Promise<unknown> {
    const { id, shard } = request.place;
    const current = this.#current.get(id);
    if (current !== undefined) return current.flight.join(request.rules);
    const flight = this.#newFlight(request.place);
    this.#current.set(id, { flight, shard });
    return fly(flight, request.rules, (signal) => this.#obtain(request, signal));
  }

  /** For a key that has a local copy: reloads it in the background if it may be stale. */
  refreshIfStale(request: Request): void {
    const { place, rules } = request;
    if (rules.refreshAfterMs === Infinity) return;
    if (Date.now() - (this.#writtenAt.get(place.id) ?? -Infinity) < rules.refreshAfterMs) return;
    this.#noteAge(request, rules.refreshAfterMs - REFRESH_RETRY_MS);
    this.#inBackground(request, async (signal) => {
      const lease = this.#newLease();
      const claim = await this.#claim(request, lease);
      if (claim?.isGranted) await this.#loadUnder(lease, request, signal, claim.entries[0]?.value);
    });
  }

  close(): void {
    this.#isClosed = true;
    const reason = closedDuringLoad();
    for (const flight of this.#all) flight.abort(reason);
  }

  async #obtain(request: Request, signal: AbortSignal): Promise<unknown> {
    const lease = this.#newLease();
    for (let delayMs = POLL_MS.first; ; delayMs = Math.min(2 * delayMs, POLL_MS.longest)) {
      const claim = await this.#claim(request, lease);
      // In an outage the result is not kept, since no change to it would be heard of.
      if (claim === undefined) return this.#callLoader(request, signal, undefined);
      const stored = claim.entries[0]?.value;
      const load = (each: AbortSignal): Promise<unknown> =>
        this.#loadUnder(lease, request, each, stored);
      if (claim.isGranted && stored === undefined) return load(signal);
      if (claim.isGranted) this.#inBackground(request, load);
      if (stored !== undefined) return stored;
      await sleep(delayMs, undefined, { signal });
    }
  }

  /** Resolves to `undefined` if Redis is unavailable. */
  async #claim(request: Request, lease: Lease): Promise<Claim | undefined> {
    const { place, rules } = request;
    try {
      const claim = await this.#mirror.copying([place], () =>
        this.#remote.claim(place, lease, rules.refreshAfterMs, rules.tags),
      );
      const ageMs = claim.entries[0]?.ageMs ?? Infinity;
      if (ageMs < rules.refreshAfterMs) this.#noteAge(request, ageMs);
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
    const release = this.#hold(request.place, lease);
    signal.addEventListener('abort', release);
    try {
      const value = await this.#callLoader(request, signal, previous);
      if (value !== undefined && !signal.aborted) await this.#store(lease, request, value);
      return value;
    } finally {
      signal.removeEventListener('abort', release);
      release();
    }
  }

  /** Renews a lease until the function that it returns gives the lease up. */
  #hold(place: Place, lease: Lease): () => void {
    // A lease that cannot be renewed or given up runs out, which is what leases are for.
    const setTo = (ms: number): void =>
      void this.#remote.renew(place, { ...lease, ms }).catch(() => undefined);
    const renewLater = (): (() => void) =>
      startTimer(lease.ms / RENEWALS_PER_LEASE, () => {
        setTo(lease.ms);
        cancel = renewLater();
      });
    let cancel = renewLater();
    return () => {
      cancel();
      setTo(0);
    };
  }

  async #callLoader(
    { place, loader }: Request,
    signal: AbortSignal,
    previous: unknown,
  ): Promise<unknown> {
    signal.throwIfAborted();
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
      warn(error);
    }
  }

  #inBackground({ place, rules }: Request, work: (signal: AbortSignal) => Promise<unknown>): void {
    if (this.#isClosed) return;
    const patience = { timeoutMs: rules.timeoutMs, signal: undefined, background: true };
    fly(this.#newFlight(place), patience, work).catch((error: unknown) => {
      if (!this.#isClosed) warn(error);
    });
  }

  #newFlight({ key, id }: Place): Flight<unknown> {
    const flight = new Flight(key, (landing) => {
      if (this.#current.get(id)?.flight === flight) this.#current.delete(id);
      if (landing === 'failed') this.counts.loadFailures++;
      this.#all.delete(flight);
    });
    this.#all.add(flight);
    return flight;
  }

  #newLease(): Lease {
    return { name: randomUUID(), ms: this.#leaseMs };
  }

  #noteAge({ place, rules }: Request, ageMs: number): void {
    if (rules.refreshAfterMs !== Infinity) this.#writtenAt.set(place.id, Date.now() - ageMs);
  }
}

function fly(
  flight: Flight<unknown>,
  patience: Patience,
  work: (signal: AbortSignal) => Promise<unknown>,
): Promise<unknown> {
  const result = flight.join(patience);
  flight.start(work);
  return result;
}
