// Least frequently used, with one list for each count (Shah, Mitra and Matani, "An O(1) algorithm
// for implementing the LFU cache eviction scheme", 2010).
//
// Counts are halved at intervals, or yesterday's favourites would never leave. Halving joins the
// lists pairwise and starts a new epoch; an entry's own count catches up when it is next touched.

import { MAX_ENTRIES } from '../contract/limits.ts';
import { FloatColumn } from '../slots/column.ts';
import type { Image, SavedFields } from '../slots/image.ts';
import type { SavedState } from './saved-state.ts';
import { NONE, SlotLists } from './slot-lists.ts';
import { SlotPolicy } from './slot-policy.ts';

const COUNT_BITS = 8;
const COUNTS = 2 ** COUNT_BITS;
const MAX_COUNT = COUNTS - 1;

/** Requests between two halvings, per entry: enough for popular entries to stand out. */
const REQUESTS_PER_ENTRY = 10;

/** Spreads the fixed cost of a halving in a very small cache. */
const MIN_REQUESTS = 128;

/** Least frequently used: evicts the entry with the fewest recent hits, and of those the oldest. */
export class LfuPolicy<K> extends SlotPolicy<K> {
  readonly name: string = 'lfu';

  #lists = new SlotLists(COUNTS);
  /** For each slot, the epoch in which it was last counted times `COUNTS`, plus its count then. */
  #tallies = new FloatColumn();
  #epoch = 0;
  #entries = 0;
  #requests = 0;
  /** No list below this one holds a slot. */
  #lowest = 0;

  /** @internal */
  image(): Image {
    return {
      lists: this.#lists.links,
      tallies: this.#tallies,
      epoch: this.#epoch,
      entries: this.#entries,
      requests: this.#requests,
      lowest: this.#lowest,
    };
  }

  /** @internal */
  resume(saved: SavedFields): void {
    this.#lists = new SlotLists(COUNTS, saved.ints('lists'));
    this.#tallies = saved.floats('tallies');
    this.#epoch = saved.integer('epoch');
    this.#entries = saved.integer('entries', MAX_ENTRIES);
    this.#requests = saved.integer('requests');
    this.#lowest = saved.integer('lowest', MAX_COUNT);
  }

  /** @internal */
  trim(slots: number): void {
    this.#lists.trim(slots);
    this.#tallies.truncate(slots);
  }

  /** @internal */
  protected hit(slot: number): void {
    const count = Math.min(this.#countOf(slot) + 1, MAX_COUNT);
    this.#lists.move(count, slot);
    this.#setCount(slot, count);
    this.#age();
  }

  /** @internal */
  protected insert(_key: K, slot: number): void {
    this.#entries++;
    this.#lists.push(1, slot);
    this.#setCount(slot, 1);
    this.#lowest = Math.min(this.#lowest, 1);
    this.#age();
  }

  /** @internal */
  protected update(slot: number): void {
    this.#lists.move(this.#countOf(slot), slot);
  }

  /** @internal */
  protected remove(slot: number): void {
    this.#entries--;
    this.#lists.remove(slot);
  }

  /** @internal */
  protected move(from: number, to: number): void {
    this.#lists.renumber(from, to);
    this.#tallies.set(to, this.#tallies.get(from));
  }

  /** @internal */
  protected victim(): number {
    while (this.#lowest < MAX_COUNT && this.#lists.oldest(this.#lowest) === NONE) this.#lowest++;
    return this.#lists.oldest(this.#lowest);
  }

  /** @internal */
  protected *hottest(): Iterable<number> {
    for (let count = MAX_COUNT; count >= 0; count--) yield* this.#lists.newestFirst(count);
  }

  /** @internal */
  protected reset(): void {
    this.#lists = new SlotLists(COUNTS);
    this.#tallies = new FloatColumn();
    this.#epoch = this.#entries = this.#requests = this.#lowest = 0;
  }

  /** @internal */
  protected save(slots: number): Record<string, unknown> {
    return { lists: this.#lists.save(slots), requests: this.#requests };
  }

  /** @internal */
  protected load(saved: SavedState<K>): void {
    const requests = saved.integer('requests');
    const tallies = new FloatColumn();
    this.#lists = this.#lists.load(
      saved.array('lists', Int32Array),
      saved.entries,
      (slot, count) => {
        tallies.set(slot, count);
        return saved.isLive(slot);
      },
    );
    this.#tallies = tallies;
    this.#epoch = 0;
    this.#entries = saved.entries;
    this.#requests = requests;
    this.#lowest = 0;
  }

  #countOf(slot: number): number {
    const tally = this.#tallies.get(slot);
    const halvings = this.#epoch - Math.floor(tally / COUNTS);
    return (tally & MAX_COUNT) >> Math.min(halvings, COUNT_BITS);
  }

  #setCount(slot: number, count: number): void {
    this.#tallies.set(slot, this.#epoch * COUNTS + count);
  }

  #age(): void {
    if (++this.#requests < Math.max(this.#entries * REQUESTS_PER_ENTRY, MIN_REQUESTS)) return;
    for (let count = 1; count <= MAX_COUNT; count++) this.#lists.append(count >> 1, count);
    this.#epoch++;
    this.#requests = 0;
    this.#lowest = 0;
  }
}
