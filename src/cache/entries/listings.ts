import type { Key } from '../../contract/key.ts';
import { KeyOrder } from '../query/key-order.ts';
import { TagIndex } from '../query/tag-index.ts';
import type { Entries } from './entries.ts';

/** The keys of a cache in one order or another. Each index is made by the first call that needs it. */
export class Listings<K extends Key, V> {
  readonly #entries: Entries<K, V>;
  #tags: TagIndex<K> | undefined;
  #order: KeyOrder<K> | undefined;

  constructor(entries: Entries<K, V>) {
    this.#entries = entries;
  }

  /** Whether `inOrder` costs nothing. */
  get isOrdered(): boolean {
    return this.#order !== undefined;
  }

  /** Whether `tagsOf` can answer. */
  get knowsTags(): boolean {
    return this.#tags !== undefined;
  }

  /** The table's own keys, in no particular order. */
  all(): K[] {
    return this.#keysOf(this.#entries.table.live());
  }

  /** The first `count` of the table's own keys, in order of insertion. */
  byInsertion(count = Infinity): K[] {
    const slots = this.slotsByInsertion();
    slots.length = Math.min(slots.length, count);
    return this.#keysOf(slots);
  }

  slotsByInsertion(): number[] {
    const { table } = this.#entries;
    const slots: number[] = [];
    const orders = new Float64Array(table.slots.limit);
    let isSorted = true;
    for (let slot = 0, last = 0; slot < orders.length; slot++) {
      const order = (orders[slot] = table.orderAt(slot));
      if (order === 0) continue;
      slots.push(slot);
      if (order < last) isSorted = false;
      last = order;
    }
    return isSorted ? slots : slots.sort((a, b) => orders[a] - orders[b]);
  }

  /** All the keys in order, or those that have `tag`. */
  inOrder(tag?: string): KeyOrder<K> {
    const entries = this.#entries;
    entries.keepsKeys = true;
    if (tag !== undefined) return this.requireTags().orderOf(tag);
    return (this.#order ??= entries.observe(new KeyOrder(() => this.all())));
  }

  tagged(tag: string): K[] {
    return this.#keysOf(this.requireTags().slotsOf(tag));
  }

  tagsOf(slot: number): readonly string[] | undefined {
    return this.#tags?.tagsOf(slot);
  }

  /** With a log, the tags are read from there. Without one, this is where they are kept. */
  requireTags(): TagIndex<K> {
    if (this.#tags !== undefined) return this.#tags;
    const entries = this.#entries;
    const index = new TagIndex<K>((slots) => this.#keysOf(slots));
    for (const slot of entries.stored ? entries.table.live() : [])
      index.add(slot, entries.tagsAt(slot));
    return (this.#tags = entries.observe(index));
  }

  /** Drops the indexes, and returns them. */
  forget(): unknown[] {
    const indexes = [this.#tags, this.#order];
    this.#tags = this.#order = undefined;
    return indexes;
  }

  trim(slots: number): void {
    this.#tags?.trim(slots);
  }

  #keysOf(slots: Iterable<number>): K[] {
    const keys: K[] = [];
    for (const slot of slots) {
      const key = this.#entries.keyAt(slot);
      if (key !== undefined) keys.push(key);
    }
    return keys;
  }
}
