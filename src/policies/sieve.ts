// SIEVE (Zhang, Yang, Yue, Vigfusson and Rashmi, "SIEVE is Simpler than LRU: an Efficient Turn-Key
// Eviction Algorithm for Web Caches", NSDI 2024).
//
// Entries stay in the order of insertion, and a hit only marks one. A hand moves from the oldest
// towards the newest, clearing marks, and evicts the first unmarked entry. Survivors are not moved,
// so they gather behind the hand, while new entries that nobody reads soon meet it.

import { extended } from '../slots/arrays.ts';
import { QUEUE, QueuePolicy } from './queue-policy.ts';
import { expectState, type SavedState } from './saved-state.ts';
import { NONE } from './slot-lists.ts';

/** SIEVE: evicts the next entry that has not been read since the hand last passed it. */
export class SievePolicy<K> extends QueuePolicy<K> {
  readonly name: string = 'sieve';

  #marks = new Uint8Array(0);
  /** Where the next search starts; `NONE` stands for the oldest entry. */
  #hand = NONE;

  /** @internal */
  protected override hit(slot: number): void {
    this.#marks[slot] = 1;
  }

  /** @internal */
  protected override grow(capacity: number): void {
    super.grow(capacity);
    this.#marks = extended(this.#marks, capacity);
  }

  /** @internal */
  protected update(): void {
    // An overwrite is no sign that anyone reads the entry.
  }

  /** @internal */
  protected override remove(slot: number): void {
    if (slot === this.#hand) this.#hand = this.queue.newer(slot);
    this.#marks[slot] = 0;
    super.remove(slot);
  }

  /** @internal */
  protected override victim(): number {
    let slot = this.#orOldest(this.#hand);
    while (slot !== NONE && this.#marks[slot] !== 0) {
      this.#marks[slot] = 0;
      slot = this.#orOldest(this.queue.newer(slot));
    }
    return (this.#hand = slot);
  }

  /** @internal The reverse of the order in which the hand would evict. */
  protected override *hottest(): Iterable<number> {
    const slots = [...this.queue.newestFirst(QUEUE)];
    const ahead = slots.splice(0, slots.indexOf(this.#hand) + 1);
    const furthestFirst = slots.concat(ahead);
    yield* furthestFirst.filter((slot) => this.#marks[slot] !== 0);
    yield* furthestFirst.filter((slot) => this.#marks[slot] === 0);
  }

  /** @internal */
  protected override save(slots: number): Record<string, unknown> {
    return { ...super.save(slots), marks: this.#marks.slice(0, slots), hand: this.#hand };
  }

  /** @internal */
  protected override load(saved: SavedState<K>): void {
    const marks = saved.array('marks', Uint8Array);
    const hand = saved.number('hand');
    expectState(marks.length === saved.slots && (hand === NONE || saved.isLive(hand)));
    super.load(saved);
    this.#marks.fill(0).set(marks);
    this.#hand = hand;
  }

  #orOldest(slot: number): number {
    return slot === NONE ? this.queue.oldest(QUEUE) : slot;
  }
}
