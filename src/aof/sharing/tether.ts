// A shared opener may be dropped without `close`, as by a hot reload. So nothing that outlives it may
// hold it: not its timers, and not its task for the exit.

import { onExit } from '../../runtime/exit.ts';
import type { Cancel, Timers } from '../platform/system.ts';

const dropped = new FinalizationRegistry<() => void>((release) => release());

/** Ties the background work of one opener to its life. */
export class Tether {
  /** Those whose callbacks last only as long as this tether. */
  readonly timers: Timers;

  readonly #jobs = new Map<() => void, Cancel>();
  #isCut = false;

  /** `onDropped` must not refer to the opener, or it is never called. */
  constructor(timers: Timers, atExit: () => void, onDropped: () => void) {
    this.timers = {
      nowMs: () => timers.nowMs(),
      afterTurn: (callback) => timers.afterTurn(callback),
      nextTurn: (callback) => timers.nextTurn(callback),
      pause: (ms) => timers.pause(ms),
      after: (delayMs, callback) => this.#after(timers, delayMs, callback),
    };
    const forgetExit = onExit(weakly(atExit));
    this.#jobs.set(atExit, forgetExit);
    dropped.register(this, both(forgetExit, onDropped), this);
  }

  /** Ends all background work, for an opener that is closed in good order. */
  cut(): void {
    this.#isCut = true;
    for (const cancel of this.#jobs.values()) cancel();
    this.#jobs.clear();
    dropped.unregister(this);
  }

  #after(timers: Timers, delayMs: number, callback: () => void): Cancel {
    const job = (): void => {
      this.#jobs.delete(job);
      callback();
    };
    if (!this.#isCut) this.#jobs.set(job, timers.after(delayMs, weakly(job)));
    return () => {
      this.#jobs.get(job)?.();
      this.#jobs.delete(job);
    };
  }
}

// These two are functions of their own, so that their closures share no scope with the opener's.

function weakly(call: () => void): () => void {
  const weak = new WeakRef(call);
  return () => weak.deref()?.();
}

function both(first: () => void, second: () => void): () => void {
  return () => {
    first();
    second();
  };
}
