import { IntColumn } from '../slots/column.ts';

/**
 * A number from 0 to 3 for each slot. A page holds 16,384 of them, and setting one to what it is
 * already leaves its page unchanged, so a checkpoint has few to write.
 */
export class TwoBits {
  /** The whole state, sixteen slots to a word. */
  readonly words: IntColumn;

  constructor(words = new IntColumn()) {
    this.words = words;
  }

  /** The reverse of `toArray`. */
  static of(values: Uint8Array): TwoBits {
    const bits = new TwoBits();
    values.forEach((value, slot) => bits.set(slot, value));
    return bits;
  }

  get(slot: number): number {
    return (this.words.get(slot >>> 4) >>> (2 * (slot & 15))) & 3;
  }

  set(slot: number, value: number): void {
    const word = this.words.get(slot >>> 4);
    const shift = 2 * (slot & 15);
    const changed = (word & ~(3 << shift)) | (value << shift);
    if (changed !== word) this.words.set(slot >>> 4, changed);
  }

  /** Gives back the memory of the slots from `slots` on. */
  trim(slots: number): void {
    this.words.truncate(Math.ceil(slots / 16));
  }

  /** A copy of the numbers of the slots below `slots`. */
  toArray(slots: number): Uint8Array {
    return new Uint8Array(slots).map((_, slot) => this.get(slot));
  }
}
