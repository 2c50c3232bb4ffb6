// What is known of a key, and how keys are grouped so that a group's statistics predict each of its
// keys.
//
// Time is counted in requests, and a key's age is the time since its last use. Its class is made
// of how often it has been reused (its level) and how long it took to come back (its gap). Both
// ages and gaps are on a scale of logarithms, since reuse happens at every order of magnitude.

/** Ages are grouped in half octaves. Finer buckets learn more slowly and predict no better. */
export const BUCKETS = 64;

/** Never reused, then reused at least 1, 2, 4, 8 and 16 times. */
export const LEVELS = 6;

/** A class is `LEVELS * gap + level`, with a gap in octaves. Class 0 has never been reused. */
export const CLASSES = 32 * LEVELS;

/** A history is a class in its low byte, and above that a count of reuses. This masks it. */
export const HISTORY = 0x1fff;

/** Ages wrap around after this. */
export const MAX_AGE = 0x7fffffff;

const MAX_COUNT = 31;

/** The time from `stamp` to `clock`. A key unused for 2^31 requests seems recent for a while. */
export function ageOf(stamp: number, clock: number): number {
  return (clock - stamp) & MAX_AGE;
}

/** The bucket of an age: twice its octave, and one more in the upper half of that. */
export function bucketOf(age: number): number {
  const octave = 31 - Math.clz32(age + 2);
  return 2 * octave + (((age + 2) >>> (octave - 1)) & 1);
}

/** Where each bucket begins, and the last one ends. */
export const EDGES = Float64Array.from(
  { length: BUCKETS + 1 },
  (_, bucket) => (2 + (bucket & 1)) * 2 ** ((bucket >> 1) - 1),
);

/**
 * The octave up to which ages are not told apart. Keeping a key for a sixteenth of a cache's
 * length costs little, whenever in that time it returns.
 */
export function shortestGap(entries: number): number {
  return Math.max(1, 27 - Math.clz32(entries));
}

/** The class in a history. */
export function classOf(history: number): number {
  return history & 0xff;
}

/** The count of reuses in a history. */
export function countOf(history: number): number {
  return (history & HISTORY) >> 8;
}

/** The level of a key that has been reused `count` times. */
export function levelFor(count: number): number {
  return 32 - Math.clz32(count);
}

/** The history of a key that has been reused `count` times, at least once. */
export function historyOf(count: number, gap: number): number {
  return (count << 8) | (LEVELS * gap + levelFor(count));
}

/** The history after a reuse at an age in `bucket`. */
export function reused(history: number, bucket: number, entries: number): number {
  const gap = Math.max(bucket >> 1, shortestGap(entries));
  return historyOf(Math.min(countOf(history) + 1, MAX_COUNT), gap);
}
