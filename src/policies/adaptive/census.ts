// Reuses are counted as they happen, but the time that keys spend waiting passes for all of them at
// once. So it is measured as a population is: now and then, on a sample that stands for the rest.

import type { Ghosts } from './ghosts.ts';
import { ageOf, bucketOf, classOf, countOf, EDGES, gapOf, historyOf } from './history.ts';
import { LruShadow } from './lru-shadow.ts';
import type { Odds } from './odds.ts';
import { type Rows, SIZE, STAMP, STATE } from './rows.ts';
import type { Sampler } from './sampler.ts';

/** A sample is taken in runs of neighbours, which share a page. */
const RUN = 16;

/** The size of the sample that learning starts from: 16 runs. */
const FIRST_SAMPLE = 256;

/** Adds to `odds` the waiting of the last `requests`, from a sample of `size` entries. */
export function takeCensus(
  rows: Rows,
  ghosts: Ghosts,
  odds: Odds,
  sampler: Sampler,
  size: number,
  requests: number,
): void {
  const slots = sample(rows, sampler, size);
  const time = (requests * rows.entries) / slots.length;
  for (const slot of slots) {
    odds.expose(rows.get(slot, STATE), bucketOf(ageOf(rows.get(slot, STAMP), rows.clock)), time);
  }
  // Hashing has shuffled the ghosts, so one run of them is as good as any sample.
  const groups = Math.min(size >> 2, ghosts.groups);
  const first = sampler.below(ghosts.groups);
  for (let i = first; i < first + groups; i++) {
    ghosts.expose(i % ghosts.groups, rows.clock, (requests * ghosts.groups) / groups, odds);
  }
}

/**
 * Works out from the entries what would have been seen while the cache was filling, as if each had
 * always come back after its last gap. Adds that to `odds`, and returns the entries as LRU has them.
 */
export function reconstruct(rows: Rows, odds: Odds, sampler: Sampler): LruShadow {
  const slots = sample(rows, sampler, FIRST_SAMPLE);
  const ages = slots.map((slot) => ageOf(rows.get(slot, STAMP), rows.clock));
  const keys = rows.entries / slots.length;
  const sampledBytes = slots.reduce((sum, slot) => sum + rows.get(slot, SIZE), 0);
  const shadow = new LruShadow(Math.max(...ages));
  slots.forEach((slot, i) => {
    const state = rows.get(slot, STATE);
    const gap = gapOf(classOf(state));
    shadow.count(ages[i], keys, (rows.get(slot, SIZE) * rows.bytes) / Math.max(1, sampledBytes));
    wait(odds, state, ages[i], keys);
    for (let count = 0; count < countOf(state); count++) {
      const history = count === 0 ? 0 : historyOf(count, gap);
      // A gap is an octave, so it is as likely to have ended in either of two buckets.
      const age = ((i + count) % 2 === 0 ? 1.25 : 1.75) * 2 ** gap - 2;
      wait(odds, history, age, keys);
      odds.reuse(history, bucketOf(age), keys);
    }
  });
  return shadow;
}

/** Exposes `keys` to every age up to `age`. */
function wait(odds: Odds, history: number, age: number, keys: number): void {
  for (let b = bucketOf(0); b <= bucketOf(age); b++) {
    odds.expose(history, b, keys * (Math.min(age + 2, EDGES[b + 1]) - EDGES[b]));
  }
}

/** The slots of `size` entries, or of all if there are not many more. */
function sample(rows: Rows, sampler: Sampler, size: number): number[] {
  const slots: number[] = [];
  if (rows.entries <= 2 * size) {
    while (slots.length < rows.entries) slots.push(sampler.sweep(rows));
    return slots;
  }
  for (let slot = 0; slots.length < size; slot++) {
    if (slots.length % RUN === 0) slot = sampler.below(rows.end);
    if (slot === rows.end) slot = 0;
    slots.push(rows.has(slot) ? slot : sampler.sweep(rows));
  }
  return slots;
}
