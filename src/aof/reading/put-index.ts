import type { PutSink } from '../format/record-reader.ts';

/** A cell is the position of a frame, as a double, then its slab's number plus one, and an offset. */
const CELL_WORDS = 4;

/**
 * Where in memory the `Put` of a slot was last seen. Going by way of its frame would wait for memory
 * four times in a row, and this waits once. A slot has one cell, which another may take over.
 */
export class PutIndex implements PutSink {
  private words = new Int32Array(CELL_WORDS);
  private positions = new Float64Array(this.words.buffer);
  private mask = 0;
  /** Of the frame whose records are being added. */
  private position = NaN;
  private slab = 0;

  /** Makes room for `cells` slots. Growing forgets what was known. */
  reserve(cells: number): void {
    if (cells <= this.mask + 1) return;
    const count = 1 << (32 - Math.clz32(cells - 1));
    const words = new Int32Array(count * CELL_WORDS);
    this.positions = new Float64Array(words.buffer);
    this.words = words;
    this.mask = count - 1;
  }

  /** What is added next belongs to the frame at `position`, which lies in the slab numbered `slab`. */
  beginFrame(position: number, slab: number): void {
    this.position = position;
    this.slab = slab;
  }

  add(slot: number, start: number): void {
    const cell = slot & this.mask;
    this.positions[2 * cell] = this.position;
    this.words[CELL_WORDS * cell + 2] = this.slab + 1;
    this.words[CELL_WORDS * cell + 3] = start;
  }

  /** The number of the slab, if the cell of `slot` is of the frame at `position`. Or else -1. */
  slabOf(slot: number, position: number): number {
    const cell = slot & this.mask;
    return this.positions[2 * cell] === position ? this.words[CELL_WORDS * cell + 2] - 1 : -1;
  }

  startOf(slot: number): number {
    return this.words[CELL_WORDS * (slot & this.mask) + 3];
  }
}
