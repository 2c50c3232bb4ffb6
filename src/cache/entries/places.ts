import { FloatColumn, INT_MASK, IntColumn } from '../../slots/column.ts';
import type { Image, SavedFields } from '../../slots/image.ts';

/** The sign bit of a size says that the record has tags. With all the others set, the size is in `hugeSizes`. */
const SIZE_BITS = 0x7fff_ffff;

/** Where the current `Put` record of each live slot lies in the log, and what it takes. */
export class Places {
  /** The total length of the live records. */
  recordBytes = 0;
  /** The total length of their keys and encoded values. */
  bytes = 0;

  /** The address of the record's frame. Zero for a free slot. */
  private frames = new FloatColumn();
  /** Two words a slot: the length of the record, and that of its key and value. */
  private lengths = new IntColumn();
  private hugeSizes = new FloatColumn();
  image(): Image {
    return {
      frames: this.frames,
      lengths: this.lengths,
      hugeSizes: this.hugeSizes,
      recordBytes: this.recordBytes,
      bytes: this.bytes,
    };
  }

  resume(saved: SavedFields): void {
    this.frames = saved.floats('frames');
    this.lengths = saved.ints('lengths');
    this.hugeSizes = saved.floats('hugeSizes');
    this.recordBytes = saved.number('recordBytes');
    this.bytes = saved.number('bytes');
  }

  frameAt(slot: number): number {
    return this.frames.get(slot);
  }

  sizeAt(slot: number): number {
    const size = this.lengths.get(2 * slot + 1) & SIZE_BITS;
    return size === SIZE_BITS ? this.hugeSizes.get(slot) : size;
  }

  hasTags(slot: number): boolean {
    return this.lengths.get(2 * slot + 1) < 0;
  }

  lengthAt(slot: number): number {
    return this.lengths.get(2 * slot);
  }

  /** Enters a copy of a record that `source` knows. */
  copy(
    { slot, from, frame, length }: { slot: number; from: number; frame: number; length: number },
    source: Places = this,
  ): void {
    this.set(slot, frame, length, source.sizeAt(from), source.hasTags(from));
  }

  /** Takes over all that `other` knows. */
  adopt(other: Places): void {
    this.frames = other.frames;
    this.lengths = other.lengths;
    this.hugeSizes = other.hugeSizes;
    this.recordBytes = other.recordBytes;
    this.bytes = other.bytes;
  }

  set(slot: number, frame: number, length: number, size: number, hasTags: boolean): void {
    this.frames.set(slot, frame);
    const at = (2 * slot) & INT_MASK;
    const sizeWord = Math.min(size, SIZE_BITS) | (hasTags ? ~SIZE_BITS : 0);
    const before = this.lengths.readable(2 * slot);
    if (before[at] === length && before[at + 1] === sizeWord && size < SIZE_BITS) return;
    const words = this.lengths.writable(2 * slot);
    this.recordBytes += length - words[at];
    this.bytes += size - this.sizeAt(slot);
    if (size >= SIZE_BITS) this.hugeSizes.set(slot, size);
    words[at] = length;
    words[at + 1] = sizeWord;
  }

  delete(slot: number): void {
    this.set(slot, 0, 0, 0, false);
  }

  clear(): void {
    this.frames = new FloatColumn();
    this.lengths = new IntColumn();
    this.hugeSizes = new FloatColumn();
    this.recordBytes = this.bytes = 0;
  }

  trim(slots: number): void {
    this.frames.truncate(slots);
    this.hugeSizes.truncate(slots);
    this.lengths.truncate(2 * slots);
  }
}
