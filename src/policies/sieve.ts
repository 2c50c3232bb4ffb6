// SIEVE (Zhang, Yang, Yue, Vigfusson and Rashmi, "SIEVE is Simpler than LRU: an Efficient Turn-Key
// Eviction Algorithm for Web Caches", NSDI 2024).
//
// Entries stay in the order of insertion, and a hit only marks one. A hand moves from the oldest
// towards the newest, clearing marks, and evicts the first unmarked entry. Survivors are not moved,
// so they gather behind the hand, while new entries that nobody reads soon meet it.

import { expectState, type Image, type SavedFields } from '../slots/image.ts';
import type { SavedState } from './saved-state.ts';
import { NONE, SlotLists } from './slot-lists.ts';
import { SlotPolicy } from './slot-policy.ts';
import { TwoBits } from './two-bits.ts';

const QUEUE = 0;

/** SIEVE: evicts the next entry that has not been read since the hand last passed it. */
export class Sieve<K> extends SlotPolicy<K> {
  readonly name: string = 'sieve';
  #queue = new SlotLists(1);
  #marks = new TwoBits();
  /** Where the next search starts; `NONE` stands for the oldest entry. */
  #hand = NONE;

  image(): Image {
    return { queue: this.#queue.links, marks: this.#marks.words, hand: this.#hand };
  }

  resume(saved: SavedFields): void {
    this.#queue = new SlotLists(1, saved.ints('queue'));
    this.#marks = new TwoBits(saved.ints('marks'));
    this.#hand = handOf(saved);
  }

  trim(slots: number): void {
    this.#queue.trim(slots);
    this.#marks.trim(slots);
  }

  protected hit(slot: number): void {
    this.#marks.set(slot, 1);
  }

  protected insert(_key: K, slot: number): void {
    this.#queue.push(QUEUE, slot);
  }

  protected update(): void {
    // An overwrite is no sign that anyone reads the entry.
  }

  protected remove(slot: number): void {
    if (slot === this.#hand) this.#hand = this.#queue.newer(slot);
    this.#marks.set(slot, 0);
    this.#queue.remove(slot);
  }

  protected move(from: number, to: number): void {
    this.#queue.renumber(from, to);
    this.#marks.set(to, this.#marks.get(from));
    this.#marks.set(from, 0);
    if (from === this.#hand) this.#hand = to;
  }

  protected victim(): number {
    let slot = this.#orOldest(this.#hand);
    while (slot !== NONE && this.#marks.get(slot) !== 0) {
      this.#marks.set(slot, 0);
      slot = this.#orOldest(this.#queue.newer(slot));
    }
    return (this.#hand = slot);
  }

  /** The reverse of the order in which the hand would evict. */
  protected *hottest(): Iterable<number> {
    const slots = [...this.#queue.newestFirst(QUEUE)];
    const ahead = slots.splice(0, slots.indexOf(this.#hand) + 1);
    const furthestFirst = slots.concat(ahead);
    yield* furthestFirst.filter((slot) => this.#marks.get(slot) !== 0);
    yield* furthestFirst.filter((slot) => this.#marks.get(slot) === 0);
  }

  protected reset(): void {
    this.#queue = new SlotLists(1);
    this.#marks = new TwoBits();
    this.#hand = NONE;
  }

  protected override save(slots: number): Record<string, unknown> {
    return { queue: this.#queue.save(slots), marks: this.#marks.toArray(slots), hand: this.#hand };
  }

  protected override load(saved: SavedState<K>): void {
    const marks = saved.array('marks', Uint8Array);
    const hand = handOf(saved);
    expectState(marks.length === saved.slots && (hand === NONE || saved.isLive(hand)));
    const bits = TwoBits.of(marks.map(Math.sign));
    this.#queue = this.#queue.load(saved.array('queue', Int32Array), saved.entries, (slot) =>
      saved.isLive(slot),
    );
    this.#marks = bits;
    this.#hand = hand;
  }

  #orOldest(slot: number): number {
    return slot === NONE ? this.#queue.oldest(QUEUE) : slot;
  }
}

function handOf(saved: SavedFields): number {
  return saved.number('hand') === NONE ? NONE : saved.integer('hand');
}
