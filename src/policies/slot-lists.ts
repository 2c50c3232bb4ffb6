import { extended } from '../slots/arrays.ts';
import { expectState } from './saved-state.ts';

/** Returned in place of a slot where there is none. */
export const NONE = -1;

/**
 * A fixed number of doubly linked lists of slots, each from oldest to newest. A slot is in one list
 * at most.
 *
 * Each list is a ring through a sentinel node, so no operation has a special case for the ends.
 * The sentinels are the first nodes, and the slots follow.
 */
export class SlotLists {
  readonly #lists: number;
  #newer: Int32Array;
  #older: Int32Array;

  constructor(lists: number) {
    this.#lists = lists;
    this.#newer = Int32Array.from({ length: lists }, (_, list) => list);
    this.#older = this.#newer.slice();
  }

  /** Makes room for the slots below `capacity`. */
  grow(capacity: number): void {
    this.#newer = extended(this.#newer, this.#lists + capacity);
    this.#older = extended(this.#older, this.#lists + capacity);
  }

  /** Adds `slot` as the newest of `list`. */
  push(list: number, slot: number): void {
    const newer = this.#newer;
    const older = this.#older;
    const node = slot + this.#lists;
    const newest = older[list];
    newer[node] = list;
    older[node] = newest;
    newer[newest] = older[list] = node;
  }

  /** Adds `slot` as the oldest of `list`. */
  unshift(list: number, slot: number): void {
    // A ring has no ends: the newest before the oldest node is the oldest after the sentinel.
    this.push(this.#newer[list], slot);
  }

  /** Takes `slot` out of its list. */
  remove(slot: number): void {
    const newer = this.#newer;
    const older = this.#older;
    const node = slot + this.#lists;
    newer[older[node]] = newer[node];
    older[newer[node]] = older[node];
  }

  /** Takes `slot` out of its list and makes it the newest of `list`. */
  move(list: number, slot: number): void {
    // Written out, since a throw between two calls would leave the slot in no list.
    const newer = this.#newer;
    const older = this.#older;
    const node = slot + this.#lists;
    newer[older[node]] = newer[node];
    older[newer[node]] = older[node];
    const newest = older[list];
    newer[node] = list;
    older[node] = newest;
    newer[newest] = older[list] = node;
  }

  /** Empties `from` onto the newest end of `to`, keeping the order. */
  append(to: number, from: number): void {
    const newer = this.#newer;
    const older = this.#older;
    if (newer[from] === from) return;
    newer[older[to]] = newer[from];
    older[newer[from]] = older[to];
    newer[older[from]] = to;
    older[to] = older[from];
    newer[from] = older[from] = from;
  }

  /** The oldest slot of `list`, or `NONE`. */
  oldest(list: number): number {
    return this.#slotOf(this.#newer[list]);
  }

  /** The slot after `slot` in its list, or `NONE`. */
  newer(slot: number): number {
    return this.#slotOf(this.#newer[slot + this.#lists]);
  }

  /** The slots of `list`. It must not change meanwhile. */
  *newestFirst(list: number): Iterable<number> {
    for (let node = this.#older[list]; node !== list; node = this.#older[node]) {
      yield node - this.#lists;
    }
  }

  /** The lists as they are now, given that they hold only slots below `slots`. */
  save(slots: number): Int32Array {
    return this.#newer.slice(0, this.#lists + slots);
  }

  /**
   * New lists of this shape from what `save` returned. They must hold `count` slots, each once and
   * each accepted by `visit`.
   */
  load(
    saved: Int32Array,
    count: number,
    visit: (slot: number, list: number) => boolean,
  ): SlotLists {
    const lists = this.#lists;
    const loaded = new SlotLists(lists);
    const nodes = Math.min(saved.length, this.#newer.length);
    loaded.grow(this.#newer.length - lists);
    for (let list = 0; list < lists; list++) {
      // A ring that ends at its own sentinel can repeat no node, nor share one with another ring.
      for (let node = saved[list]; node !== list; node = saved[node]) {
        expectState(node >= lists && node < nodes && count-- > 0 && visit(node - lists, list));
        loaded.push(list, node - lists);
      }
    }
    expectState(count === 0);
    return loaded;
  }

  #slotOf(node: number): number {
    return node < this.#lists ? NONE : node - this.#lists;
  }
}
