// SIEVE (Zhang, Yang, Yue, Vigfusson and Rashmi, "SIEVE is Simpler than LRU: an Efficient Turn-Key
// Eviction Algorithm for Web Caches", NSDI 2024).
//
// Entries stay in the order of insertion, and a hit only marks one. A hand moves from the oldest
// towards the newest, clearing marks, and evicts the first unmarked entry. Survivors are not moved,
// so they gather behind the hand, while new entries that nobody reads soon meet it.

import { expectState, type Image, type SavedFields } from '../slots/image.ts';
import { QUEUE, QueuePolicy } from './queue-policy.ts';
import type { SavedState } from './saved-state.ts';
import { NONE } from './slot-lists.ts';
import { TwoBits } from './two-bits.ts';

/** SIEVE: evicts the next entry that has not been read since the hand last passed it. */
export class SievePolicy<K> extends QueuePolicy<K> {
  readonly name: string = 'sieve';

  #marks = new TwoBits();
  /** Where the next search starts; `NONE` stands for the oldest entry. */
  #hand = NONE;

  /** @internal */
  override image(): Image {
    return { ...super.image(), marks: this.#marks.words, hand: this.#hand };
  }

  /** @internal */
  override resume(saved: SavedFields): void {
    super.resume(saved);
    this.#marks = new TwoBits(saved.ints('marks'));
    this.#hand = handOf(saved);
  }

  /** @internal */
  override trim(slots: number): void {
    super.trim(slots);
    this.#marks.trim(slots);
  }

  /** @internal */
  protected hit(slot: number): void {
    this.#marks.set(slot, 1);
  }

  /** @internal */
  protected update(): void {
    // An overwrite is no sign that anyone reads the entry.
  }

  /** @internal */
  protected override remove(slot: number): void {
    if (slot === this.#hand) this.#hand = this.queue.newer(slot);
    this.#marks.set(slot, 0);
    super.remove(slot);
  }

  /** @internal */
  protected override move(from: number, to: number): void {
    super.move(from, to);
    this.#marks.set(to, this.#marks.get(from));
    this.#marks.set(from, 0);
    if (from === this.#hand) this.#hand = to;
  }

  /** @internal */
  protected override victim(): number {
    let slot = this.#orOldest(this.#hand);
    while (slot !== NONE && this.#marks.get(slot) !== 0) {
      this.#marks.set(slot, 0);
      slot = this.#orOldest(this.queue.newer(slot));
    }
    return (this.#hand = slot);
  }

  /** @internal The reverse of the order in which the hand would evict. */
  protected override *hottest(): Iterable<number> {
    const slots = [...this.queue.newestFirst(QUEUE)];
    const ahead = slots.splice(0, slots.indexOf(this.#hand) + 1);
    const furthestFirst = slots.concat(ahead);
    yield* furthestFirst.filter((slot) => this.#marks.get(slot) !== 0);
    yield* furthestFirst.filter((slot) => this.#marks.get(slot) === 0);
  }

  /** @internal */
  protected override reset(): void {
    super.reset();
    this.#marks = new TwoBits();
    this.#hand = NONE;
  }

  /** @internal */
  protected override save(slots: number): Record<string, unknown> {
    return { ...super.save(slots), marks: this.#marks.toArray(slots), hand: this.#hand };
  }

  /** @internal */
  protected override load(saved: SavedState<K>): void {
    const marks = saved.array('marks', Uint8Array);
    const hand = handOf(saved);
    expectState(marks.length === saved.slots && (hand === NONE || saved.isLive(hand)));
    const bits = TwoBits.of(marks.map(Math.sign));
    super.load(saved);
    this.#marks = bits;
    this.#hand = hand;
  }

  #orOldest(slot: number): number {
    return slot === NONE ? this.queue.oldest(QUEUE) : slot;
  }
}

function handOf(saved: SavedFields): number {
  return saved.number('hand') === NONE ? NONE : saved.integer('hand');
}
