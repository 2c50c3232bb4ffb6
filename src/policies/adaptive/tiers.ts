// One order that can act as any of three policies, and change from one to another at no cost.
//
// Entries are hot or cold, and each tier is in order of use. A key turns hot when it is used again
// sooner than the least recent hot entry has been: the rule of LIRS, with stamps in place of its
// stack. Ghosts keep the stamps of evicted keys, so the rule holds for them too.

import { extended } from '../../slots/arrays.ts';
import { expectState, type SavedFields } from '../saved-state.ts';
import { NONE, SlotLists } from '../slot-lists.ts';
import { FORGOTTEN, Ghosts } from './ghosts.ts';

/** How a {@link Tiers} behaves. */
export interface Strategy {
  /** The share of entries that are kept cold. */
  readonly coldShare: number;
  /** Whether the victim is simply the least recently used entry, hot or cold. */
  readonly evictsByAge: boolean;
  /** Whether each hit, up to three, lets a hot entry stay for one more round. */
  readonly rewardsHits: boolean;
}

// A slot has two words: its state, and the hash of its key. The state is, from the lowest bit:
const COLD = 0;
const HOT = 1;
const ONE_HIT = 2;
const HITS = 6;
const LIVE = 8;
/** The other 28 bits are a stamp. An entry unused for 2^28 requests passes for recent a while. */
const TICK = 16;
const FLAGS = TICK - 1;

/** More than the one entry that a request can promote, so that a smaller share takes hold. */
const DEMOTIONS_PER_REQUEST = 2;

/** Slots in a hot and a cold tier. */
export class Tiers {
  strategy: Strategy;
  entries = 0;

  #lists = new SlotLists(2);
  #words: Int32Array = new Int32Array(0);
  #ghosts = new Ghosts();
  #hotEntries = 0;
  #clock = 0;

  constructor(strategy: Strategy) {
    this.strategy = strategy;
  }

  get capacity(): number {
    return this.#words.length / 2;
  }

  /** Makes room for the slots below `capacity`. */
  grow(capacity: number): void {
    this.#lists.grow(capacity);
    this.#words = extended(this.#words, 2 * capacity);
  }

