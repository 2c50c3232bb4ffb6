import type { Limits } from '../policy.ts';
import { ageOf, bucketOf, MAX_AGE } from './history.ts';
import type { Odds } from './odds.ts';
import { BACK, COST_SHIFT, NEW, rowOf, type Rows, SIZE, STAMP, standingOf, STATE } from './rows.ts';
import { FINE_BITS, fineScoreOf, scoreOf } from './score.ts';
import { FREE, type Judge } from './shortlist.ts';

// A young cache has seen no old ages, and would never see any if newcomers kept displacing what it
// has: a loop longer than the cache would go unnoticed. So at first the odds of a newcomer are
// believed only in part, until it has a hit.
/** An unknown key must promise ten times as much as the entry that it displaces. */
const TRUST_IN_NEW = 0.1;
/** A key that has returned once, twice as much. */
const TRUST_IN_BACK = 0.5;
/**
 * Half the doubt is gone after this many requests per entry, when long ages have been seen often.
 */
const MATURITY = 100;

/**
 * How far to doubt newcomers. It is a bet that they will not be used, so it is off where most are;
 * the rate is squared because some are in any traffic.
 */
export function doubtAfter(requestsPerEntry: number, successRate: number): number {
  return (1 - successRate ** 2) / (1 + (requestsPerEntry / MATURITY) ** 2);
}

/** Scores an entry by what it is expected to save: hits, times cost, over size. */
export class Appraiser implements Judge {
  /** Whether the hits are taken to be 1 / age, whatever has been learned. */
  byAge = false;
  /** Whether size counts. */
  bySize = false;

  declare private readonly rows: Rows;
  declare private readonly odds: Odds;
  /** A score for each standing. */
  private readonly trust = new Int32Array(4);

  constructor(rows: Rows, odds: Odds) {
    this.rows = rows;
    this.odds = odds;
  }

  /** Sets how far newcomers are doubted, from 0 to 1. */
  setDoubt(doubt: number): void {
    this.trust[standingOf(NEW)] = scoreOf(1 - (1 - TRUST_IN_NEW) * doubt);
    this.trust[standingOf(BACK)] = scoreOf(1 - (1 - TRUST_IN_BACK) * doubt);
  }

  score(slot: number): number {
    const chunk = this.rows.readable(slot);
    const row = rowOf(slot);
    const state = chunk[row + STATE];
    if (state === 0) return FREE;
    const age = ageOf(chunk[row + STAMP], this.rows.clock);
    const weight = (state >> COST_SHIFT) - (this.bySize ? scoreOf(chunk[row + SIZE] || 1) : 0);
    // Ties would shuffle the order of the slots, by which the very oldest entry is mostly found.
    if (this.byAge) return (weight << FINE_BITS) - fineScoreOf(age + 1);
    return weight + this.odds.worth(state, bucketOf(age)) + this.trust[standingOf(state)];
  }
}

/** Puts a score of an {@link Appraiser} below that of any age that LRU reaches. */
const BELOW_AGES = 2 ** 30;

/** {@link Recency} scores the entries that are older than its reach below this. */
export const OUT_OF_REACH = -BELOW_AGES / 2;

/** Scores an entry by its age alone, as LRU does. */
export class Recency implements Judge {
  declare private readonly rows: Rows;
  declare private readonly appraiser: Appraiser;
  private reach = MAX_AGE;

  constructor(rows: Rows, appraiser: Appraiser) {
    this.rows = rows;
    this.appraiser = appraiser;
  }

  /** Has entries older than `reach` go before all others, and among themselves by their worth. */
  upTo(reach: number): this {
    this.reach = reach | 0;
    return this;
  }

  score(slot: number): number {
    const rows = this.rows;
    const chunk = rows.readable(slot);
    const row = rowOf(slot);
    if (chunk[row + STATE] === 0) return FREE;
    const age = ageOf(chunk[row + STAMP], rows.clock);
    return age <= this.reach ? -age | 0 : this.appraiser.score(slot) - BELOW_AGES;
  }
}

/** Whether it is bytes that are short. Where it is entries, a large one takes no more room. */
export function isBoundByBytes(rows: Rows, limits: Limits): boolean {
  return limits.maxBytes < Infinity && rows.entries < limits.maxEntries;
}
