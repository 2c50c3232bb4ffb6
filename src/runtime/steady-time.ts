// Measuring how long things take, while the wall clock may be set to anything.

import { uptimeMs } from './real-time.ts';

const BUILT_IN_DATE = /^function Date\(\)\s*\{\s*\[native code\]/;

let knownDate: unknown;
let isDateFake = false;
let lastDateMs = NaN;
let lastUptimeMs = 0;
let steadyMs = 0;

/**
 * Milliseconds from an arbitrary start, on the system's monotonic clock. While fake timers have
 * replaced `Date`, it follows that forwards instead: all of them move `Date`, and only some move
 * `performance`.
 */
export function steadyNow(): number {
  if (Date !== knownDate) {
    knownDate = Date;
    isDateFake = !BUILT_IN_DATE.test(Function.prototype.toString.call(Date));
  }
  const dateMs = Date.now();
  // Whole, so that differences are exact.
  const upMs = Math.floor(uptimeMs());
  const passedMs = isDateFake ? dateMs - lastDateMs : upMs - lastUptimeMs;
  if (passedMs > 0) steadyMs += passedMs;
  lastDateMs = dateMs;
  lastUptimeMs = upMs;
  return steadyMs;
}

/**
 * Times a wait by a cache's `clock`, which a test may be moving by hand. If that has gone back
 * between two readings, the time between them is taken from {@link steadyNow}.
 */
export class Stopwatch {
  readonly #clock: () => number;
  #lastClockMs: number;
  #lastSteadyMs = steadyNow();
  #elapsedMs = 0;

  constructor(clock: () => number) {
    this.#clock = clock;
    this.#lastClockMs = clock();
  }

  /** The milliseconds since it was created. They never decrease. */
  read(): number {
    const clockMs = this.#clock();
    const steady = steadyNow();
    const passedMs = clockMs - this.#lastClockMs;
    this.#elapsedMs += passedMs >= 0 ? passedMs : steady - this.#lastSteadyMs;
    this.#lastClockMs = clockMs;
    this.#lastSteadyMs = steady;
    return this.#elapsedMs;
  }
}

/** The cost of work that seems to take no time, since a cost is never zero. */
const LEAST_ELAPSED_MS = 0.001;

/** The milliseconds since `startedAt`, which is by {@link steadyNow}, as the cost of an entry. */
export function elapsedSince(startedAt: number): number {
  return Math.max(steadyNow() - startedAt, LEAST_ELAPSED_MS);
}
