// Least frequently used, with one list for each count (Shah, Mitra and Matani, "An O(1) algorithm
// for implementing the LFU cache eviction scheme", 2010).
//
// Counts are halved at intervals, or yesterday's favourites would never leave. Halving joins the
// lists pairwise and starts a new epoch; an entry's own count catches up when it is next touched.

import { extended } from '../slots/arrays.ts';
import type { SavedState } from './saved-state.ts';
import { NONE, SlotLists } from './slot-lists.ts';
import { SlotPolicy } from './slot-policy.ts';

const COUNT_BITS = 8;
const MAX_COUNT = 2 ** COUNT_BITS - 1;

/** Requests between two halvings, per entry: enough for popular entries to stand out. */
const REQUESTS_PER_ENTRY = 10;

/** Spreads the fixed cost of a halving in a very small cache. */
const MIN_REQUESTS = 128;

/** Least frequently used: evicts the entry with the fewest recent hits, and of those the oldest. */
export class LfuPolicy<K> extends SlotPolicy<K> {
  readonly name: string = 'lfu';

  #lists = new SlotLists(MAX_COUNT + 1);
  #counts = new Uint8Array(0);
  #epochs = new Uint32Array(0);
  #epoch = 0;
  #entries = 0;
  #requests = 0;
  /** No list below this one holds a slot. */
  #lowest = 0;

  /** @internal */
  protected hit(slot: number): void {
    this.#lists.remove(slot);
    this.#file(slot, Math.min(this.#countOf(slot) + 1, MAX_COUNT));
    this.#age();
  }

  /** @internal */
  protected grow(capacity: number): void {
    this.#lists.grow(capacity);
    this.#counts = extended(this.#counts, capacity);
    this.#epochs = extended(this.#epochs, capacity);
  }

  /** @internal */
  protected insert(_key: K, slot: number): void {
    this.#entries++;
    this.#file(slot, 1);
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
  protected victim(): number {
    while (this.#lowest < MAX_COUNT && this.#lists.oldest(this.#lowest) === NONE) this.#lowest++;
    return this.#lists.oldest(this.#lowest);
  }

  /** @internal */
  protected *hottest(): Iterable<number> {
    for (let count = MAX_COUNT; count >= 0; count--) yield* this.#lists.newestFirst(count);
  }

  /** @internal */
  protected save(slots: number): Record<string, unknown> {
    return { lists: this.#lists.save(slots), requests: this.#requests };
  }

  /** @internal */
  protected load(saved: SavedState<K>): void {
    const requests = saved.integer('requests');
    const counts = new Uint8Array(this.#counts.length);
    this.#lists = this.#lists.load(
      saved.array('lists', Int32Array),
      saved.entries,
      (slot, count) => {
        counts[slot] = count;
        return saved.isLive(slot);
      },
    );
    this.#counts = counts;
    this.#epochs.fill(this.#epoch);
    this.#entries = saved.entries;
    this.#requests = requests;
    this.#lowest = 0;
  }

  #countOf(slot: number): number {
    return this.#counts[slot] >> Math.min(this.#epoch - this.#epochs[slot], COUNT_BITS);
  }

  #file(slot: number, count: number): void {
    this.#counts[slot] = count;
    this.#epochs[slot] = this.#epoch;
    this.#lists.push(count, slot);
  }

  #age(): void {
    if (++this.#requests < Math.max(this.#entries * REQUESTS_PER_ENTRY, MIN_REQUESTS)) return;
    for (let count = 1; count <= MAX_COUNT; count++) this.#lists.append(count >> 1, count);
    this.#epoch++;
    this.#requests = 0;
    this.#lowest = 0;
  }
}
