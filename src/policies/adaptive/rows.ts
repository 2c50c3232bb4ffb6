import { MAX_ENTRIES } from '../../contract/limits.ts';
import { INT_MASK, IntColumn } from '../../slots/column.ts';
import { expectState, type Image } from '../../slots/image.ts';
import { BlockSet } from './block-set.ts';
import type { Fields } from './saved.ts';

/** The length of a row, whose words follow. */
export const ROW_WORDS = 4;
/** The clock at the entry's last use. */
export const STAMP = 0;
/**
 * From the lowest bit: 13 bits for a history, 1 for the learner, 2 for a standing, and 16 for the score of the cost.
 */
export const STATE = 1;
/** The size, up to {@link MAX_SIZE}. */
export const SIZE = 2;
/** The hash of the key, by which its ghost will be known. */
export const HASH = 3;

/** Masks the standing in a state. That of a free slot is 0. */
export const STANDING = 3 << 14;
/** The standing of an entry that has had a hit, or came before the first eviction. */
export const SETTLED = 1 << 14;
/** The standing of an unknown key that has taken the place of another. */
export const NEW = 2 << 14;
/** The standing of a key that was evicted and has returned. */
export const BACK = 3 << 14;

/** A state, shifted down by this, is the score of the cost. */
export const COST_SHIFT = 16;

/** The largest size that a word holds. */
export const MAX_SIZE = 0x7fffffff;

/** Free slots are skipped in blocks of this many. */
const BLOCK = 32;

/** The standing in a state, as a number from 0 to 3. */
export function standingOf(state: number): number {
  return (state & STANDING) >> 14;
}

/** Where the row of `slot` begins in its chunk. */
export function rowOf(slot: number): number {
  return (4 * slot) & INT_MASK;
}

/** What is known of each entry, in 16 bytes. It is all that a cache has until it is first full. */
export class Rows {
  /** Counts requests, and wraps around. */
  clock = 0;
  entries = 0;
  bytes = 0;
  /** One more than the highest slot in use. */
  end = 0;

  declare private readonly words: IntColumn;
  /** The blocks that have an entry. */
  declare private readonly blocks: BlockSet;

  constructor(saved?: Fields) {
    this.words = saved?.ints('words') ?? new IntColumn();
    this.blocks = new BlockSet(saved?.part('blocks'));
    if (saved === undefined) return;
    this.clock = saved.integer('clock', 2 ** 32 - 1) | 0;
    this.end = saved.integer('end', MAX_ENTRIES);
    this.entries = saved.integer('entries', this.end);
    this.bytes = saved.integer('bytes');
  }

  image(): Image {
    const { entries, bytes, end } = this;
    const blocks = this.blocks.image();
    return { words: this.words, blocks, clock: this.clock >>> 0, entries, bytes, end };
  }

  /** The chunk in which the row of `slot` can be read. */
  readable(slot: number): Int32Array {
    return this.words.readable(4 * slot);
  }

  /** The chunk in which the row of `slot` can be changed. */
  writable(slot: number): Int32Array {
    return this.words.writable(4 * slot);
  }

  /** See {@link IntColumn.prefetch}. */
  prefetch(slot: number): void {
    this.words.prefetch(4 * slot);
  }

  /** One word of the row of `slot`. */
  get(slot: number, word: number): number {
    return this.words.get(4 * slot + word);
  }

  has(slot: number): boolean {
    return this.get(slot, STATE) !== 0;
  }

  /** Advances the clock, and returns it. */
  tick(): number {
    return (this.clock = (this.clock + 1) | 0);
  }

  add(slot: number, stamp: number, state: number, size: number, hash: number): void {
    if (isVacant(this.writable(slot), slot)) this.blocks.add(Math.floor(slot / BLOCK));
    this.put(slot, stamp, state, size, hash);
    this.entries++;
    if (slot >= this.end) this.end = slot + 1;
  }

  /** Writes over the row of `slot`. */
  put(slot: number, stamp: number, state: number, size: number, hash: number): void {
    const chunk = this.writable(slot);
    const row = rowOf(slot);
    this.bytes += size - chunk[row + SIZE];
    chunk[row + STAMP] = stamp;
    chunk[row + STATE] = state;
    chunk[row + SIZE] = size;
    chunk[row + HASH] = hash;
  }

  remove(slot: number): void {
    const chunk = this.writable(slot);
    const row = rowOf(slot);
    this.entries--;
    this.bytes -= chunk[row + SIZE];
    chunk[row + STAMP] = chunk[row + STATE] = chunk[row + SIZE] = chunk[row + HASH] = 0;
    if (isVacant(chunk, slot)) this.blocks.delete(Math.floor(slot / BLOCK));
    if (slot + 1 === this.end) this.lowerEnd();
  }

  /** Adds to the free slot `to` what `source` has in `from`. */
  copy(source: Rows, from: number, to: number): void {
    const chunk = source.readable(from);
    const row = rowOf(from);
    this.add(to, chunk[row + STAMP], chunk[row + STATE], chunk[row + SIZE], chunk[row + HASH]);
  }

  /** The first slot in use after `slot`, going round at the end. There must be one. */
  after(slot: number): number {
    for (let next = slot + 1 < this.end ? slot + 1 : 0; ; next++) {
      if (this.has(next)) return next;
      if (next % BLOCK !== 0) continue;
      const block = this.blocks.next(next / BLOCK);
      expectState(block >= 0);
      if (block * BLOCK > next) next = block * BLOCK - 1;
    }
  }

  /** Gives back the memory of the free slots from `slots` on. */
  trim(slots: number): void {
    this.words.truncate(4 * slots);
  }

  private lowerEnd(): void {
    let end = Math.min(this.end, BLOCK * (this.blocks.last(Math.floor(this.end / BLOCK)) + 1));
    while (end > 0 && !this.has(end - 1)) end--;
    this.end = end;
  }
}

/** Whether the whole block of `slot` is free. In a busy one, the first row says no. */
function isVacant(chunk: Int32Array, slot: number): boolean {
  const first = rowOf(slot & -BLOCK);
  for (let row = first; row < first + ROW_WORDS * BLOCK; row += ROW_WORDS) {
    if (chunk[row + STATE] !== 0) return false;
  }
  return true;
}
