// Keeping all entries in order of a score that changes with age would cost more than the cache's own
// work. It is enough to evict one that is nearly the lowest, and a small sample finds that.

import { MAX_ENTRIES } from '../../contract/limits.ts';
import type { Image } from '../../slots/image.ts';
import { type Densities, LIFT } from './densities.ts';
import { ageOf, bucketOf } from './history.ts';
import { BACK, COST_SHIFT, NEW, rowOf, type Rows, SIZE, STAMP, standingOf, STATE } from './rows.ts';
import type { Fields } from './saved.ts';
import { scoreOf } from './score.ts';

/** The runners-up of the last eviction are compared too, so more draws would gain only a tenth of a point. */
const DRAWS = 8;

/** Sizes spread the scores over many octaves, and LRU's order is exact, so there the very lowest counts. */
const CLOSE_DRAWS = 32;

/**
 * Draws come in runs of neighbours, whose rows share a wait for memory. In a large cache those waits are most
 * of an eviction. Both counts of draws are multiples of this.
 */
const RUN = 4;

// A young cache has seen no old ages, and would never see any if newcomers kept displacing what it has:
// a loop longer than the cache would go unnoticed. So, as in LIRS and S3-FIFO, a key is on probation
// until its first hit, and its density is believed only in part.
const TRUST_IN_NEW = 1 / 16;
const TRUST_IN_BACK = 1 / 2;

/** Half of that doubt is gone after this many requests for each entry, when long ages have been seen often. */
const MATURITY = 128;

// In a crowded log, an entry that stays is copied again and again, and one that is evicted young never is.
// So there, as in W-TinyLFU, recent keys have a window. It takes its room only from entries that earn
// less than its floor, so the entries of a loop keep theirs.

/** The age up to which a key is in the window, as a share of the age at which LRU would evict it. */
const WINDOW_SHARE = 1 / 8;

/** The least that such a key is taken to earn: so many hits in the time for which LRU would keep it. */
const FLOOR_HITS = 1 / 8;

/** The candidates that are not drawn: two runners-up, the newest entry, and the last victim's neighbour. */
const KNOWN = 4;

/** The slots that one search compares. */
const candidates = new Int32Array(KNOWN + CLOSE_DRAWS);
const INDEX_BITS = 6;
const INDEX_MASK = 2 ** INDEX_BITS - 1;

/** While LRU is followed, an entry that it would hold scores `HELD` less its age, which is above any density. */
const AGE_BITS = 22;
const HELD = 2 ** (AGE_BITS + 1);
const NONE = (HELD + 1) << INDEX_BITS;

/** Steps of the golden ratio round a circle of 2^30 are spread evenly, however many are taken. */
const CIRCLE = 2 ** 30;
const GOLDEN_STEP = 0x278dde6d;

/** Scores entries, and finds one with a low score. */
export class Victims {
  /** Whether size counts. */
  bySize = false;
  /** The slot that was filled last. It is always a candidate, so that probation can act at once. */
  newest = 0;

  declare private readonly rows: Rows;
  declare private readonly densities: Densities;
  /** A score for each standing. */
  private readonly trust = new Int32Array(4);
  // The three lowest of the last search.
  private first = 0;
  private second = 0;
  private third = 0;
  /** Below the age of `window`, no density scores less than `floor`. */
  private window = 0;
  private floor = 0;
  private phase = 0;
  private hand = 0;

  constructor(rows: Rows, densities: Densities, saved?: Fields) {
    this.rows = rows;
    this.densities = densities;
    this.phase = saved?.integer('phase', CIRCLE - 1) ?? 0;
    for (const name of ['newest', 'first', 'second', 'third', 'hand'] as const)
      this[name] = saved?.integer(name, MAX_ENTRIES) ?? 0;
  }

  image(): Image {
    const { newest, first, second, third, phase, hand } = this;
    return { newest, first, second, third, phase, hand };
  }

  /** Sets how far the keys on probation are believed. */
  mature(requestsPerEntry: number): void {
    const doubt = 1 / (1 + (requestsPerEntry / MATURITY) ** 2);
    this.trust[standingOf(NEW)] = scoreOf(1 - (1 - TRUST_IN_NEW) * doubt);
    this.trust[standingOf(BACK)] = scoreOf(1 - (1 - TRUST_IN_BACK) * doubt);
  }

