import { MAX_ENTRIES } from '../../limits.ts';
import { expectState, type SavedFields } from '../saved-state.ts';
import type { Strategy, Tiers } from './tiers.ts';
import { Trial } from './trial.ts';

/** As LRU. The tiers are kept up only for a rival that takes over. */
export const RECENCY: Strategy = { coldShare: 0.01, evictsByAge: true, rewardsHits: false };

/** As LIRS: the best on loops and scans. */
export const REUSE: Strategy = { coldShare: 0.01, evictsByAge: false, rewardsHits: false };

/** Much as S3-FIFO: the best where popularity is skewed and steady. */
const FREQUENCY: Strategy = { coldShare: 0.1, evictsByAge: false, rewardsHits: true };

/** The contestants. A snapshot names one by its place here. */
export const STRATEGIES: readonly Strategy[] = [RECENCY, REUSE, FREQUENCY];

/** A larger cache is sampled down to between this many entries and twice as many. */
const TRIAL_ENTRIES = 512;

/** A hit has faded to a third after this many requests for each entry. */
const MEMORY_PER_ENTRY = 4;

/** How many hits a rival must be ahead to take the lead, so that a tie changes nothing. */
const LEAD_MARGIN = 1;

/** Runs every strategy on the same sample of the keys, and knows which is ahead. */
export class Contest {
  /** A key is in the sample if its hash has none of these bits. */
  readonly mask: number;

  readonly #trials = STRATEGIES.map((strategy) => new Trial(strategy));
  #leader: number;
  #capacity = 1;

  private constructor(mask: number, leader: number) {
    this.mask = mask;
    this.#leader = leader;
  }

  /** A contest whose trials all start with the present entries of `tiers`. */
  static start(tiers: Tiers): Contest {
    const stride = 2 ** Math.max(0, 31 - Math.clz32(tiers.entries / TRIAL_ENTRIES));
    const contest = new Contest(stride - 1, STRATEGIES.indexOf(tiers.strategy));
    contest.scaleTo(tiers.entries);
    for (const hash of tiers.sample(contest.mask)) contest.overwrite(hash);
    return contest;
  }

  /** The contest that `save` described. */
  static load(saved: SavedFields): Contest {
    const mask = saved.integer('mask', MAX_ENTRIES);
    const contest = new Contest(mask, saved.integer('leader', STRATEGIES.length - 1));
    contest.#capacity = saved.integer('capacity', 4 * TRIAL_ENTRIES);
    expectState(contest.#capacity > 0);
    contest.#trials.forEach((trial, i) => trial.load(saved.part(`trial${i}`)));
    return contest;
  }

  get leader(): Strategy {
    return STRATEGIES[this.#leader];
  }

  /** Follows a cache that is full at `entries`. Returns false if that needs another sample. */
  scaleTo(entries: number): boolean {
    const capacity = (this.#capacity = Math.max(1, Math.round(entries / (this.mask + 1))));
    return capacity <= 4 * TRIAL_ENTRIES && (this.mask === 0 || capacity >= TRIAL_ENTRIES / 2);
  }

  /** A hit or a miss of a key in the sample. */
  request(hash: number): void {
    const trials = this.#trials;
    const fading = 1 - 1 / (MEMORY_PER_ENTRY * this.#capacity);
    for (const trial of trials) {
      trial.score = trial.score * fading + (trial.request(hash, this.#capacity) ? 1 : 0);
    }
    for (let rival = 0; rival < trials.length; rival++) {
      if (trials[rival].score > trials[this.#leader].score + LEAD_MARGIN) this.#leader = rival;
    }
  }

  overwrite(hash: number): void {
    for (const trial of this.#trials) trial.overwrite(hash, this.#capacity);
  }

  delete(hash: number): void {
    for (const trial of this.#trials) trial.delete(hash);
  }

  save(): Record<string, unknown> {
    const trials = this.#trials.map((trial, i) => [`trial${i}`, trial.save()] as const);
    const fields = { mask: this.mask, leader: this.#leader, capacity: this.#capacity };
    return { ...fields, ...Object.fromEntries(trials) };
  }
}
