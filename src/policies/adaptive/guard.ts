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
//
// There are two accounts, and both must allow a departure. One is of all requests: an insert stands
// for the miss that led to it, and an overwrite for a hit. That suits counters, and is all that a
// policy can know which is not told of misses. The other is of reads alone, for a program that
// writes as it sees fit, and does nothing about a miss.

import type { Image } from '../../slots/image.ts';
import { Account } from './account.ts';
import type { Fields } from './saved.ts';
import { factorOf } from './score.ts';

/** The tallies fade over a few turnovers of the cache, and over enough requests to give a ratio. */
const TALLY_SPAN = 4;
const MIN_TALLY_SPAN = 256;

/** It is calm while at most this share of LRU's misses are of known keys... */
const CALM_RETURNS = 1 / 32;
/** ...and at least this share bring in a key that it goes on to hit. In a loop, none do. */
const CALM_SUCCESSES = 1 / 5;

/**
 * The debt to LRU is dropped once LRU misses this many known keys for each hit: the traffic has
 * changed, and following LRU would win almost no hits.
 */
const HOPELESS_MISSES_PER_HIT = 16;

/** The miss for whose key room is being made. Without it, the accounts agree where misses are filled. */
const PENDING = 1;

/** Hits count by their cost, over the mean of about this many. */
const COSTS_AVERAGED = 64;

/** Keeps the score against LRU. */
export class Guard {
  declare private readonly ofRequests: Account;
  declare private readonly ofReads: Account;
  /** The reads since the last `pass`. */
  private reads = 0;
  private hasForgivenWarmUp = false;
  private usualCost = 0;

  // How LRU has fared of late.
  private requests = 0;
  private misses = 0;
  /** Misses of keys that had been seen before. */
  private returns = 0;
  /** First hits on new keys. */
  private successes = 0;
  /** {@link HOPELESS_MISSES_PER_HIT} for each read that it hit, less one for each of a known key that it missed. */
  private readScore = 0;

  constructor(saved?: Fields) {
    const ofReads = saved?.has('ofReads') ? saved.part('ofReads') : undefined;
    this.ofRequests = new Account(saved);
    this.ofReads = new Account(ofReads);
    this.reads = ofReads?.integer('reads') ?? 0;
    this.readScore = ofReads?.number('score') ?? 0;
    this.hasForgivenWarmUp = saved?.has('isPardoned') === true;
    this.usualCost = saved?.number('usualCost') ?? 0;
    this.requests = saved?.number('requests') ?? 0;
    this.misses = saved?.number('misses') ?? 0;
    this.returns = saved?.number('returns') ?? 0;
    this.successes = saved?.number('successes') ?? 0;
  }

  /** Whether LRU leaves nothing to win. */
  get isCalm(): boolean {
    const misses = this.misses;
    return this.returns <= CALM_RETURNS * misses && this.successes > CALM_SUCCESSES * misses;
  }

  get isInDebt(): boolean {
    return this.ofRequests.isInDebt || this.ofReads.isInDebt;
  }

  /** The share of LRU's misses that bring in a new key which it goes on to hit. */
  get successRate(): number {
    return this.successes > 0 ? this.successes / Math.max(this.misses, this.successes) : 0;
  }

  image(): Image {
    return {
      ...this.ofRequests.image(),
      ofReads: { ...this.ofReads.image(), reads: this.reads, score: this.readScore },
      // Saved states have it under this name.
      isPardoned: this.hasForgivenWarmUp ? 1 : undefined,
      usualCost: this.usualCost,
      requests: this.requests,
      misses: this.misses,
      returns: this.returns,
      successes: this.successes,
    };
  }

  /** Whether LRU is ahead, for a cache of `entries`. */
  isBehind(entries: number): boolean {
    return this.ofRequests.isBehind(entries) || this.ofReads.isBehind(entries, PENDING);
  }

  /** Whether LRU has been behind just now. */
  isAhead(entries: number): boolean {
    return this.ofRequests.isAhead(entries);
  }

  /** Whether it would be bearable if LRU went on to hit all of `keys` that this cache has not. */
  canAfford(keys: number): boolean {
    return this.requestsCanAfford(keys) && this.ofReads.canAfford(keys - PENDING);
  }

  /** The same by the account of all requests alone. */
  requestsCanAfford(keys: number): boolean {
    return this.ofRequests.canAfford(keys);
  }

  /** Notes `keys` that came while the cache was filling, and had `hits` each. */
  noteFilling(keys: number, hits: number): void {
    this.requests += keys * (1 + hits);
    this.misses += keys;
    if (hits > 0) this.successes += keys;
  }

  /** Notes a key that nobody knew. */
  noteNew(): void {
    this.misses++;
  }

  /** Notes that LRU would have had its first hit on a key. */
  noteSuccess(): void {
    this.successes++;
  }

  /** Notes that LRU would have missed a known key. */
  noteReturn(): void {
    this.misses++;
    this.returns++;
  }

  /** Notes a write of a key that only LRU holds, or with a `sign` of -1 only this cache. */
  noteWrite(sign: number, costScore: number): void {
    this.ofRequests.note(sign * this.weigh(costScore));
  }

  /** Notes a hit, which LRU would have had too if it `isHeld` there. */
  noteHit(isHeld: boolean, costScore: number): void {
    this.noteRead(isHeld);
    if (isHeld) return;
    const win = this.weigh(costScore);
    this.ofRequests.note(-win);
    this.ofReads.note(-win);
  }

  /** Notes a miss of a key that nobody knows. */
  noteBlindMiss(): void {
    this.reads++;
  }

  /** Notes a miss of an evicted key, which LRU would have hit if it `isHeld` there. */
  noteMiss(isHeld: boolean, costScore: number): void {
    this.noteRead(isHeld);
    if (isHeld) this.ofReads.note(this.usualCost > 0 ? factorOf(costScore) / this.usualCost : 1);
  }

  /** Forgives the few hits lost to LRU before there was evidence to learn from. It acts only once. */
  forgiveWarmUp(): void {
    if (this.hasForgivenWarmUp) return;
    this.hasForgivenWarmUp = true;
    this.ofRequests.forgiveWarmUp();
    this.ofReads.forgiveWarmUp();
  }

  /** Lets `requests` pass in a cache of `entries`. */
  pass(requests: number, entries: number, hearsMisses: boolean): void {
    const fade = 1 / (1 + requests / Math.max(TALLY_SPAN * entries, MIN_TALLY_SPAN));
    this.requests = (this.requests + requests) * fade;
    this.misses *= fade;
    this.returns *= fade;
    this.successes *= fade;
    this.readScore *= fade;
    const isLruHopeless = this.returns > HOPELESS_MISSES_PER_HIT * (this.requests - this.misses);
    this.ofRequests.pass(requests, entries, isLruHopeless);
    if (hearsMisses) this.ofReads.pass(this.reads, entries, isLruHopeless && this.readScore < 0);
    else this.ofReads.pass(requests, entries, isLruHopeless);
    this.reads = 0;
  }

  private noteRead(isHeld: boolean): void {
    this.reads++;
    this.readScore += isHeld ? HOPELESS_MISSES_PER_HIT : -1;
  }

  /** A cost in units of the usual one, which it moves. */
  private weigh(costScore: number): number {
    const cost = factorOf(costScore);
    this.usualCost += (cost - this.usualCost) / (this.usualCost > 0 ? COSTS_AVERAGED : 1);
    return cost / this.usualCost;
  }
}
