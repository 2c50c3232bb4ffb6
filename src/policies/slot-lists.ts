import { INT_MASK, IntColumn } from '../slots/column.ts';
import { expectState } from '../slots/image.ts';

/** Returned in place of a slot where there is none. */
export const NONE = -1;

// The two words of a node. They share a cache line, and so a page.
const NEWER = 0;
const OLDER = 1;

/**
 * A fixed number of doubly linked lists of slots, each from oldest to newest. A slot is in one list
 * at most.
 *
 * Each list is a ring through a sentinel node, so no operation has a special case for the ends.
 * The sentinels are the first nodes, and the slots follow. A link is stored XORed with its own
 * node, so that zeros are rings of one and an empty column is all empty lists.
 */
export class SlotLists {
  /** The whole state. Only a checkpoint has reason to look at it. */
  declare readonly links: IntColumn;

  declare private readonly lists: number;

  constructor(lists: number, links = new IntColumn()) {
    this.lists = lists;
    this.links = links;
  }

  /** Adds `slot` as the newest of `list`. */
  push(list: number, slot: number): void {
    this.insertBefore(list, slot + this.lists);
  }

  /** Adds `slot` as the oldest of `list`. */
  unshift(list: number, slot: number): void {
    this.insertBefore(this.link(list, NEWER), slot + this.lists);
  }

  /** Takes `slot` out of its list. */
  remove(slot: number): void {
    const node = slot + this.lists;
    const words = this.links.readable(2 * node);
    const at = (2 * node) & INT_MASK;
    this.join(words[at + OLDER] ^ node, words[at + NEWER] ^ node);
  }

  /** Takes `slot` out of its list and makes it the newest of `list`. */
  move(list: number, slot: number): void {
    // Written out, so that a hit asks for each of its five nodes once.
    const { links } = this;
    const node = slot + this.lists;
    const sentinel = links.writable(2 * list);
    const newest = sentinel[2 * list + OLDER] ^ list;
    if (newest === node) return;
    sentinel[2 * list + OLDER] = node ^ list;

    const words = links.writable(2 * node);
    const at = (2 * node) & INT_MASK;
    const newer = words[at + NEWER] ^ node;
    const older = words[at + OLDER] ^ node;
    words[at + NEWER] = list ^ node;
    words[at + OLDER] = newest ^ node;
    this.join(older, newer);
    links.set(2 * newest + NEWER, node ^ newest);
  }

  /** Puts `to`, which is in no list, in the place of `from`. */
  renumber(from: number, to: number): void {
    this.insertBefore(from + this.lists, to + this.lists);
    this.remove(from);
  }

  /** The oldest slot of `list`, or `NONE`. */
  oldest(list: number): number {
    return this.slotOf(this.link(list, NEWER));
  }

  /** The slot after `slot` in its list, or `NONE`. */
  newer(slot: number): number {
    return this.slotOf(this.link(slot + this.lists, NEWER));
  }

  /** The slots of `list`. It must not change meanwhile. */
  *newestFirst(list: number): Iterable<number> {
    for (let node = this.link(list, OLDER); node !== list; node = this.link(node, OLDER)) {
      yield node - this.lists;
    }
  }

  /** Gives back the memory of the slots from `slots` on, which are in no list. */
  trim(slots: number): void {
    this.links.truncate(2 * (this.lists + slots));
  }

  /** The lists as they are now, given that they hold only slots below `slots`. */
  save(slots: number): Int32Array {
    return new Int32Array(this.lists + slots).map((_, node) => this.link(node, NEWER));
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
    const lists = this.lists;
    const nodes = saved.length;
    const loaded = new SlotLists(lists);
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

  private link(node: number, side: number): number {
    return this.links.get(2 * node + side) ^ node;
  }

  private join(older: number, newer: number): void {
    this.links.set(2 * older + NEWER, older ^ newer);
    this.links.set(2 * newer + OLDER, older ^ newer);
  }

  private insertBefore(newer: number, node: number): void {
    const { links } = this;
    const next = links.writable(2 * newer);
    const back = (2 * newer + OLDER) & INT_MASK;
    const older = next[back] ^ newer;
    next[back] = node ^ newer;

    const words = links.writable(2 * node);
    const at = (2 * node) & INT_MASK;
    words[at + NEWER] = newer ^ node;
    words[at + OLDER] = older ^ node;
    links.set(2 * older + NEWER, node ^ older);
  }

  private slotOf(node: number): number {
    return node < this.lists ? NONE : node - this.lists;
  }
}
