// The local copies, and the rule that keeps them true.
//
// A copy made from a reply could be stale on arrival, if the change that outdates it has been heard
// of already. So each request holds a ticket for each of its keys, any change to a key voids its
// tickets, and only a request whose ticket is whole may leave a copy.
//
// A node ignores its own changes in the stream. A request can overtake one of them, as when a
// cluster redirects the change, so a ticket issued while one is under way is void from the start.

import { steadyNow } from '../runtime/steady-time.ts';
import { codeOf } from '../contract/errors.ts';
import type { Cache, Key } from '../index.ts';
import { TIER } from '../contract/tier-access.ts';
import type { Entry } from './entry.ts';
import type { Keyspace, Place } from './keyspace.ts';
import type { Snapshot } from './remote.ts';

/** What is known of one shard's stream. */
export class Progress {
  /** The last change that has been applied. */
  position: string | undefined;
  /** When the last complete catching up began, by `steadyNow`. */
  caughtUpAt = -Infinity;
  /** Later positions that copies were made at. If the stream lacks one, Redis has lost writes. */
  readonly awaited = new Set<string>();
}

interface Ticket {
  readonly shard: number;
  isWhole: boolean;
}

/** The user's cache, as a mirror of Redis. */
export class Mirror {
  readonly progress: readonly Progress[];
  /** Told of each key that changes, or with `undefined` of a whole shard. */
  onChange: ((id: string | undefined, shard: number) => void) | undefined;

  readonly #cache: Cache;
  readonly #keyspace: Keyspace;
  readonly #maxStaleMs: number;
  readonly #tickets = new Map<string, Set<Ticket>>();
  /** How many of this node's changes to each key are under way. */
  readonly #changes = new Map<string, number>();
  #isStopped = false;

  constructor(cache: Cache, keyspace: Keyspace, maxStaleMs: number) {
    this.#cache = cache;
    this.#keyspace = keyspace;
    this.#maxStaleMs = maxStaleMs;
    this.progress = keyspace.shards.map(() => new Progress());
  }

  /** Gives a failure to the `error` event, or to a warning if that has no listener. */
  report(error: unknown): void {
    this.#cache[TIER].report(error);
  }

  /** The local value, if there is one and it may be served. */
  get({ key, shard }: Place): unknown {
    return this.#isCurrent(shard) ? this.#cache.get(key) : undefined;
  }

  /** Like `get`, for the lifetime. */
  remainingTtl({ key, shard }: Place): number | undefined {
    return this.#isCurrent(shard) ? this.#cache.remainingTtl(key) : undefined;
  }

  /** Makes a request about `places`, all of one shard, and keeps copies of what it brings. */
  async copying<T extends Snapshot>(
    places: readonly Place[],
    request: () => Promise<T>,
  ): Promise<T> {
    const sentAt = steadyNow();
    const tickets = places.map(({ id, shard }) => {
      const ticket = { shard, isWhole: !this.#changes.has(id) };
      this.#tickets.set(id, (this.#tickets.get(id) ?? new Set()).add(ticket));
      return ticket;
    });
    try {
      const snapshot = await request();
      snapshot.entries.forEach((entry, i) => {
        if (entry !== undefined && tickets[i].isWhole)
          this.#keep(places[i], entry, snapshot, sentAt);
      });
      return snapshot;
    } finally {
      places.forEach(({ id }, i) => {
        const others = this.#tickets.get(id);
        if (others?.delete(tickets[i]) && others.size === 0) this.#tickets.delete(id);
      });
    }
  }

  /** Makes a change to `places`. Until it has ended, no later request leaves a copy of them. */
  async changing<T>(places: readonly Place[], change: () => Promise<T>): Promise<T> {
    // Begun first, so that the change's own tickets are whole.
    const result = change();
    for (const { id } of places) this.#changes.set(id, (this.#changes.get(id) ?? 0) + 1);
    try {
      return await result;
    } finally {
      for (const { id } of places) {
        const left = (this.#changes.get(id) ?? 1) - 1;
        if (left === 0) this.#changes.delete(id);
        else this.#changes.set(id, left);
      }
    }
  }

  /** Drops the copies of keys that have changed, or are about to. */
  drop(places: readonly Place[]): void {
    for (const { id, shard } of places) {
      for (const ticket of this.#tickets.get(id) ?? []) ticket.isWhole = false;
      this.onChange?.(id, shard);
    }
    this.#cache.deleteMany(places.map(({ key }) => key));
  }

  /** Drops every copy from one shard. */
  dropShard(shard: number): void {
    for (const tickets of this.#tickets.values()) {
      for (const ticket of tickets) if (ticket.shard === shard) ticket.isWhole = false;
    }
    this.onChange?.(undefined, shard);
    const match = (key: Key): boolean => this.#keyspace.place(key).shard === shard;
    if (this.progress.length === 1) this.#cache.clear();
    else this.#cache.deleteWhere({ match });
  }

  /** Makes no more copies, since nothing would keep them true. */
  stop(): void {
    this.#isStopped = true;
  }

  #isCurrent(shard: number): boolean {
    return steadyNow() - this.progress[shard].caughtUpAt < this.#maxStaleMs;
  }

  #keep({ key, shard }: Place, entry: Entry, { position }: Snapshot, sentAt: number): void {
    const progress = this.progress[shard];
    if (entry.idles || this.#isStopped || !this.#isCurrent(shard)) return;
    if (isAfter(position, progress.position)) progress.awaited.add(position);
    // Counted from the request, so that the copy never outlives the original.
    const ttl = entry.ttlMs - (steadyNow() - sentAt);
    try {
      this.#cache.set(key, entry.value, {
        ttl,
        idle: Infinity,
        tags: entry.tags,
        cost: entry.cost,
      });
    } catch (error) {
      // A value for which the local cache has no room is simply read from Redis each time.
      const code = codeOf(error);
      if (code !== 'ERR_CACHE_TOO_LARGE' && code !== 'ERR_CACHE_FULL') this.report(error);
    }
  }
}

/** Compares the stream ids, `milliseconds-sequence`, that positions start with. */
function isAfter(position: string, other = '0-0'): boolean {
  const [[a, b], [c, d]] = [position, other].map((each) => each.split(/[- ]/, 2).map(Number));
  return a > c || (a === c && b > d);
}