  has(slot: number): boolean {
    return (this.#words[2 * slot] & LIVE) !== 0;
  }

  hashAt(slot: number): number {
    return this.#words[2 * slot + 1];
  }

  insert(slot: number, hash: number): void {
    const stamp = this.#ghosts.take(hash);
    this.entries++;
    const isHot =
      this.#hotEntries < this.#hotLimit() || (stamp !== FORGOTTEN && this.#isRecent(stamp));
    this.#words[2 * slot + 1] = hash;
    this.#file(slot, isHot ? HOT : COLD);
    if (isHot) this.#hotEntries++;
    this.#rebalance();
  }

  hit(slot: number): void {
    const state = this.#words[2 * slot];
    this.#lists.remove(slot);
    if ((state & HOT) !== 0) {
      this.#file(slot, HOT | Math.min((state & HITS) + ONE_HIT, HITS));
    } else if (this.#isRecent(state)) {
      this.#file(slot, HOT);
      this.#hotEntries++;
      this.#rebalance();
    } else {
      this.#file(slot, COLD);
    }
  }

  /** An overwrite makes an entry recent, but earns it nothing. */
  refresh(slot: number): void {
    this.#lists.remove(slot);
    this.#file(slot, this.#words[2 * slot] & (HOT | HITS));
  }

  remove(slot: number, evicted: boolean): void {
    const state = this.#words[2 * slot];
    this.#lists.remove(slot);
    this.#words[2 * slot] = 0;
    this.#hotEntries -= state & HOT;
    if (evicted && this.#isRecent(state)) {
      this.#ghosts.fit(this.entries);
      this.#ghosts.add(this.hashAt(slot), state, this.#clock | FLAGS);
    }
    this.entries--;
  }

  /** The slot to evict, or `NONE`. */
  victim(): number {
    const cold = this.#lists.oldest(COLD);
    const takesHot =
      cold === NONE || (this.strategy.evictsByAge && this.#isRecent(this.#words[2 * cold]));
    return takesHot && this.#hotEntries > 0 ? this.#lists.oldest(HOT) : cold;
  }

  *hottest(): Iterable<number> {
    yield* this.#lists.newestFirst(HOT);
    yield* this.#lists.newestFirst(COLD);
  }

  /** The hashes that have none of the bits of `mask`, least recently used first. */
  sample(mask: number): number[] {
    const words = this.#words;
    const found: number[] = [];
    for (let at = 0; at < words.length; at += 2) {
      if ((words[at + 1] & mask) === 0 && (words[at] & LIVE) !== 0) found.push(at);
    }
    found.sort((a, b) => this.#age(words[b]) - this.#age(words[a]));
    return found.map((at) => words[at + 1]);
  }

  /** A copy of the state, given that only slots below `slots` are in use. */
  save(slots: number): Record<string, unknown> {
    return {
      lists: this.#lists.save(slots),
      words: this.#words.slice(0, 2 * slots),
      ghosts: this.#ghosts.save(),
      entries: this.entries,
      clock: this.#clock >>> 0,
    };
  }

  /** Takes over what `save` returned, whose slots `accept` must accept. There must be room. */
  load(saved: SavedFields, accept: (slot: number) => boolean): void {
    const words = saved.array('words', Int32Array);
    const entries = saved.integer('entries');
    let live = 0;
    for (let at = 0; at < words.length; at += 2) if ((words[at] & LIVE) !== 0) live++;
    expectState(live === entries && words.length <= this.#words.length);
    this.#words.set(words);
    this.#lists = this.#lists.load(saved.array('lists', Int32Array), entries, (slot, tier) => {
      this.#hotEntries += tier;
      return (words[2 * slot] & (LIVE | HOT)) === (LIVE | tier) && accept(slot);
    });
    this.#ghosts.load(saved.array('ghosts', Int32Array));
    this.#clock = saved.integer('clock') | 0;
    this.entries = entries;
    expectState((this.#clock & FLAGS) === 0);
  }

  /** Stamps a slot, and makes it the newest of the tier that `flags` names. */
  #file(slot: number, flags: number): void {
    this.#clock = (this.#clock + TICK) | 0;
    this.#words[2 * slot] = this.#clock | LIVE | flags;
    this.#lists.push(flags & HOT, slot);
  }

  #age(state: number): number {
    return (this.#clock - (state & ~FLAGS)) >>> 4;
  }

  /** Whether `state` was stamped after the least recent hot entry. */
  #isRecent(state: number): boolean {
    const oldest = this.#lists.oldest(HOT);
    return oldest === NONE || this.#age(state) < this.#age(this.#words[2 * oldest]);
  }

  #hotLimit(): number {
    return this.entries - Math.max(1, Math.floor(this.entries * this.strategy.coldShare));
  }

  #rebalance(): void {
    const { evictsByAge, rewardsHits } = this.strategy;
    // Demoting would disturb the order of use, which is all that this strategy goes by.
    if (evictsByAge) return;
    for (
      let left = Math.min(this.#hotEntries - this.#hotLimit(), DEMOTIONS_PER_REQUEST);
      left > 0;
    ) {
      const slot = this.#lists.oldest(HOT);
      const state = this.#words[2 * slot];
      this.#lists.remove(slot);
      if (rewardsHits && (state & HITS) !== 0) {
        this.#file(slot, HOT | ((state & HITS) - ONE_HIT));
        continue;
      }
      // It has had its chance, so it is the next to go.
      this.#words[2 * slot] = state & ~(HOT | HITS);
      this.#lists.unshift(COLD, slot);
      this.#hotEntries--;
      left--;
    }
  }
}
