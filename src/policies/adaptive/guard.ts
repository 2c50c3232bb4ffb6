// What has been learned is of the past, and a wrong eviction shows only when its key returns, by
// which time many more have been made. LRU needs no past, and a default must not do worse than it.
// So every request is also put to an LRU cache, and there are three reasons to go by age instead:
//
//   regret   LRU has been ahead just now, as when the working set has moved;
//   debt     LRU is ahead on the whole, so that even small losses cannot add up;
//   calm     LRU misses next to nothing that could be hit, so there is only something to lose.
//
// These come too late for a mistake that is made on the whole cache at once, as when newcomers are
// turned away during a scan and are then all asked for. So there is also a limit on what is at risk:
// the keys that LRU holds and this cache does not may be no more than the hits won so far, and a
// small advance. A large cache therefore departs from LRU step by step, as each step pays.

import type { Image } from '../../slots/image.ts';
import type { Fields } from './saved.ts';
import { factorOf } from './score.ts';

/** LRU may be ahead by this many hits, and by this share of the entries, through chance alone. */
const CHANCE_HITS = 4;
const CHANCE_SHARE = 0.01;

/** Regret fades over this many requests per entry, the time in which a new working set shows. */
const REGRET_SPAN = 0.5;

/** The debt that each request writes off. It is the price of trying again: 0.15 points. */
const ALLOWANCE = 0.0015;

/**
 * Debt and credit stop at what one mistake can cost: a cacheful of hits, and at least this many.
 */
const MIN_STAKE = 64;

/**
 * The keys that may be risked before anything is won. With the allowance, losing them all costs
 * half a point of a run of 200,000 requests, and a cache of the usual size is not held back at all.
 */
const ADVANCE = 512;

/** The tallies fade over a few turnovers of the cache, and over enough requests to give a ratio. */
const TALLY_SPAN = 4;
const MIN_TALLY_SPAN = 256;

/** It is calm while at most this share of LRU's misses are of known keys... */
const CALM_RETURNS = 1 / 32;
/** ...and at least this share bring in a key that it goes on to hit. In a loop, none do. */
const CALM_SUCCESSES = 1 / 5;

/**
 * A debt is dropped once LRU misses this many known keys for each hit: the traffic is another, and
 * has next to nothing to lose.
 */
const ROUT = 16;

/** Hits count by their cost, over the mean of about this many. */
const COSTS_AVERAGED = 64;

function chanceFor(entries: number): number {
  return CHANCE_HITS + CHANCE_SHARE * entries;
}

/** Keeps the score against LRU. */
export class Guard {
  #regret = 0;
  #debt = 0;
  /** It shrinks by the worst debt so far, or the same mistake would be made in full at each try. */
  #advance = 0;
  #usualCost = 0;

  // How LRU has fared of late.
  #requests = 0;
  #misses = 0;
  /** Misses of keys that had been seen before. */
  #returns = 0;
  /** First hits on new keys. */
  #successes = 0;

  constructor(saved?: Fields) {
    this.#regret = saved?.number('regret') ?? 0;
    this.#debt = saved?.number('debt') ?? 0;
    this.#advance = saved?.number('advance') ?? ADVANCE;
    this.#usualCost = saved?.number('usualCost') ?? 0;
    this.#requests = saved?.number('requests') ?? 0;
    this.#misses = saved?.number('misses') ?? 0;
    this.#returns = saved?.number('returns') ?? 0;
    this.#successes = saved?.number('successes') ?? 0;
  }

  /** Whether LRU leaves nothing to win. */
  get isCalm(): boolean {
    const misses = this.#misses;
    return this.#returns <= CALM_RETURNS * misses && this.#successes > CALM_SUCCESSES * misses;
  }

  /** The share of LRU's misses that bring in a new key which it goes on to hit. */
  get successRate(): number {
    return this.#successes > 0 ? this.#successes / Math.max(this.#misses, this.#successes) : 0;
  }

  image(): Image {
    return {
      regret: this.#regret,
      debt: this.#debt,
      advance: this.#advance,
      usualCost: this.#usualCost,
      requests: this.#requests,
      misses: this.#misses,
      returns: this.#returns,
      successes: this.#successes,
    };
  }

  /** Whether LRU is ahead, for a cache of `entries`. */
  isBehind(entries: number): boolean {
    const chance = chanceFor(entries);
    return this.#regret > chance || this.#debt > chance;
  }

  /** Whether LRU has been behind just now. */
  isAhead(entries: number): boolean {
    return -this.#regret > chanceFor(entries);
  }

  /** Whether it would be bearable if LRU went on to hit all of `keys` that this cache has not. */
  canAfford(keys: number): boolean {
    return keys + this.#debt < this.#advance;
  }

  /** Notes `keys` that came while the cache was filling, and had `hits` each. */
  noteFilling(keys: number, hits: number): void {
    this.#requests += keys * (1 + hits);
    this.#misses += keys;
    if (hits > 0) this.#successes += keys;
  }

  /** Notes a key that nobody knew. */
  noteNew(): void {
    this.#misses++;
  }

  /** Notes that LRU would have had its first hit on a key. */
  noteSuccess(): void {
    this.#successes++;
  }

  /** Notes that LRU would have missed a known key. */
  noteReturn(): void {
    this.#misses++;
    this.#returns++;
  }

  /** Notes a request that only LRU would have hit, or with a `sign` of -1 only this policy. */
  noteLoss(sign: number, costScore: number): void {
    const cost = factorOf(costScore);
    this.#usualCost += (cost - this.#usualCost) / (this.#usualCost > 0 ? COSTS_AVERAGED : 1);
    const loss = (sign * cost) / this.#usualCost;
    this.#regret += loss;
    this.#debt += loss;
  }

  /** Writes off a small debt, as one run up before there was evidence to go by. */
  pardon(): void {
    if (this.#debt > 0) this.#debt = Math.max(0, this.#debt - MIN_STAKE);
  }

  /** Lets `requests` pass in a cache of `entries`. */
  pass(requests: number, entries: number): void {
    const fade = 1 / (1 + requests / Math.max(TALLY_SPAN * entries, MIN_TALLY_SPAN));
    this.#requests = (this.#requests + requests) * fade;
    this.#misses *= fade;
    this.#returns *= fade;
    this.#successes *= fade;
    this.#regret /= 1 + requests / (REGRET_SPAN * entries);
    this.#advance = Math.max(MIN_STAKE, Math.min(this.#advance, ADVANCE - this.#debt));
    const stake = Math.max(entries, MIN_STAKE);
    const isRouted = this.#returns > ROUT * (this.#requests - this.#misses);
    const debt = this.#debt - ALLOWANCE * requests;
    this.#debt = Math.max(-stake, Math.min(debt, isRouted ? 0 : stake));
  }
}
