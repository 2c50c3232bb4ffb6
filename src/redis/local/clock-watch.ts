// Redis announces no expiry, so a copy ends by its own deadline, which is a date on the local clock.
// Once that clock has gone back, the copy would outlive the entry. Two comparisons find this out:
// with the monotonic clock on every read, and with Redis's, which also covers the time between runs.

import { steadyNow } from '../../runtime/steady-time.ts';
import type { LocalStore } from './local-store.ts';

/** The note that says how far Redis's clock was ahead of the local one. */
const NOTE = 'redis:skew';

/** Smaller steps back are ignored, since handling one means going through all copies. */
const TOLERANCE_MS = { local: 100, redis: 1000 };

/** Drops the copies that have a deadline, whenever the clock has gone back. */
export class ClockWatch {
  readonly #store: LocalStore;
  /** The most that the local clock has been ahead of the monotonic one. */
  #leadMs = -Infinity;
  #skewMs: number | undefined;

  constructor(store: LocalStore) {
    this.#store = store;
  }

  /** The monotonic time. Afterwards no copy has a deadline from before a jump. */
  now(): number {
    const clockMs = this.#store.access.clock();
    const now = steadyNow();
    if (clockMs - now >= this.#leadMs - TOLERANCE_MS.local) {
      this.#leadMs = Math.max(this.#leadMs, clockMs - now);
      return now;
    }
    // In the other order too, since a pause between two readings looks like a jump.
    if (this.#store.access.clock() - now < this.#leadMs - TOLERANCE_MS.local) {
      this.#store.dropExpiring();
      this.#leadMs = clockMs - now;
    }
    return now;
  }

  /** Takes what Redis's clock said at some moment in the last `withinMs`. */
  compare(redisMs: number, withinMs: number): void {
    const least = redisMs - this.#store.access.clock();
    const known = (this.#skewMs ??= this.#store.read(NOTE) as number | undefined);
    if (known !== undefined && least > known + TOLERANCE_MS.redis) this.#store.dropExpiring();
    else if (known !== undefined && least + withinMs >= known - TOLERANCE_MS.redis) return;
    this.#store.write(NOTE, least + withinMs);
    this.#skewMs = least + withinMs;
  }

  /** Whether it has been told Redis's time. */
  get hasCompared(): boolean {
    return this.#skewMs !== undefined;
  }
}
