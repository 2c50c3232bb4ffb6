// A frame is known by its address: the position at which it was first written, counted through all
// the generations of the log. A rewrite changes no address, so it leaves the columns of a cache and
// its checkpoints as they are.
//
// In the tail of a file, address and position differ by a constant. Each frame of the base holds
// what was still live in a run of earlier frames, and the atlas lists the address that each begins at.

import { PAGE_BYTES } from '../../slots/page-directory.ts';
import { IS_BIG_ENDIAN, Kind } from '../format/record.ts';
import { writeNumbers } from '../format/record-writer.ts';
import { writePage } from '../format/page.ts';
import type { FrameBuffer } from '../writing/frame-buffer.ts';

/** A sheet is a page of pairs: an address, and the position of the frame that begins with it. */
const PAIRS_PER_SHEET = PAGE_BYTES / 16;

/** Reads the sheet at `position` into the zeros of `into`, or throws. */
export type SheetReader = (position: number, into: Int32Array) => void;

/** Finds the frames of one base by address. */
export class Atlas {
  /** The same kind of pairs, for the sheets. */
  readonly #contents: number[];
  readonly #readSheet: SheetReader | undefined;
  readonly #sheets: (Float64Array | undefined)[] = [];
  #pairs = 0;

  /** An atlas to `add` to, or one whose `contents` say where its sheets can be read. */
  constructor(contents: number[] = [], readSheet?: SheetReader) {
    this.#contents = contents;
    this.#readSheet = readSheet;
  }

  /** Lists a frame. Addresses must come in rising order. */
  add(address: number, position: number): void {
    const at = 2 * (this.#pairs % PAIRS_PER_SHEET);
    const sheet = (this.#sheets[(this.#pairs++ / PAIRS_PER_SHEET) | 0] ??= new Float64Array(
      PAGE_BYTES / 8,
    ));
    if (at === 0) this.#contents.push(address, 0);
    sheet[at] = address;
    sheet[at + 1] = position;
  }

  /** The position of the frame that holds what is left of the one at `address`, or 0. */
  find(address: number): number {
    const index = lastPairUpTo(this.#contents, this.#contents.length / 2, address);
    if (index < 0) return 0;
    const sheet = this.#sheets[index] ?? this.#load(index);
    return sheet[2 * lastPairUpTo(sheet, PAIRS_PER_SHEET, address) + 1];
  }

  /** Writes an atlas that was added to, yielding after each sheet. Returns where it lies, or 0. */
  *save(buffer: FrameBuffer): Generator<void, number> {
    if (this.#pairs === 0) return 0;
    for (const [index, sheet] of this.#sheets.entries()) {
      const words = new Int32Array(littleEndian(sheet as Float64Array).buffer);
      this.#contents[2 * index + 1] = buffer.addSpare((sink) => writePage(sink, words));
      yield;
    }
    return buffer.addSpare((sink) => writeNumbers(sink, Kind.Atlas, this.#contents));
  }

  #load(index: number): Float64Array {
    const sheet = new Float64Array(PAGE_BYTES / 8);
    this.#readSheet?.(this.#contents[2 * index + 1], new Int32Array(sheet.buffer));
    return (this.#sheets[index] = littleEndian(sheet));
  }
}

/** Converts to or from the order in the log. Unlike a checkpoint, an atlas is read by any machine. */
function littleEndian(sheet: Float64Array): Float64Array {
  if (!IS_BIG_ENDIAN) return sheet;
  const swapped = sheet.slice();
  Buffer.from(swapped.buffer).swap64();
  return swapped;
}

/** The index of the last of `count` pairs that starts with `address` or less. Zeros end the pairs. */
function lastPairUpTo(pairs: ArrayLike<number>, count: number, address: number): number {
  let low = -1;
  while (low + 1 < count) {
    const middle = (low + count) >> 1;
    const found = pairs[2 * middle];
    if (found !== 0 && found <= address) low = middle;
    else count = middle;
  }
  return low;
}
