import { MAX_ENTRIES } from '../../contract/limits.ts';
import { expectState, type SavedFields } from '../saved-state.ts';
import type { Strategy, Tiers } from './tiers.ts';
import { Trials } from './trials.ts';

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

/** A cache whose size drifts keeps its sample until the trials would pass this. */
const MAX_TRIAL_ENTRIES = 4 * TRIAL_ENTRIES;

/** A hit has faded to a third after this many requests for each entry. */
const MEMORY_PER_ENTRY = 4;

/** How many hits a rival must be ahead to take the lead, so that a tie changes nothing. */
const LEAD_MARGIN = 1;

/** Runs every strategy on the same sample of the keys, and knows which is ahead. */
export class Contest {
  /** A key is in the sample if its hash has none of these bits. */
  readonly mask: number;

  readonly trials = new Trials(STRATEGIES);

  /** The hits of each trial, of which the older count for less. */
  readonly #scores = new Float64Array(STRATEGIES.length);
  #leader: number;

  private constructor(mask: number, leader: number) {
    this.mask = mask;
    this.#leader = leader;
  }

  /** A contest whose trials all start with the present entries of `tiers`. */
  static start(tiers: Tiers): Contest {
    const stride = 2 ** Math.max(0, 31 - Math.clz32(tiers.entries / TRIAL_ENTRIES));
    const contest = new Contest(stride - 1, STRATEGIES.indexOf(tiers.strategy));
    contest.scaleTo(tiers.entries);
    for (const hash of tiers.sample(contest.mask)) contest.trials.use(hash, false);
    return contest;
  }

  /** The contest that `save` described. */
  static load(saved: SavedFields): Contest {
    const mask = saved.integer('mask', MAX_ENTRIES);
    const contest = new Contest(mask, saved.integer('leader', STRATEGIES.length - 1));
    const scores = saved.array('scores', Float64Array);
    expectState(scores.length === STRATEGIES.length && scores.every(Number.isFinite));
    contest.#scores.set(scores);
    contest.trials.load(saved, MAX_TRIAL_ENTRIES);
    return contest;
  }

  get leader(): Strategy {
    return STRATEGIES[this.#leader];
  }

  /** Follows a cache that is full at `entries`. Returns false if that needs another sample. */
  scaleTo(entries: number): boolean {
    const capacity = (this.trials.capacity = Math.max(1, Math.round(entries / (this.mask + 1))));
    return capacity <= MAX_TRIAL_ENTRIES && (this.mask === 0 || capacity >= TRIAL_ENTRIES / 2);
  }

  /** A hit or a miss of a key in the sample. */
  request(hash: number): void {
    const scores = this.#scores;
    const hits = this.trials.use(hash, true);
    const fading = 1 - 1 / (MEMORY_PER_ENTRY * this.trials.capacity);
    for (let i = 0; i < scores.length; i++) scores[i] = scores[i] * fading + ((hits >> i) & 1);
    for (let i = 0; i < scores.length; i++) {
      if (scores[i] > scores[this.#leader] + LEAD_MARGIN) this.#leader = i;
    }
  }

  save(): Record<string, unknown> {
    const { mask, trials } = this;
    return { ...trials.save(), mask, leader: this.#leader, scores: this.#scores.slice() };
  }
}
