// No fixed policy suits all traffic, so this one keeps finding out which would.
//
// The entries are in one order that can act as LRU, as LIRS or much as S3-FIFO (tiers.ts). From the
// first eviction on, each of the three also runs a miniature cache on a hashed sample of the keys
// (Waldspurger et al., "Cache Modeling and Optimization using Miniature Simulations", 2017), and
// the real order follows whichever has had the most hits of late.

import { hashKey } from '../hash.ts';
import type { Limits } from '../policy.ts';
import { expectState, type SavedState } from '../saved-state.ts';
import { SlotPolicy } from '../slot-policy.ts';
import { Contest, RECENCY, REUSE, STRATEGIES } from './contest.ts';
import { Tiers } from './tiers.ts';

/** With less than one hit for this many entries, a cache has been filled by a scan or a loop. */
const ENTRIES_PER_HIT = 32;

/** Goes by recency, reuse distance or frequency, whichever suits the present traffic. */
export class AdaptivePolicy<K> extends SlotPolicy<K> {
  readonly name: string = 'adaptive';

  #tiers = new Tiers(RECENCY);
  /** Absent until the cache is first full. */
  #contest: Contest | undefined;
  #hits = 0;

  /** @internal */
  protected hit(slot: number): void {
    this.#hits++;
    this.#tiers.hit(slot);
    this.#request(this.#tiers.hashAt(slot));
  }

  override onResize(limits: Limits): void {
    super.onResize(limits);
    // The trials would be simulating the wrong size. The next eviction starts new ones.
    this.#contest = undefined;
  }

  /** @internal */
  protected grow(capacity: number): void {
    this.#tiers.grow(capacity);
  }

  /** @internal */
  protected insert(key: K, slot: number): void {
    const hash = hashKey(key);
    this.#tiers.insert(slot, hash);
    this.#request(hash);
  }

  /** @internal */
  protected update(slot: number): void {
    const hash = this.#tiers.hashAt(slot);
    this.#tiers.refresh(slot);
    this.#contestFor(hash)?.trials.use(hash, false);
  }

  /** @internal */
  protected remove(slot: number, evicted: boolean): void {
    const hash = this.#tiers.hashAt(slot);
    this.#tiers.remove(slot, evicted);
    if (!evicted) this.#contestFor(hash)?.trials.delete(hash);
  }

  /** @internal */
  protected victim(): number {
    const tiers = this.#tiers;
    // Counting the entries of a full cache covers limits in bytes as well.
    if (this.#contest?.scaleTo(tiers.entries) !== true) {
      // The trials need a round of misses to differ. Until then LRU is the safe bet, if it hits.
      if (this.#hits < Math.floor(tiers.entries / ENTRIES_PER_HIT)) tiers.strategy = REUSE;
      this.#contest = Contest.start(tiers);
    }
    return tiers.victim();
  }

  /** @internal */
  protected hottest(): Iterable<number> {
    return this.#tiers.hottest();
  }

  /** @internal */
  protected save(slots: number): Record<string, unknown> {
    return {
      ...this.#tiers.save(slots),
      strategy: STRATEGIES.indexOf(this.#tiers.strategy),
      hits: this.#hits,
      contests: Number(this.#contest !== undefined),
      contest: this.#contest?.save() ?? null,
    };
  }

  /** @internal */
  protected load(saved: SavedState<K>): void {
    const tiers = new Tiers(STRATEGIES[saved.integer('strategy', STRATEGIES.length - 1)]);
    tiers.grow(this.#tiers.capacity);
    tiers.load(saved, (slot) => saved.isLive(slot));
    expectState(tiers.entries === saved.entries);
    const hits = saved.integer('hits');
    this.#contest = saved.integer('contests', 1) ? Contest.load(saved.part('contest')) : undefined;
    this.#tiers = tiers;
    this.#hits = hits;
  }

  #request(hash: number): void {
    const contest = this.#contestFor(hash);
    if (contest === undefined) return;
    contest.request(hash);
    this.#tiers.strategy = contest.leader;
  }

  #contestFor(hash: number): Contest | undefined {
    const contest = this.#contest;
    return contest !== undefined && (hash & contest.mask) === 0 ? contest : undefined;
  }
}
