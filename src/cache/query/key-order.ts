// Items, which are small integers, in the order of their keys: a B-tree of two levels that holds no
// keys. It lies in columns, so it takes about 10 bytes an item and is saved with each checkpoint.
//
// Comparing may read the log, which a write or a replay must not. So a new item only joins a pending
// list, and the next query sorts it in.

import { compareKeys, type Key } from '../../contract/key.ts';
import type { KeyRange } from '../../contract/query.ts';
import { INT_MASK, IntColumn } from '../../slots/column.ts';
import type { Image, SavedFields } from '../../slots/image.ts';

/** A leaf is a count, and then its items. */
const LEAF_WORDS = 256;
const LEAF_ITEMS = LEAF_WORDS - 1;
/** Leaves are filled to this many when all are written anew, which leaves room for inserts. */
const PACKED_ITEMS = 192;

/** Inserting an item takes about as many reads of keys as sorting this many. */
const INSERT_COST = 8;

/** A scan takes its keys in chunks, so that no position is held while the cache changes. */
const CHUNK = { first: 16, most: 256 };

/** What the items stand for. */
export interface Items<K> {
  /** `undefined` if it is damaged. With `isOnce`, it is not kept in memory. */
  keyOf(item: number, isOnce?: boolean): K | undefined;
  /** Items are in order of group first. */
  groupOf(item: number): number;
}

/** A place among the sorted items: the rank of a leaf, and an index in that. */
type Position = [rank: number, index: number];

/** The order of some items. */
export class KeyOrder<K extends Key> {
  declare private readonly items: Items<K>;
  private leaves = new IntColumn();
  private leafCount = 0;
  /** The leaves that are not empty, in order. */
  private ranked = new IntColumn();
  private rankCount = 0;
  private sortedCount = 0;
  private pending = new IntColumn();
  private pendingCount = 0;
  /** For each item, its leaf plus 1, or the complement of its index in `pending`, or else 0. */
  private homes = new IntColumn();

  constructor(items: Items<K>, saved?: SavedFields) {
    this.items = items;
    if (saved === undefined) return;
    for (const name of ['leaves', 'ranked', 'pending', 'homes'] as const)
      this[name] = saved.ints(name);
    for (const name of ['leafCount', 'rankCount', 'sortedCount', 'pendingCount'] as const)
      this[name] = saved.integer(name);
  }

  image(): Image {
    const { leaves, leafCount, ranked, rankCount, sortedCount, pending, pendingCount, homes } =
      this;
    return { leaves, leafCount, ranked, rankCount, sortedCount, pending, pendingCount, homes };
  }

  /** Enters an item that is not there. */
  add(item: number): void {
    this.homes.set(item, ~this.pendingCount);
    this.pending.set(this.pendingCount++, item);
  }

  remove(item: number): void {
    const home = this.homes.get(item);
    if (home < 0) {
      const last = this.pending.get(--this.pendingCount);
      this.pending.set(~home, last);
      this.homes.set(last, home);
    } else this.removeAt(home - 1, this.indexIn(home - 1, item));
    this.homes.set(item, 0);
  }

  /** Puts the item `to`, which is not there, in the place of `from`. */
  move(from: number, to: number): void {
    const home = this.homes.get(from);
    if (home < 0) this.pending.set(~home, to);
    else this.leaves.set((home - 1) * LEAF_WORDS + 1 + this.indexIn(home - 1, from), to);
    this.homes.set(from, 0);
    this.homes.set(to, home);
  }

  /** Gives back the memory of the items from `limit` on. */
  trim(limit: number): void {
    this.homes.truncate(limit);
    this.pending.truncate(this.pendingCount);
    this.packIfSparse();
  }

  /** Sorts in the pending items, and returns how many there were. If it throws, the order is spoilt. */
  settle(): number {
    const count = this.pendingCount;
    if (count === 0) return 0;
    const pending = this.pending.toArray(count);
    this.pendingCount = 0;
    this.pending.truncate(0);
    if (count * INSERT_COST > this.sortedCount) this.sort([...this.sorted(), ...pending]);
    else for (const item of pending) this.insert(item);
    this.packIfSparse();
    return count - this.pendingCount;
  }

  /** The keys of `group` in `range`, as of the last `settle`. The cache may change meanwhile; no more come than it held at the start. */
  *scan(group: number, { gte, lt }: KeyRange, isDescending: boolean): Iterable<K> {
    let last: K | undefined;
    let left = this.sortedCount;
    for (let length = CHUNK.first; left > 0; length = Math.min(2 * length, CHUNK.most)) {
      const start = isDescending
        ? this.seek(group, last ?? lt, (last ?? lt) === undefined)
        : this.seek(group, last ?? gte, last !== undefined);
      const chunk: K[] = [];
      for (const item of this.walk(start, isDescending)) {
        if (this.items.groupOf(item) !== group || chunk.length === length) break;
        const key = this.items.keyOf(item);
        if (key === undefined) continue;
        const end = isDescending ? gte : lt;
        if (end !== undefined && compareKeys(key, end) < 0 === isDescending) break;
        chunk.push(key);
      }
      yield* chunk;
      if (chunk.length < length) return;
      last = chunk[length - 1];
      left -= length;
    }
  }

