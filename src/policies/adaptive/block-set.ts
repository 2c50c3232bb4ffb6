import { IntColumn } from '../../slots/column.ts';
import type { Image } from '../../slots/image.ts';
import type { Fields } from './saved.ts';

const lowestBit = (word: number): number => 31 - Math.clz32(word & -word);
const highestBit = (word: number): number => 31 - Math.clz32(word);

/**
 * A set of block numbers in which the next member is found quickly, however far off it is: a bit
 * for each block, and a summary with a bit for each word of those that is not zero.
 */
export class BlockSet {
  declare private readonly bits: IntColumn;
  declare private readonly summary: IntColumn;

  constructor(saved?: Fields) {
    this.bits = saved?.ints('bits') ?? new IntColumn();
    this.summary = saved?.ints('summary') ?? new IntColumn();
  }

  image(): Image {
    return { bits: this.bits, summary: this.summary };
  }

  add(block: number): void {
    const word = block >> 5;
    const bits = this.bits.get(word);
    this.bits.set(word, bits | (1 << block));
    if (bits === 0) this.summary.set(word >> 5, this.summary.get(word >> 5) | (1 << word));
  }

  delete(block: number): void {
    const word = block >> 5;
    const bits = this.bits.get(word) & ~(1 << block);
    this.bits.set(word, bits);
    if (bits === 0) this.summary.set(word >> 5, this.summary.get(word >> 5) & ~(1 << word));
  }

  /** The lowest member from `block` on, or -1. */
  next(block: number): number {
    const near = this.bits.get(block >> 5) & (-1 << block);
    if (near !== 0) return (block & ~31) + lowestBit(near);
    const from = (block >> 5) + 1;
    for (let at = from >> 5, mask = -1 << from; at < this.summary.length; at++, mask = -1) {
      const words = this.summary.get(at) & mask;
      if (words === 0) continue;
      const word = 32 * at + lowestBit(words);
      return 32 * word + lowestBit(this.bits.get(word));
    }
    return -1;
  }

  /** The highest member, given that none is above `block`, or -1. */
  last(block: number): number {
    for (let at = block >> 10; at >= 0; at--) {
      const words = this.summary.get(at);
      if (words === 0) continue;
      const word = 32 * at + highestBit(words);
      return 32 * word + highestBit(this.bits.get(word));
    }
    return -1;
  }
}
