import type { Timers } from '../platform/system.ts';

/** A program that never yields catches up this often. */
const FRESH_MS = 5;

/**
 * Hearing of a callback's end costs as much as catching up. So after this many callbacks in a row that
 * have read only once, only one catch-up in as many serves further reads.
 */
const LONE_READS = 16;

const ACTIVITY = Symbol.for('aof-cache.stirs');

/** Counts what the openers of this thread do, whichever copy of the library they come from. */
const activity = ((globalThis as { [ACTIVITY]?: { writes: number; opens: number } })[ACTIVITY] ??= {
  writes: 0,
  opens: 0,
});

/**
 * Whether a read can do without catching up. It can if that has been done during the
 * present callback, a moment ago, and no opener of this thread has written since.
 */
export class Freshness {
  /** When it last caught up. */
  caughtUpAt = -Infinity;

  declare private readonly timers: Timers;
  private isSameCallback = false;
  /** How many catch-ups there have been since one served a second read. */
  private loneReads = 0;
  private writes = -1;
  private opens = -1;

  constructor(timers: Timers) {
    this.timers = timers;
  }

  /** Whether the last catch-up serves one more read. */
  serves(): boolean {
    if (!this.isSameCallback || this.writes !== activity.writes || !this.isRecent) return false;
    this.loneReads = 0;
    return true;
  }

  /** Whether little can have been appended since the last catch-up. */
  get isRecent(): boolean {
    return this.timers.nowMs() - this.caughtUpAt < FRESH_MS;
  }

  /** Call before catching up. Returns whether an opener of this thread has taken a log since the last. */
  noteCatchUp(): boolean {
    const hasNewcomer = this.opens !== activity.opens;
    this.caughtUpAt = this.timers.nowMs();
    this.writes = activity.writes;
    this.opens = activity.opens;
    return hasNewcomer;
  }

  /** Lets the last catch-up serve the reads of the rest of this callback, if there may be any. */
  keep(): void {
    if (this.isSameCallback) return;
    if (++this.loneReads === 2 * LONE_READS) this.loneReads = LONE_READS;
    if (this.loneReads > LONE_READS) return;
    this.timers.afterTurn(this.lapse);
    this.isSameCallback = true;
  }

  noteWrite(): void {
    this.writes = ++activity.writes;
  }

  noteOpen(): void {
    activity.writes++;
    activity.opens++;
  }

  private readonly lapse = (): void => {
    this.isSameCallback = false;
  };
}
