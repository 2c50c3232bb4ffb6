// Reuses are counted as they happen, but the time that keys spend waiting passes for all of them at
// once. So it is measured as a population is: now and then, on a sample that stands for the rest.

import type { Image } from '../../slots/image.ts';
import type { Ghosts } from './ghosts.ts';
import type { Guard } from './guard.ts';
import {
  ageOf,
  bucketOf,
  classOf,
  countOf,
  EDGES,
  gapOf,
  historyOf,
  shortestGap,
} from './history.ts';
import { LruShadow } from './lru-shadow.ts';
import type { Odds } from './odds.ts';
import { type Rows, SIZE, STAMP, STATE } from './rows.ts';
import { Sampler } from './sampler.ts';
import type { Fields } from './saved.ts';

/** Entries are sampled in runs of neighbours, which share a page. */
const RUN = 16;

/** The entries of one census. An estimate rests on many censuses, so each can be small. */
const ENTRIES = 64;

/** The groups of ghosts of one census, which hold about as many keys. */
const GROUPS = 16;

/** The entries that learning starts from. */
const FIRST_ENTRIES = 256;

/** Measures the exposure of each class at each age. */
export class Census {
  declare private readonly rows: Rows;
  declare private readonly odds: Odds;
  declare private readonly sampler: Sampler;

  constructor(rows: Rows, odds: Odds, saved?: Fields) {
    this.rows = rows;
    this.odds = odds;
    this.sampler = new Sampler(saved);
  }

  image(): Image {
    return this.sampler.image();
  }

  /** Accounts for the waiting of entries and ghosts during the last `requests`. */
  take(ghosts: Ghosts, requests: number): void {
    const rows = this.rows;
    const slots = this.sample(ENTRIES);
    const time = (requests * rows.entries) / slots.length;
    for (const slot of slots) {
      this.odds.expose(rows.get(slot, STATE), bucketOf(this.ageAt(slot)), time);
    }
    // Hashing has shuffled the ghosts, so one run of them is as good as any sample.
    const { groups } = ghosts;
    const first = this.sampler.below(groups);
    for (let i = first; i < first + GROUPS; i++) {
      ghosts.expose(i % groups, rows.clock, (requests * groups) / GROUPS, this.odds);
    }
  }

  /**
   * Works out from the entries what would have been seen while the cache was filling, as if each
   * had always come back after its last gap. Returns the LRU cache that holds them.
   */
  reconstruct(guard: Guard): LruShadow {
    const rows = this.rows;
    const slots = this.sample(FIRST_ENTRIES);
    const keys = rows.entries / slots.length;
    const bytes = rows.bytes / (slots.reduce((sum, slot) => sum + rows.get(slot, SIZE), 0) || 1);
    const shadow = new LruShadow(Math.max(...slots.map((slot) => this.ageAt(slot))));
    slots.forEach((slot, i) => {
      const state = rows.get(slot, STATE);
      shadow.add(this.ageAt(slot), keys, bytes * rows.get(slot, SIZE));
      guard.noteFilling(keys, countOf(state));
      this.wait(state, this.ageAt(slot), keys);
      // A gap is an octave, so it is as likely to have ended in either of two buckets.
      this.relive(state, (i % 2 === 0 ? 1.25 : 1.75) * 2 ** gapOf(classOf(state)) - 2, keys);
    });
    return shadow;
  }

  /** Has `keys` go through the reuses that `history` counts, each at `age`, a level at a time. */
  private relive(history: number, age: number, keys: number): void {
    const total = countOf(history);
    for (let count = 0, next = 1; count < total; count = next, next *= 2) {
      const earlier = count === 0 ? 0 : historyOf(count, gapOf(classOf(history)));
      const reuses = keys * (Math.min(next, total) - count);
      this.wait(earlier, age, reuses);
      this.odds.reuse(earlier, bucketOf(age), reuses);
    }
  }

  private ageAt(slot: number): number {
    return ageOf(this.rows.get(slot, STAMP), this.rows.clock);
  }

  /** Exposes `keys` to every age up to `age`. Ages that are not told apart are taken at once. */
  private wait(history: number, age: number, keys: number): void {
    const last = bucketOf(age);
    const first = Math.min(2 * shortestGap(this.rows.entries), last);
    for (let b = first; b <= last; b++) {
      const time = Math.min(age + 2, EDGES[b + 1]) - (b > first ? EDGES[b] : 0);
      this.odds.expose(history, b, keys * time);
    }
  }

  /** The slots of `size` entries, or of all if there are not many more. */
  private sample(size: number): number[] {
    const rows = this.rows;
    const slots: number[] = [];
    if (rows.entries <= 2 * size) {
      while (slots.length < rows.entries) slots.push(this.sampler.sweep(rows));
      return slots;
    }
    for (let slot = 0; slots.length < size; slot++) {
      if (slots.length % RUN === 0) slot = this.sampler.below(rows.end);
      if (slot === rows.end) slot = 0;
      slots.push(rows.has(slot) ? slot : this.sampler.sweep(rows));
    }
    return slots;
  }
}