  /** Gives recent keys a window in proportion to `reach`, which is 0 for none. */
  sizeWindow(reach: number): void {
    this.window = (WINDOW_SHARE * reach) | 0;
    if (reach > 0) this.floor = LIFT + scoreOf(FLOOR_HITS / reach);
  }

  /** The next of a sequence of whole numbers below `bound`, which is the same in every run. */
  below(bound: number): number {
    this.phase = (this.phase + GOLDEN_STEP) & (CIRCLE - 1);
    return (this.phase * (1 / CIRCLE) * bound) | 0;
  }

  /**
   * A slot that is in use. If all `tries` meet a free one, it takes the one under a hand that goes round.
   * That is fair only in the long run, but taking the next would favour those after a gap for ever.
   */
  draw(tries: number): number {
    while (tries-- > 0) {
      const slot = this.below(this.rows.end);
      if (this.rows.has(slot)) return slot;
    }
    return (this.hand = this.rows.after(this.hand));
  }

  /** What an entry is expected to save: its hit density, times its cost, over its size. */
  score(slot: number): number {
    const chunk = this.rows.readable(slot);
    const row = rowOf(slot);
    return this.scoreOfRow(chunk, row, ageOf(chunk[row + STAMP], this.rows.clock));
  }

  /** The slot to evict. Given LRU's `reach`, it is one beyond that, or else the oldest. */
  choose(reach = -1): number {
    const { rows } = this;
    const { clock, end } = rows;
    const count = KNOWN + (reach >= 0 || this.bySize ? CLOSE_DRAWS : DRAWS);
    const coarseness = Math.max(0, 32 - AGE_BITS - Math.clz32(reach + 1));
    candidates[0] = this.second;
    candidates[1] = this.third;
    candidates[2] = this.newest;
    // Neighbours were often inserted one after the other, and then they go in that order.
    candidates[3] = this.first + 1;
    for (let i = KNOWN; i < count; i += RUN) {
      const start = this.below(Math.ceil(end / RUN)) * RUN;
      for (let step = 0; step < RUN; step++) candidates[i + step] = start + step;
      rows.prefetch(start);
      rows.prefetch(start + RUN - 1);
    }
    // The three lowest scores, each with the index of its candidate in its low bits.
    let first = NONE;
    let second = NONE;
    let third = NONE;
    for (let i = 0; i < count; i++) {
      let slot = candidates[i];
      let chunk = rows.readable(slot);
      if (chunk[rowOf(slot) + STATE] === 0) {
        if (i < KNOWN) continue;
        chunk = rows.readable((slot = candidates[i] = this.hand = rows.after(this.hand)));
      }
      const age = ageOf(chunk[rowOf(slot) + STAMP], clock);
      const score =
        age <= reach ? HELD - (age >> coarseness) : this.scoreOfRow(chunk, rowOf(slot), age);
      // Which is lower is a toss-up, and masks cost less than branches that are guessed wrong.
      let rest = (score << INDEX_BITS) | i;
      let swap = (first - rest) & ((rest - first) >> 31);
      first = (first - swap) | 0;
      rest = (rest + swap) | 0;
      swap = (second - rest) & ((rest - second) >> 31);
      second = (second - swap) | 0;
      rest = (rest + swap) | 0;
      third = (third - ((third - rest) & ((rest - third) >> 31))) | 0;
    }
    this.second = candidates[second & INDEX_MASK];
    this.third = candidates[third & INDEX_MASK];
    return (this.first = candidates[first & INDEX_MASK]);
  }

  private scoreOfRow(chunk: Int32Array, row: number, age: number): number {
    const state = chunk[row + STATE];
    const weight = (state >> COST_SHIFT) - (this.bySize ? scoreOf(chunk[row + SIZE] || 1) : 0);
    const density = this.densities.scoreAt(state, bucketOf(age)) + this.trust[standingOf(state)];
    return weight + (age < this.window ? Math.max(density, this.floor) : density);
  }
}
