// What loads ask of Redis. Their callers get a value whatever Redis does, so nobody would see that
// it refuses to cache: that is reported here, and for a while no lease is asked for.

import type { FetchRules, Rules } from '../../contract/entry-options.ts';
import { codeOf } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import type { Mirror } from '../local/mirror.ts';
import { prepare } from '../server/entry.ts';
import { refusalOf } from '../server/failures.ts';
import type { Place } from '../server/keyspace.ts';
import type { Claim, Lease, Remote, Staleness } from '../server/remote.ts';
import type { Setbacks } from '../setbacks.ts';
import { HeldLease } from './held-lease.ts';

const { randomUUID } = process.getBuiltinModule('node:crypto');

const LONGEST_DELAY_MS = 5000;

/** What a {@link LoadStore} works with. */
export interface LoadStoreParts {
  readonly remote: Remote;
  readonly mirror: Mirror;
  readonly setbacks: Setbacks;
  readonly report: (error: unknown) => void;
  readonly leaseMs: number;
}

/** The leases and results of one node's loads. */
export class LoadStore {
  readonly #parts: LoadStoreParts;

  constructor(parts: LoadStoreParts) {
    this.#parts = parts;
  }

  /**
   * Reads an entry, and asks for the lease if it must be loaded. A claim with neither a lease nor
   * blockers means that there is no load to wait for. Resolves to `undefined` if Redis is unavailable.
   */
  async claim(
    place: Place,
    { refreshAfterMs: ageMs, tags }: FetchRules<Key, unknown>,
    outdated?: Staleness['outdated'],
  ): Promise<Claim | undefined> {
    const { remote, mirror, setbacks, leaseMs } = this.#parts;
    const onlyReads = setbacks.isPutOff(workOn(place.shard));
    const request = async (): Promise<Claim> =>
      onlyReads
        ? { ...(await remote.read([place], true)), granted: undefined, blockers: [] }
        : remote.claim(place, { name: randomUUID(), ms: leaseMs }, { ageMs, outdated }, tags);
    try {
      return await mirror.read([place], request);
    } catch (error) {
      if (codeOf(error) !== 'ERR_CACHE_UNAVAILABLE') throw error;
      // A Redis that grants no lease may still have a value, if only a stale one.
      const canRead = this.#noteRefusal(place, error) && refusalOf(error) !== 'TRYAGAIN';
      if (onlyReads || !canRead) return undefined;
      const snapshot = await remote.read([place], true).catch(() => undefined);
      return snapshot && { ...snapshot, granted: undefined, blockers: [] };
    }
  }

  hold(place: Place, lease: Lease): HeldLease {
    const onFailure = (error: unknown): void => void this.#noteRefusal(place, error);
    return new HeldLease(this.#parts.remote, place, lease, onFailure);
  }

  /** If Redis is away, the next caller loads without a lease. */
  markOverdue(place: Place): void {
    this.#parts.remote
      .markOverdue(place)
      .catch((error: unknown) => this.#noteRefusal(place, error));
  }

  /** Stores a result, if `lease` is still held. Resolves to whether Redis took the call. */
  async store(
    place: Place,
    value: unknown,
    rules: Rules<Key, unknown>,
    lease: Lease,
  ): Promise<boolean> {
    const { remote, mirror, report } = this.#parts;
    try {
      const write = prepare(place, value, rules, remote.encoding);
      remote.calls.assertAvailable(place.shard);
      await mirror.change([place], () => remote.write([write], rules, lease.name));
      this.noteWrite(place.shard);
      return true;
    } catch (error) {
      if (!this.#noteRefusal(place, error)) report(error);
      return false;
    }
  }

  /** Says that a shard has taken a value. */
  noteWrite(shard: number): void {
    this.#parts.setbacks.succeed(workOn(shard));
  }

  /** Returns whether `error` is a refusal. The follower reports outages. */
  #noteRefusal({ shard }: Place, error: unknown): boolean {
    const refusal = refusalOf(error);
    // A slot that is being moved holds up only some of its keys, and not for long.
    const longestMs = refusal === 'TRYAGAIN' ? 0 : LONGEST_DELAY_MS;
    if (refusal !== undefined) this.#parts.setbacks.fail(workOn(shard), { longestMs, error });
    return refusal !== undefined;
  }
}

function workOn(shard: number): string {
  return `load ${shard}`;
}
