// What has been learned is of the past, and a wrong eviction shows only when its key returns. LRU needs
// no past, and a default must not do much worse. So the policy keeps one account: the hits that LRU
// would have had and it has not, less those the other way round, and a share of those that it may yet
// lose. While that is over its limit, it evicts only what LRU would have dropped, or is about to.

import type { Image } from '../../slots/image.ts';
import type { Fields } from './saved.ts';
import { factorOf } from './score.ts';

/** The hits that may be lost before any is won: three eighths of a cacheful, which holds back no small cache, and at most this many. */
const MAX_ADVANCE = 512;

/** What each read writes off: the price of going on trying. */
const ALLOWANCE = 0.007;

/** What a key counts that LRU holds and this cache has evicted. Many are never asked for again. */
const RISK = 1 / 4;

/** Credit stops at this many hits for each entry, so that old wins do not excuse a long losing streak. */
const MAX_CREDIT = 2;

/** Hits count by their cost, over the mean of about this many. */
const COSTS_AVERAGED = 64;

/** Keeps the score against LRU. */
export class Guard {
  private debt = 0;
  private usualCost = 0;

  constructor(saved?: Fields) {
    this.debt = saved?.number('debt') ?? 0;
    this.usualCost = saved?.number('usualCost') ?? 0;
  }

  image(): Image {
    return { debt: this.debt, usualCost: this.usualCost };
  }

  /** Whether LRU must be followed, given the `forgone` keys that only it holds, in a cache of `entries`. */
  isOverdrawn(forgone: number, entries: number): boolean {
    return this.debt + RISK * forgone > Math.min((3 * entries) >> 3, MAX_ADVANCE);
  }

  /** Notes a hit that only LRU would have had. */
  noteLoss(costScore: number): void {
    this.debt += this.weigh(costScore);
  }

  /** Notes a hit that LRU would not have had. */
  noteWin(costScore: number): void {
    this.debt -= this.weigh(costScore);
  }

  /** Lets `reads` pass in a cache of `entries`. */
  pass(reads: number, entries: number): void {
    this.debt = Math.max(this.debt - ALLOWANCE * reads, -MAX_CREDIT * entries);
  }

  private weigh(costScore: number): number {
    const cost = factorOf(costScore);
    this.usualCost += (cost - this.usualCost) / (this.usualCost > 0 ? COSTS_AVERAGED : 1);
    return cost / this.usualCost;
  }
}
