// Failures in the background. Each cause is reported once, however many shards and callers meet it,
// and whatever failed is tried again less and less often.

import { codeOf } from '../contract/errors.ts';
import { steadyNow } from '../runtime/steady-time.ts';
import { refusalOf } from './server/failures.ts';

const FIRST_DELAY_MS = 100;

/** Work that has not been tried for this long says nothing of whether its cause is still there. */
const NEWS_AFTER_MS = 60_000;

/** One failure. */
export interface Setback {
  /** The longest that the work is put off. */
  readonly longestMs: number;
  /** Absent if it is not worth a report. */
  readonly error?: unknown;
  /** By default Redis's code for the refusal, or else the error's. */
  readonly cause?: string;
}

interface Trouble {
  readonly reported: Set<unknown>;
  delayMs: number;
  retryAt: number;
}

/** What is failing on one node, by the name of the work. */
export class Setbacks {
  readonly #report: (error: unknown) => void;
  readonly #troubles = new Map<string, Trouble>();

  constructor(report: (error: unknown) => void) {
    this.#report = report;
  }

  /** Whether the last try of `work` failed. */
  isFailing(work: string): boolean {
    return this.#troubles.has(work);
  }

  /** Whether it is too early to try `work` again. */
  isPutOff(work: string): boolean {
    const trouble = this.#troubles.get(work);
    return trouble !== undefined && steadyNow() < trouble.retryAt;
  }

  /** Notes a failure of `work`, and returns how long to wait before the next try. */
  fail(work: string, { longestMs, error, cause }: Setback): number {
    const now = steadyNow();
    const trouble = this.#troubles.get(work) ?? { reported: new Set(), delayMs: 0, retryAt: now };
    this.#troubles.set(work, trouble);
    // Calls that were under way together have failed only once.
    if (now >= trouble.retryAt) {
      trouble.delayMs = Math.min(Math.max(2 * trouble.delayMs, FIRST_DELAY_MS), longestMs);
      trouble.retryAt = now + trouble.delayMs;
    }
    if (error !== undefined) this.#tell(trouble, cause ?? refusalOf(error) ?? codeOf(error), error);
    return trouble.retryAt - now;
  }

  succeed(work: string): void {
    this.#troubles.delete(work);
  }

  #tell(trouble: Trouble, cause: unknown, error: unknown): void {
    if (trouble.reported.has(cause)) return;
    const since = steadyNow() - NEWS_AFTER_MS;
    const isKnown = [...this.#troubles.values()].some(
      ({ reported, retryAt }) => reported.has(cause) && retryAt > since,
    );
    trouble.reported.add(cause);
    if (!isKnown) this.#report(error);
  }
}
