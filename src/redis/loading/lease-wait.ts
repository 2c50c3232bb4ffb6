// A loader that waits for its own lease would renew it for ever, whether it asks for its key itself
// or through loaders on other nodes. So each lease says in Redis which leases its loader waits for,
// directly or not, and a load that finds one of its own askers among them fails.

import { onAbort, throwIfAborted } from '../../runtime/abort.ts';
import { deferred } from '../../runtime/deferred.ts';
import { realClearTimeout, realSetTimeout } from '../../runtime/real-time.ts';
import { Waits } from '../../runtime/waits.ts';
import type { HeldLease } from './held-lease.ts';

/** The wait for another node's load starts short, and doubles up to the longest. */
const POLL_MS = { first: 5, longest: 100 };

/** What the other nodes say is always a moment old, so a cycle must be seen this often in a row. */
const SIGHTINGS = 3;

/** The leases of each load. A loader may well fetch from another tier of the process. */
const leasesOf = new WeakMap<Waits, Set<HeldLease>>();

/** Notes that the running load holds `lease`, until the function that this returns is called. */
export function noteHolder(lease: HeldLease): () => void {
  const load = Waits.current();
  const leases = (load && leasesOf.get(load)) ?? new Set();
  if (load) leasesOf.set(load, leases.add(lease));
  return () => void leases.delete(lease);
}

/** The running load's wait for a lease that another has. */
export class LeaseWait {
  readonly #load = Waits.current();
  /** The leases whose loaders wait for this load. */
  #askers = new Set<HeldLease>();
  #delayMs = POLL_MS.first;
  #sightings = 0;

  /** Takes the names of the leases that are in the way. Returns whether the wait can ever end. */
  canOutlast(blockers: readonly string[]): boolean {
    const waiters = [...(this.#load?.waiters() ?? [])];
    const askers = new Set(waiters.flatMap((each) => [...(leasesOf.get(each) ?? [])]));
    for (const lease of this.#askers) if (!askers.has(lease)) lease.noteWait(this, []);
    for (const lease of askers) lease.noteWait(this, blockers);
    this.#askers = askers;
    const isCycle = [...askers].some(({ name }) => blockers.includes(name));
    this.#sightings = isCycle ? this.#sightings + 1 : 0;
    return this.#sightings < SIGHTINGS;
  }

  /** In real time, since a test's fake time does not pass for the node that is waited for. */
  async pause(signal: AbortSignal): Promise<void> {
    throwIfAborted(signal);
    const over = deferred();
    const timer = realSetTimeout(over.resolve, this.#delayMs);
    const stopWatching = onAbort(signal, over.resolve);
    this.#delayMs = Math.min(2 * this.#delayMs, POLL_MS.longest);
    await over.promise;
    realClearTimeout(timer);
    stopWatching();
    throwIfAborted(signal);
  }

  end(): void {
    for (const lease of this.#askers) lease.noteWait(this, []);
  }
}
