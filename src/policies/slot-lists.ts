import { extended } from '../slots.ts';
import { expectState } from './saved-state.ts';

/** Returned in place of a slot where there is none. */
export const NONE = -1;

/**
 * A fixed number of doubly linked lists of slots, each from oldest to newest. A slot is in one list
 * at most.
 *
 * Each list is a ring through a sentinel node, so no operation has a special case for the ends.
 * Node `n` keeps its newer neighbour at `2n` and its older one at `2n + 1`, in one cache line.
 */
export class SlotLists {
  readonly #lists: number;
  #links: Int32Array;

  constructor(lists: number) {
    this.#lists = lists;
    this.#links = Int32Array.from({ length: 2 * lists }, (_, i) => i >> 1);
  }

  /** Makes room for the slots below `capacity`. */
  grow(capacity: number): void {
    this.#links = extended(this.#links, 2 * (this.#lists + capacity));
  }

  /** Adds `slot` as the newest of `list`. */
  push(list: number, slot: number): void {
    const links = this.#links;
    const node = slot + this.#lists;
    const newest = links[2 * list + 1];
    links[2 * node] = list;
    links[2 * node + 1] = newest;
    links[2 * newest] = node;
    links[2 * list + 1] = node;
  }

  /** Adds `slot` as the oldest of `list`. */
  unshift(list: number, slot: number): void {
    // A ring has no ends: the newest before the oldest node is the oldest after the sentinel.
    this.push(this.#links[2 * list], slot);
  }

  /** Takes `slot` out of its list. */
  remove(slot: number): void {
    const links = this.#links;
    const node = slot + this.#lists;
    const newer = links[2 * node];
    const older = links[2 * node + 1];
    links[2 * older] = newer;
    links[2 * newer + 1] = older;
  }

  /** Takes `slot` out of its list and makes it the newest of `list`. */
  move(list: number, slot: number): void {
    // `remove` and `push` in one, since every hit comes here.
    const links = this.#links;
    const node = slot + this.#lists;
    const newer = links[2 * node];
    const older = links[2 * node + 1];
    links[2 * older] = newer;
    links[2 * newer + 1] = older;
    const newest = links[2 * list + 1];
    links[2 * node] = list;
    links[2 * node + 1] = newest;
    links[2 * newest] = links[2 * list + 1] = node;
  }

  /** Empties `from` onto the newest end of `to`, keeping the order. */
  append(to: number, from: number): void {
    const links = this.#links;
    const oldest = links[2 * from];
    if (oldest === from) return;
    const newest = links[2 * from + 1];
    const joint = links[2 * to + 1];
    links[2 * joint] = oldest;
    links[2 * oldest + 1] = joint;
    links[2 * newest] = to;
    links[2 * to + 1] = newest;
    links[2 * from] = links[2 * from + 1] = from;
  }

  /** The oldest slot of `list`, or `NONE`. */
  oldest(list: number): number {
    return this.#slotOf(this.#links[2 * list]);
  }

  /** The slot after `slot` in its list, or `NONE`. */
  newer(slot: number): number {
    return this.#slotOf(this.#links[2 * (slot + this.#lists)]);
  }

  /** The slots of `list`. It must not change meanwhile. */
  *newestFirst(list: number): Iterable<number> {
    for (let node = this.#links[2 * list + 1]; node !== list; node = this.#links[2 * node + 1]) {
      yield node - this.#lists;
    }
  }

  /** The lists as they are now, given that they hold only slots below `slots`. */
  save(slots: number): Int32Array {
    const newer = new Int32Array(this.#lists + slots);
    const known = Math.min(newer.length, this.#links.length / 2);
    for (let node = 0; node < known; node++) newer[node] = this.#links[2 * node];
    return newer;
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
    const nodes = Math.min(saved.length, this.#links.length / 2);
    loaded.grow(this.#links.length / 2 - lists);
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
