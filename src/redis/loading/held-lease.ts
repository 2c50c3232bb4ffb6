import { deferred } from '../../runtime/deferred.ts';
import { startTimer } from '../../runtime/timer.ts';
import type { Place } from '../server/keyspace.ts';
import type { Lease, Remote } from '../server/remote.ts';

/** Renewing this often lets two renewals fail without losing the lease. */
const RENEWALS_PER_LEASE = 3;

/** The most leases that one says it waits for. A longer cycle ends only by a timeout. */
const MAX_AWAITED = 64;

/**
 * A lease that is renewed until it is released. Nothing is retried: a lease that cannot be renewed
 * or given up runs out, which is what leases are for.
 */
export class HeldLease {
  readonly #remote: Remote;
  readonly #place: Place;
  readonly #lease: Lease;
  readonly #onFailure: (error: unknown) => void;
  readonly #sharedValue = deferred<unknown>();
  /** The leases that its loader waits for, by the wait that found them. */
  readonly #waits = new Map<object, readonly string[]>();
  #awaited: readonly string[] = [];
  /** Absent once the lease is released. */
  #cancelRenewal: (() => void) | undefined;

  constructor(remote: Remote, place: Place, lease: Lease, onFailure: (error: unknown) => void) {
    this.#remote = remote;
    this.#place = place;
    this.#lease = lease;
    this.#onFailure = onFailure;
    this.#renewLater();
  }

  get name(): string {
    return this.#lease.name;
  }

  /** Resolves if a renewal finds that another holder of the lease has stored its value. */
  get sharedValue(): Promise<unknown> {
    return this.#sharedValue.promise;
  }

  renew(): void {
    if (this.#cancelRenewal === undefined) return;
    this.#remote
      .renew(this.#place, this.#lease, this.#awaited)
      .then((entry) => entry && this.#sharedValue.resolve(entry.value), this.#onFailure);
  }

  /** Tells the fleet which leases one `wait` of its loader is for: none, once that has ended. */
  noteWait(wait: object, names: readonly string[]): void {
    if (names.length === 0) this.#waits.delete(wait);
    else this.#waits.set(wait, names);
    const awaited = new Set<string>();
    for (const each of this.#waits.values()) {
      for (const name of each) awaited.add(name);
      if (awaited.size >= MAX_AWAITED) break;
    }
    const before = this.#awaited;
    this.#awaited = [...awaited].slice(0, MAX_AWAITED);
    if (this.#awaited.join() !== before.join()) this.renew();
  }

  /** Does nothing the second time, since Redis counts the holders. */
  release(): void {
    if (this.#cancelRenewal === undefined) return;
    this.#cancelRenewal();
    this.#cancelRenewal = undefined;
    this.#remote.release(this.#place, this.#lease).catch(this.#onFailure);
  }

  #renewLater(): void {
    this.#cancelRenewal = startTimer(this.#lease.ms / RENEWALS_PER_LEASE, () => {
      this.renew();
      this.#renewLater();
    });
  }
}
