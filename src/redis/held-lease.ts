import { deferred } from '../runtime/deferred.ts';
import { startTimer } from '../runtime/timer.ts';
import type { Place } from './keyspace.ts';
import type { Lease, Remote } from './remote.ts';

/** Renewing this often lets two renewals fail without losing the lease. */
const RENEWALS_PER_LEASE = 3;

/**
 * A lease that is renewed until it is released. Failures are ignored: a lease that cannot be renewed
 * or given up runs out, which is what leases are for.
 */
export class HeldLease {
  readonly #remote: Remote;
  readonly #place: Place;
  readonly #lease: Lease;
  readonly #sharedValue = deferred<unknown>();
  /** Absent once the lease is released. */
  #cancelRenewal: (() => void) | undefined;

  constructor(remote: Remote, place: Place, lease: Lease) {
    this.#remote = remote;
    this.#place = place;
    this.#lease = lease;
    this.#renewLater();
  }

  /** Resolves if a renewal finds that another holder of the lease has stored its value. */
  get sharedValue(): Promise<unknown> {
    return this.#sharedValue.promise;
  }

  renew(): void {
    this.#remote.renew(this.#place, this.#lease).then(
      (entry) => entry && this.#sharedValue.resolve(entry.value),
      () => undefined,
    );
  }

  /** Does nothing the second time, since Redis counts the holders. */
  release(): void {
    if (this.#cancelRenewal === undefined) return;
    this.#cancelRenewal();
    this.#cancelRenewal = undefined;
    this.#remote.release(this.#place, this.#lease).catch(() => undefined);
  }

  #renewLater(): void {
    this.#cancelRenewal = startTimer(this.#lease.ms / RENEWALS_PER_LEASE, () => {
      this.renew();
      this.#renewLater();
    });
  }
}
