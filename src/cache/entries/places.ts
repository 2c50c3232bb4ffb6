import { FloatColumn, INT_MASK, IntColumn } from '../../slots/column.ts';
import type { Image, SavedFields } from '../../slots/image.ts';
import type { Rebuilds } from './rebuilds.ts';

/** The sign bit of a size says that the record has tags. */
const SIZE_BITS = 0x7fff_ffff;

/** What {@link Places} needs to tell the addresses as they were at one moment. */
export interface Frozen {
  readonly frames: FloatColumn;
  readonly former: FloatColumn;
}

/** Where the current `Put` record of each live slot lies in the log, and what it takes. */
export class Places {
  /** The total length of the live records. */
  recordBytes = 0;
  /** The total length of the keys and values in them. */
  bytes = 0;

  /** The address of the record's frame. Zero for a free slot. */
  #frames = new FloatColumn();
  /** Two words a slot: the length of the record, and that of its key and value. */
  #lengths = new IntColumn();
  /** While frozen, the former address of each slot that has changed, or -1 if it had none. */
  #former: FloatColumn | undefined;

  image(): Image {
    return {
      frames: this.#frames,
      lengths: this.#lengths,
      recordBytes: this.recordBytes,
      bytes: this.bytes,
    };
  }

  resume(saved: SavedFields, rebuilds: Rebuilds): void {
    this.#frames = saved.floats('frames', rebuilds.of('frames'));
    this.#lengths = saved.ints('lengths', rebuilds.of('lengths'));
    this.recordBytes = saved.number('recordBytes');
    this.bytes = saved.number('bytes');
  }

  frameAt(slot: number): number {
    return this.#frames.get(slot);
  }

  sizeAt(slot: number): number {
    return this.#lengths.get(2 * slot + 1) & SIZE_BITS;
  }

  hasTags(slot: number): boolean {
    return this.#lengths.get(2 * slot + 1) < 0;
  }

  /** Does whatever could fail in changing `slot`. */
  prepare(slot: number): void {
    this.#frames.writable(slot);
    // An overwrite may leave its lengths as they are, and the next checkpoint without their page.
    if (this.#lengths.get(2 * slot) === 0) this.#lengths.writable(2 * slot);
    this.#former?.writable(slot);
  }

  set(slot: number, frame: number, length: number, size: number, hasTags: boolean): void {
    const former = this.#former;
    if (former?.get(slot) === 0) former.set(slot, this.#frames.get(slot) || -1);
    this.#frames.set(slot, frame);
    const at = (2 * slot) & INT_MASK;
    const sizeWord = hasTags ? size | ~SIZE_BITS : size;
    const before = this.#lengths.readable(2 * slot);
    if (before[at] === length && before[at + 1] === sizeWord) return;
    const words = this.#lengths.writable(2 * slot);
    this.recordBytes += length - words[at];
    this.bytes += size - (words[at + 1] & SIZE_BITS);
    words[at] = length;
    words[at + 1] = sizeWord;
  }

  delete(slot: number): void {
    this.set(slot, 0, 0, 0, false);
  }

  clear(): void {
    this.#frames = new FloatColumn();
    this.#lengths = new IntColumn();
    this.#former = undefined;
    this.recordBytes = this.bytes = 0;
  }

  trim(slots: number): void {
    this.#frames.truncate(slots);
    this.#lengths.truncate(2 * slots);
  }

  /** From now on, remembers what the addresses were at this moment. */
  freeze(): Frozen {
    return { frames: this.#frames, former: (this.#former = new FloatColumn()) };
  }

  frozenFrameAt(slot: number, { frames, former }: Frozen): number {
    return Math.max(0, former.get(slot) || frames.get(slot));
  }

  isUnchanged(slot: number, { frames, former }: Frozen): boolean {
    return frames === this.#frames && former.get(slot) === 0;
  }

  thaw({ former }: Frozen): void {
    if (this.#former === former) this.#former = undefined;
  }
}
