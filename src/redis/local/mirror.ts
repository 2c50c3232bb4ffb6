// When a local copy may be served, and when a reply may become one.
//
// A node's own changes void no tickets when it meets them in the stream. A request can overtake one
// of them, as when a cluster redirects the change, so a ticket issued while one is under way is void
// from the start.

import { codeOf } from '../../contract/errors.ts';
import type { Cache } from '../../index.ts';
import { steadyNow } from '../../runtime/steady-time.ts';
import { startTimer } from '../../runtime/timer.ts';
import type { Entry } from '../server/entry.ts';
import type { Place } from '../server/keyspace.ts';
import type { Snapshot } from '../server/remote.ts';
import type { ClockWatch } from './clock-watch.ts';
import type { Copies } from './copies.ts';
import type { Follower } from './follower.ts';
import { OwnChanges } from './own-changes.ts';
import type { Ticket, Tickets } from './tickets.ts';

/** What a {@link Mirror} works with. */
export interface MirrorParts {
  readonly cache: Cache;
  readonly copies: Copies;
  readonly tickets: Tickets;
  readonly follower: Follower;
  readonly clock: ClockWatch;
  readonly report: (error: unknown) => void;
  readonly maxStaleMs: number;
  readonly timeoutMs: number;
}

/** One request's tickets, and when it was made. */
interface PendingRequest {
  readonly shard: number;
  readonly tickets: readonly Ticket[];
  readonly sentAt: number;
}

/** The user's cache, as a mirror of Redis. */
export class Mirror {
  readonly #parts: MirrorParts;
  readonly #own: OwnChanges;

  constructor(parts: MirrorParts) {
    this.#parts = parts;
    this.#own = new OwnChanges(parts.maxStaleMs);
  }

  /** The local value, if there is one and it may be served. */
  get(place: Place): unknown {
    return this.#ifOurs(this.#mayServe(place) ? this.#parts.cache.get(place.key) : undefined);
  }

  /** Like `get`, for the lifetime. */
  remainingTtl(place: Place): number | undefined {
    const { cache } = this.#parts;
    return this.#ifOurs(this.#mayServe(place) ? cache.remainingTtl(place.key) : undefined);
  }

  /** Makes a request about `places`, all of one shard, and keeps copies of what it brings. */
  async read<T extends Snapshot>(places: readonly Place[], request: () => Promise<T>): Promise<T> {
    const { copies, follower } = this.#parts;
    const pending = this.#begin(places);
    let keeping: Promise<unknown> | undefined;
    try {
      const snapshot = await request();
      const keep = (): Promise<void> => this.#keep(pending, snapshot);
      // The caller has its answer, and waits neither for the stream nor for other processes.
      if (copies.isReadyFor(pending.shard, snapshot.position)) keeping = keep();
      else if (snapshot.entries.some(Boolean))
        keeping = follower
          .catchUpWith(pending.shard)
          .then((isThere) => (isThere ? keep() : undefined));
      return snapshot;
    } finally {
      void Promise.resolve(keeping).then(() => this.#end(pending));
    }
  }

  /** Like `read`, for a request that changes `places`. From this call on, no old copy is served. */
  async change<T extends Snapshot>(
    places: readonly Place[],
    request: () => Promise<T>,
  ): Promise<T> {
    const { copies, tickets } = this.#parts;
    tickets.void(places);
    copies.beforeChange(places);
    const pending = this.#begin(places);
    const end = this.#own.begin(places);
    let isApplied = !copies.lagsStream;
    try {
      const snapshot = await request();
      if (!copies.lagsStream) void this.#keep(pending, snapshot);
      else
        isApplied = await this.#afterStream([pending.shard], () => this.#keep(pending, snapshot));
      return snapshot;
    } finally {
      end(isApplied);
      this.#end(pending);
    }
  }

  /** Like `change`, for every key. */
  async changeAll(shards: readonly number[], request: () => Promise<unknown>): Promise<void> {
    const { copies, tickets } = this.#parts;
    tickets.voidAll(undefined);
    copies.beforeChange(undefined);
    const end = this.#own.begin(undefined);
    let isApplied = !copies.lagsStream;
    try {
      await request();
      // Also without a lag, since the node would otherwise hear of it later, and drop newer copies.
      isApplied = (await this.#afterStream(shards)) || isApplied;
    } finally {
      end(isApplied);
    }
  }

  /** Lets no request that is under way leave a copy. */
  voidRequests(): void {
    this.#parts.tickets.voidAll(undefined);
  }

  #mayServe(place: Place): boolean {
    const caughtUpAt = this.#parts.follower.caughtUpAt(place.shard);
    return this.#isCurrent(place.shard) && !this.#own.outdates(place, caughtUpAt);
  }

  /** Asked after reading the cache, since another process may take that over at any time. */
  #ifOurs<T>(found: T | undefined): T | undefined {
    return found !== undefined && this.#parts.copies.areOurs ? found : undefined;
  }

