// Next tells ages by a clock that is each process's own: it misses a suspension, and the setting of
// the date. So times are stored by the date, and converted as they pass to and from Next.

/** Less than this is only the rounding of `Date.now`. */
const LEAST_LAG_MS = 2;

/** The time by Next's clock. */
export function nextsNow(): number {
  return performance.timeOrigin + performance.now();
}

/** How far Next's clock is behind the date. */
export function clockLagMs(): number {
  const lagMs = Date.now() - nextsNow();
  return Math.abs(lagMs) < LEAST_LAG_MS ? 0 : lagMs;
}
