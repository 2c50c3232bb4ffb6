import { CacheError } from '../../contract/errors.ts';
import { MAX_ENTRIES } from '../../contract/limits.ts';
import { IntColumn } from '../../slots/column.ts';
import type { Image, SavedFields } from '../../slots/image.ts';

const FULL = -1;
const NONE = -1;

/**
 * Which slots are taken. The lowest free one is always the next, which keeps the columns dense, and
 * has a cache choose the same slots whether or not it was restarted.
 *
 * It is a tree of bits: one for each slot, one for each word of those that is full, and so on.
 */
export class SlotMap {
  /** No slot from here on is taken. */
  limit = 0;

  private levels = [new IntColumn(), new IntColumn(), new IntColumn()];
  private taken = 0;
  /** A slot that is free though its bit is still set. In a full cache it is taken again at once. */
  private justFreed = NONE;

  static resume(saved: SavedFields): SlotMap {
    const map = new SlotMap();
    map.levels = map.levels.map((_, i) => saved.ints(`level${i}`));
    map.limit = saved.integer('limit', MAX_ENTRIES);
    map.taken = saved.integer('taken', map.limit);
    return map;
  }

  image(): Image {
    this.settle();
    const [level0, level1, level2] = this.levels;
    return { level0, level1, level2, limit: this.limit, taken: this.taken };
  }

  /** Takes the lowest free slot. */
  claim(): number {
    const freed = this.justFreed;
    if (freed !== NONE && this.taken === this.limit - 1) {
      this.justFreed = NONE;
      this.taken++;
      return freed;
    }
    const slot = this.lowestFree();
    if (slot === MAX_ENTRIES) {
      const message = `A cache holds ${MAX_ENTRIES} entries at most. Set maxEntries to evict instead.`;
      throw new CacheError('ERR_CACHE_FULL', message);
    }
    this.take(slot);
    return slot;
  }

  lowestFree(): number {
    this.settle();
    if (this.taken === this.limit) return this.limit;
    const levels = this.levels;
    let index = 0;
    while (levels[2].get(index) === FULL) index++;
    for (let level = 2; level >= 0; level--) {
      const free = ~levels[level].get(index);
      index = 32 * index + 31 - Math.clz32(free & -free);
    }
    return index;
  }

  /** The highest slot that is taken, or -1. It also lowers `limit` to just above it. */
  highestTaken(): number {
    this.settle();
    for (; this.limit > 0; this.limit = (this.limit - 1) & ~31) {
      const word = this.levels[0].get((this.limit - 1) >>> 5);
      if (word !== 0) return (this.limit = ((this.limit - 1) & ~31) + 32 - Math.clz32(word)) - 1;
    }
    return NONE;
  }

  /** Takes `slot`, unless it is taken. */
  take(slot: number): void {
    if (slot === this.justFreed) {
      this.justFreed = NONE;
      this.taken++;
      return;
    }
    if ((this.levels[0].get(slot >>> 5) & (1 << slot)) !== 0) return;
    this.settle();

    this.mark(slot, true);
    this.taken++;
    if (slot >= this.limit) this.limit = slot + 1;
  }

  /** Frees `slot`, unless it is free. */
  release(slot: number): void {
    if (slot === this.justFreed) return;
    this.settle();
    if ((this.levels[0].get(slot >>> 5) & (1 << slot)) === 0) return;
    this.justFreed = slot;
    this.taken--;
  }

  /** Gives back the memory of the slots from `limit` on. */
  trim(): void {
    this.levels.forEach((bits, level) => bits.truncate(Math.ceil(this.limit / 32 ** (level + 1))));
  }

  private settle(): void {
    if (this.justFreed !== NONE) this.mark(this.justFreed, false);
    this.justFreed = NONE;
  }

  private mark(slot: number, isTaken: boolean): void {
    const levels = this.levels;
    for (let level = 0, index = slot; level < 3; level++, index >>>= 5) {
      const before = levels[level].get(index >>> 5);
      const after = isTaken ? before | (1 << index) : before & ~(1 << index);
      levels[level].set(index >>> 5, after);
      if ((isTaken ? after : before) !== FULL) return;
    }
  }
}
