// The order of one opener's calls. A call is made at once, unless it has to wait for another opener
// or follows one that does.

import { codeOf } from '../contract/errors.ts';
import type { Peers } from '../contract/tier-access.ts';
import { deferred } from '../runtime/deferred.ts';

/** Makes calls in order, and without blocking. */
export class CallQueue {
  readonly #peers: Peers;
  /** Resolves once the last of the calls that wait has been made. */
  #last: Promise<void> | undefined;
  #timeout: { readonly error: unknown } | undefined;

  constructor(peers: Peers) {
    this.#peers = peers;
  }

  /** Whether a call that is made now has to wait. */
  get isHeldUp(): boolean {
    return this.#last !== undefined;
  }

  /** The result of `call`. If it has to wait, `detach` is called before this returns. */
  run<Result>(call: () => Result, detach?: () => void): Promise<Result> {
    if (this.isHeldUp) {
      detach?.();
      return this.#runLast(call);
    }
    let leave: (() => void) | undefined;
    const result = this.#peers.later(call, () => {
      detach?.();
      leave = this.#join();
    });
    return leave === undefined ? result : this.#lead(result, leave);
  }

  async #runLast<Result>(call: () => Result): Promise<Result> {
    const [ahead, timeout] = [this.#last, this.#timeout];
    const leave = this.#join();
    await ahead;
    // Calls that were queued during a timeout share it. Otherwise the hundredth would wait for a
    // hundred timeouts.
    const giveUp = (): void => {
      if (this.#timeout !== timeout) throw this.#timeout?.error;
    };
    return this.#lead(this.#peers.later(call, giveUp), leave);
  }

  async #lead<Result>(result: Promise<Result>, leave: () => void): Promise<Result> {
    try {
      return await result;
    } catch (error) {
      const isNews = codeOf(error) === 'ERR_CACHE_TIMEOUT' && error !== this.#timeout?.error;
      if (isNews) this.#timeout = { error };
      throw error;
    } finally {
      leave();
    }
  }

  /** Takes the last place in the queue, until the function that it returns is called. */
  #join(): () => void {
    const { promise, resolve } = deferred();
    this.#last = promise;
    return () => {
      if (this.#last === promise) this.#last = undefined;
      resolve();
    };
  }
}
