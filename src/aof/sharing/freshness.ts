import type { Timers } from '../platform/system.ts';

/** A program that never yields looks at the log this often. */
const FRESH_MS = 5;

const STIRS = Symbol.for('aof-cache.stirs');

/** Counts what the openers of this thread do, whichever copy of the library they come from. */
const stirs = ((globalThis as { [STIRS]?: { writes: number; opens: number } })[STIRS] ??= {
  writes: 0,
  opens: 0,
});

/**
 * Whether a read can do without looking at the log. It can if there has been a look during the
 * present callback, a moment ago, and no opener of this thread has written since.
 */
export class Freshness {
  readonly #timers: Timers;
  #isSameCallback = false;
  #lookedAt = -Infinity;
  #writes = -1;
  #opens = -1;

  constructor(timers: Timers) {
    this.#timers = timers;
  }

  get isFresh(): boolean {
    return this.#isSameCallback && this.#writes === stirs.writes && this.isRecent;
  }

  /** Whether little can have been appended since the last look. */
  get isRecent(): boolean {
    return this.#timers.nowMs() - this.#lookedAt < FRESH_MS;
  }

  /** Call before a look. Returns whether an opener of this thread has taken a log since the last. */
  noteLook(): boolean {
    const hasNewcomer = this.#opens !== stirs.opens;
    this.#lookedAt = this.#timers.nowMs();
    this.#writes = stirs.writes;
    this.#opens = stirs.opens;
    return hasNewcomer;
  }

  /** The last look serves the reads of the rest of this callback. */
  keep(): void {
    if (!this.#isSameCallback) this.#timers.afterTurn(this.#lapse);
    this.#isSameCallback = true;
  }

  noteWrite(): void {
    this.#writes = ++stirs.writes;
  }

  noteOpen(): void {
    stirs.writes++;
    stirs.opens++;
  }

  readonly #lapse = (): void => {
    this.#isSameCallback = false;
  };
}
