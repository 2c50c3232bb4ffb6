import type { Timers } from '../platform/system.ts';

/** A program that never yields looks at the log this often. */
const FRESH_MS = 5;

/**
 * Hearing of a callback's end costs as much as a look. So after this many callbacks in a row that
 * have read only once, only one look in as many is kept.
 */
const LONE_READS = 16;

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
  /** When the last look began. */
  lookedAt = -Infinity;

  readonly #timers: Timers;
  #isSameCallback = false;
  /** How many looks there have been since one served a second read. */
  #loneReads = 0;
  #writes = -1;
  #opens = -1;

  constructor(timers: Timers) {
    this.#timers = timers;
  }

  /** Whether the last look serves one more read. */
  serves(): boolean {
    if (!this.#isSameCallback || this.#writes !== stirs.writes || !this.isRecent) return false;
    this.#loneReads = 0;
    return true;
  }

  /** Whether little can have been appended since the last look. */
  get isRecent(): boolean {
    return this.#timers.nowMs() - this.lookedAt < FRESH_MS;
  }

  /** Call before a look. Returns whether an opener of this thread has taken a log since the last. */
  noteLook(): boolean {
    const hasNewcomer = this.#opens !== stirs.opens;
    this.lookedAt = this.#timers.nowMs();
    this.#writes = stirs.writes;
    this.#opens = stirs.opens;
    return hasNewcomer;
  }

  /** Lets the last look serve the reads of the rest of this callback, if there may be any. */
  keep(): void {
    if (this.#isSameCallback) return;
    if (++this.#loneReads === 2 * LONE_READS) this.#loneReads = LONE_READS;
    if (this.#loneReads > LONE_READS) return;
    this.#timers.afterTurn(this.#lapse);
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