  #isCurrent(shard: number): boolean {
    const { clock, follower, maxStaleMs } = this.#parts;
    return clock.now() - follower.caughtUpAt(shard) < maxStaleMs;
  }

  #begin(places: readonly Place[]): PendingRequest {
    const { tickets } = this.#parts;
    return {
      shard: places[0].shard,
      tickets: places.map((place) => tickets.issue(place, !this.#own.isUnderWay(place))),
      sentAt: steadyNow(),
    };
  }

  #end({ tickets }: PendingRequest): void {
    for (const ticket of tickets) this.#parts.tickets.withdraw(ticket);
  }

  /** Catches up with `shards` and then does `last`, or gives up at the timeout. Says if it caught up. */
  #afterStream(shards: readonly number[], last?: () => Promise<void>): Promise<boolean> {
    const { follower, timeoutMs } = this.#parts;
    return new Promise((resolve) => {
      const cancel = startTimer(timeoutMs, () => resolve(false), true);
      void Promise.all(shards.map((shard) => follower.catchUpWith(shard))).then(async (results) => {
        const isThere = results.every(Boolean);
        if (isThere) await last?.();
        cancel();
        resolve(isThere);
      });
    });
  }

  /** Never rejects. Where the copies do not lag the stream, it is done when it returns. */
  async #keep(
    { shard, tickets, sentAt }: PendingRequest,
    { position, entries }: Snapshot,
  ): Promise<void> {
    const { copies, follower } = this.#parts;
    const isWanted = (entry: Entry | undefined, i: number): entry is Entry =>
      entry !== undefined && !entry.idles && tickets[i].isWhole;
    try {
      if (follower.isStopped || !entries.some(isWanted) || !this.#isCurrent(shard)) return;
      await copies.keep(shard, position, () => {
        entries.forEach((entry, i) => isWanted(entry, i) && this.#store(tickets[i], entry, sentAt));
      });
    } catch (error) {
      this.#report(error);
    }
  }

  #store({ place }: Ticket, entry: Entry, sentAt: number): void {
    const { cache, copies } = this.#parts;
    const { ttlMs, tags, cost } = entry;
    // Counted from the request, so that the copy never outlives the original.
    const ttl = ttlMs - (steadyNow() - sentAt);
    try {
      // By now a caller may have changed the object, which other processes would then be given.
      const value = copies.lagsStream ? entry.decode() : entry.value;
      cache.set(place.key, value, { ttl, idle: Infinity, tags, cost });
    } catch (error) {
      this.#report(error);
    }
  }

  #report(error: unknown): void {
    // A value for which the local cache has no room is simply read from Redis each time.
    const isHarmless = ['ERR_CACHE_TOO_LARGE', 'ERR_CACHE_FULL', 'ERR_CACHE_CLOSED'];
    if (!isHarmless.includes(codeOf(error) ?? '')) this.#parts.report(error);
  }
}
