// Which load is waiting for which, so that one that would wait for itself fails and does not hang.

import type { AsyncLocalStorage } from 'node:async_hooks';

/** Knows on behalf of which load the running code is working. Created by the first load. */
let running: AsyncLocalStorage<Waits> | undefined;
let unfinished = 0;

/** Neighbours in the graph, each with the number of calls that wait. */
type Edges = Map<Waits, number>;

/** One load's place in the graph of loads that wait for each other. */
export class Waits {
  #awaited: Edges | undefined;
  #waiters: Edges | undefined;
  #isFinished = false;

  constructor() {
    unfinished++;
  }

  /** The unfinished load on whose behalf the calling code runs, if any. */
  static current(): Waits | undefined {
    const waits = running?.getStore();
    return waits === undefined || waits.#isFinished ? undefined : waits;
  }

  /** Runs `work`, and all that it sets off, on behalf of this load. */
  run<T>(work: () => T): T {
    running ??= new (process.getBuiltinModule('node:async_hooks').AsyncLocalStorage)();
    return running.run(this, work);
  }

  /** Ends the load, and runs `last` on nobody's behalf: listeners are not a loader that waits. */
  finish(last: () => void): void {
    this.#isFinished = true;
    try {
      if (running === undefined) last();
      else running.run(this, last);
    } finally {
      // Tracking contexts slows every promise in the process, so it is on only while it is needed.
      if (--unfinished === 0) running?.disable();
    }
  }

  /** Notes that this load waits for `other`, until the function that it returns is called. */
  add(other: Waits): () => void {
    const awaited = (this.#awaited ??= new Map<Waits, number>());
    const waiters = (other.#waiters ??= new Map<Waits, number>());
    const count = (by: number): void => {
      addTo(awaited, other, by);
      addTo(waiters, this, by);
    };
    count(1);
    return () => count(-1);
  }

  /** The other loads that wait for this one, directly or through others. */
  waiters(): Set<Waits> {
    const reached = new Set(reach(this, (each) => each.#waiters));
    reached.delete(this);
    return reached;
  }

  /**
   * Whether this load is `other`, or waits for it through any others. It searches from both ends in
   * step, so a load that has many waiters, or that waits for many, does not make it slow.
   */
  leadsTo(other: Waits): boolean {
    const forwards = reach(this, (each) => each.#awaited);
    const backwards = reach(other, (each) => each.#waiters);
    for (;;) {
      const [ahead, behind] = [forwards.next(), backwards.next()];
      if (ahead.done || behind.done) return false;
      if (ahead.value === other || behind.value === this) return true;
    }
  }
}

function addTo(edges: Edges, neighbour: Waits, by: number): void {
  const count = (edges.get(neighbour) ?? 0) + by;
  if (count === 0) edges.delete(neighbour);
  else edges.set(neighbour, count);
}

/** Yields `start`, and then the far end of each edge that can be reached from it. */
function* reach(start: Waits, edgesOf: (waits: Waits) => Edges | undefined): Generator<Waits> {
  yield start;
  const reached = new Set([start]);
  for (const waits of reached) {
    for (const next of edgesOf(waits)?.keys() ?? []) {
      reached.add(next);
      yield next;
    }
  }
}
