// Calls to Redis through the user's client, each with a deadline.

import { realSetImmediate } from '../../runtime/real-time.ts';
import { steadyNow } from '../../runtime/steady-time.ts';
import { startTimer } from '../../runtime/timer.ts';
import { replyCode, Unsent, type Driver, type Evaluation } from '../clients/driver.ts';

/** Each refresh of a cluster's layout may open a connection. */
const REDISCOVERY_MS = 1000;

/** A call that has no reply but an error. */
export interface Failure {
  /**
   * `'refused'` by Redis; `'unsent'` by the client; `'withdrawn'` at the deadline, before it was
   * written; or `'lost'` after it was written. Only the last may have had an effect.
   */
  readonly state: 'refused' | 'unsent' | 'withdrawn' | 'lost';
  readonly cause: unknown;
}

/** How a call ended. */
export type Outcome = Failure | { readonly state: 'answered'; readonly reply: unknown };

/** The user's client, with a limit on every wait. */
export class Connection {
  readonly timeoutMs: number;
  readonly #driver: Driver;
  #rediscoveredAt = -Infinity;

  constructor(driver: Driver, timeoutMs: number) {
    this.#driver = driver;
    this.timeoutMs = timeoutMs;
  }

  get isReady(): boolean {
    return this.#driver.isReady;
  }

  /** Gives a client that connects by itself the time of one call to do so. */
  async started(): Promise<void> {
    const deadline = new AbortController();
    const cancel = startTimer(this.timeoutMs, () => deadline.abort(), true);
    await this.#driver.connecting(deadline.signal);
    cancel();
  }

  /** Runs a script on the node that has its keys. Never rejects. */
  run(evaluation: Evaluation): Promise<Outcome> {
    const deadline = new AbortController();
    return new Promise((resolve) => {
      const expire = (): void => {
        const cause = new Error(`no answer in ${this.timeoutMs} ms`);
        // That withdraws a command which is still queued, and its rejection then comes first.
        deadline.abort(cause);
        realSetImmediate(() => resolve({ state: 'lost', cause }));
      };
      const cancel = startTimer(this.timeoutMs, expire, true);
      this.#driver
        .evaluate(evaluation, deadline.signal)
        .finally(cancel)
        .then(
          (reply) => resolve({ state: 'answered', reply }),
          (error: unknown) => resolve(sort(error, deadline.signal)),
        );
    });
  }

  /** Says that a slot may have gone to another node without any redirect to tell of it. */
  doubtLayout(): void {
    if (steadyNow() - this.#rediscoveredAt < REDISCOVERY_MS) return;
    this.#rediscoveredAt = steadyNow();
    this.#driver.rediscover();
  }
}

function sort(error: unknown, deadline: AbortSignal): Failure {
  if (!(error instanceof Unsent))
    return { state: replyCode(error) === undefined ? 'lost' : 'refused', cause: error };
  return deadline.aborted
    ? { state: 'withdrawn', cause: deadline.reason }
    : { state: 'unsent', cause: error.cause };
}
