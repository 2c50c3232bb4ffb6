import { INT_MASK, IntColumn } from './column.ts';
import type { Image, SavedFields } from './image.ts';

/** A set of slots, as one bit for each. */
export class SlotSet {
  size = 0;
  private bits = new IntColumn();

  image(): Image {
    return { bits: this.bits, size: this.size };
  }

  resume(saved: SavedFields): void {
    this.bits = saved.ints('bits');
    this.size = saved.integer('size');
  }

  has(slot: number): boolean {
    return this.size > 0 && (this.bits.get(slot >>> 5) & (1 << slot)) !== 0;
  }

  set(slot: number, isMember: boolean): void {
    if (this.has(slot) === isMember) return;
    this.bits.writable(slot >>> 5)[(slot >>> 5) & INT_MASK] ^= 1 << slot;
    this.size += isMember ? 1 : -1;
  }

  /** Lowest first. */
  *[Symbol.iterator](): Iterator<number> {
    for (let slot = 0; this.size > 0 && slot < 32 * this.bits.length; slot++)
      if (this.has(slot)) yield slot;
  }

  clear(): void {
    this.bits = new IntColumn();
    this.size = 0;
  }

  /** Gives back the memory of the slots from `slots` on. */
  trim(slots: number): void {
    this.bits.truncate(Math.ceil(slots / 32));
  }
}