  /** The position before `key` in `group`, or if `isAfter` that after it. Without a key, before or after all. */
  private seek(group: number, key: Key | undefined, isAfter: boolean): Position {
    const isBefore = (rank: number, index: number): boolean => {
      // One whose key is damaged counts as the next that has one.
      for (let at: Position | undefined = [rank, index]; at !== undefined; at = this.next(at)) {
        const item = this.itemAt(at[0], at[1]);
        const difference = this.items.groupOf(item) - group;
        if (difference !== 0 || key === undefined)
          return difference === 0 ? isAfter : difference < 0;
        const own = this.items.keyOf(item);
        if (own !== undefined) return compareKeys(own, key) < (isAfter ? 1 : 0);
      }
      return false;
    };
    const rank = Math.max(0, countWhile(this.rankCount, (each) => isBefore(each, 0)) - 1);
    return [rank, countWhile(this.lengthAt(rank), (index) => isBefore(rank, index))];
  }

  private next([rank, index]: Position): Position | undefined {
    if (index + 1 < this.lengthAt(rank)) return [rank, index + 1];
    return rank + 1 < this.rankCount ? [rank + 1, 0] : undefined;
  }

  /** The items after a position, or those before it from the nearest on. */
  private *walk([first, from]: Position, isDescending: boolean): Iterable<number> {
    for (let rank = first; rank >= 0 && rank < this.rankCount; rank += isDescending ? -1 : 1) {
      const length = this.lengthAt(rank);
      if (isDescending)
        for (let at = rank === first ? from : length; at > 0; at--) yield this.itemAt(rank, at - 1);
      else for (let at = rank === first ? from : 0; at < length; at++) yield this.itemAt(rank, at);
    }
  }

  private sorted(): number[] {
    return [...this.walk([0, 0], false)];
  }

  private lengthAt(rank: number): number {
    return rank < this.rankCount ? this.leaves.get(this.ranked.get(rank) * LEAF_WORDS) : 0;
  }

  private itemAt(rank: number, index: number): number {
    return this.leaves.get(this.ranked.get(rank) * LEAF_WORDS + 1 + index);
  }

  /** The count and the items of `leaf`, until the next call. */
  private wordsOf(leaf: number): Int32Array {
    const start = (leaf * LEAF_WORDS) & INT_MASK;
    return this.leaves.writable(leaf * LEAF_WORDS).subarray(start, start + LEAF_WORDS);
  }

  private indexIn(leaf: number, item: number): number {
    return this.wordsOf(leaf).indexOf(item, 1) - 1;
  }

  private insert(item: number): void {
    const key = this.items.keyOf(item);
    if (key === undefined) return this.add(item);
    const [rank, index] = this.seek(this.items.groupOf(item), key, false);
    const leaf = this.ranked.get(rank);
    const words = this.wordsOf(leaf).copyWithin(index + 2, index + 1);
    words[index + 1] = item;
    this.homes.set(item, leaf + 1);
    this.sortedCount++;
    if (++words[0] < LEAF_ITEMS) return;
    words[0] >>= 1;
    this.addLeaf(rank + 1, words.slice(1 + words[0]));
  }

  private removeAt(leaf: number, index: number): void {
    this.sortedCount--;
    if (--this.wordsOf(leaf).copyWithin(index + 1, index + 2)[0] > 0) return;
    const { ranked } = this;
    let rank = 0;
    while (ranked.get(rank) !== leaf) rank++;
    for (this.rankCount--; rank < this.rankCount; rank++) ranked.set(rank, ranked.get(rank + 1));
  }

  private addLeaf(rank: number, items: ArrayLike<number>): void {
    const { ranked, homes } = this;
    const leaf = this.leafCount++;
    const words = this.wordsOf(leaf);
    words[0] = items.length;
    words.set(items, 1);
    for (let i = 0; i < items.length; i++) homes.set(items[i], leaf + 1);
    for (let at = this.rankCount++; at > rank; at--) ranked.set(at, ranked.get(at - 1));
    ranked.set(rank, leaf);
  }

  private sort(all: number[]): void {
    const { items } = this;
    // In order of number, which is mostly that of the log.
    const sorted = Int32Array.from(all).sort();
    const keys = Array.from(sorted, (item) => items.keyOf(item, true));
    const groups = sorted.map((item) => items.groupOf(item));
    const readable: number[] = [];
    keys.forEach((key, i) => (key === undefined ? this.add(sorted[i]) : readable.push(i)));
    readable.sort((a, b) => groups[a] - groups[b] || compareKeys(keys[a] as K, keys[b] as K));
    this.pack(readable.map((i) => sorted[i]));
  }

  private packIfSparse(): void {
    if (this.leafCount > 1 + (4 * this.sortedCount) / LEAF_ITEMS) this.pack(this.sorted());
  }

  private pack(sorted: number[]): void {
    this.leaves = new IntColumn();
    this.ranked = new IntColumn();
    this.leafCount = this.rankCount = 0;
    this.sortedCount = sorted.length;
    for (let at = 0; at < sorted.length; at += PACKED_ITEMS)
      this.addLeaf(this.rankCount, sorted.slice(at, at + PACKED_ITEMS));
  }
}

/** How many of the numbers below `length` meet `holds`, given that those come first. */
function countWhile(length: number, holds: (index: number) => boolean): number {
  let [low, high] = [0, length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (holds(middle)) low = middle + 1;
    else high = middle;
  }
  return low;
}
