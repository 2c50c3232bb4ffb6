import type { Image } from '../../slots/image.ts';
import type { Fields } from './saved.ts';

/** LRU may be ahead by this many hits, and by this share of the entries, through chance alone. */
const CHANCE_HITS = 4;
const CHANCE_SHARE = 0.01;

/** Regret fades over this many requests per entry, the time in which a new working set shows. */
const REGRET_SPAN = 0.5;

/** The debt that each request writes off. It is the price of trying again: 0.15 points. */
const ALLOWANCE = 0.0015;

/** Debt and credit stop at what one mistake can cost: a cacheful of hits, and at least this many. */
const MIN_STAKE = 64;

/**
 * The keys that may be risked before anything is won. With the allowance, losing them all costs
 * half a point of a run of 200,000 requests, and a cache of the usual size is not held back at all.
 */
const ADVANCE = 512;

function chanceFor(entries: number): number {
  return CHANCE_HITS + CHANCE_SHARE * entries;
}

/** The hits that LRU has had and this policy has not, less those the other way round. */
export class Account {
  private regret = 0;
  private debt = 0;
  /** It shrinks by the worst debt so far, or the same mistake would be made in full at each try. */
  private advance = 0;

  constructor(saved?: Fields) {
    this.regret = saved?.number('regret') ?? 0;
    this.debt = saved?.number('debt') ?? 0;
    this.advance = saved?.number('advance') ?? ADVANCE;
  }

  get isInDebt(): boolean {
    return this.debt > 0;
  }

  image(): Image {
    return { regret: this.regret, debt: this.debt, advance: this.advance };
  }

  /** Whether LRU is ahead, by more than `excused` hits, for a cache of `entries`. */
  isBehind(entries: number, excused = 0): boolean {
    const chance = chanceFor(entries) + excused;
    return this.regret > chance || this.debt > chance;
  }

  /** Whether LRU has been behind just now. */
  isAhead(entries: number): boolean {
    return -this.regret > chanceFor(entries);
  }

  /** Whether it would be bearable if LRU went on to hit all of `keys` that this cache has not. */
  canAfford(keys: number): boolean {
    return keys + this.debt < this.advance;
  }

  /** A win is a negative `loss`. */
  note(loss: number): void {
    this.regret += loss;
    this.debt += loss;
  }

  /** Takes up to {@link MIN_STAKE} hits off the debt, for those lost while warming up. */
  forgiveWarmUp(): void {
    if (this.debt > 0) this.debt = Math.max(0, this.debt - MIN_STAKE);
  }

  /** Lets `requests` pass in a cache of `entries`. With `isForgiven`, no debt is left. */
  pass(requests: number, entries: number, isForgiven: boolean): void {
    this.regret /= 1 + requests / (REGRET_SPAN * entries);
    this.advance = Math.max(MIN_STAKE, Math.min(this.advance, ADVANCE - this.debt));
    const stake = Math.max(entries, MIN_STAKE);
    const debt = this.debt - ALLOWANCE * requests;
    this.debt = Math.max(-stake, Math.min(debt, isForgiven ? 0 : stake));
  }
}
