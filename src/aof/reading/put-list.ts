import { extended } from '../../slots/arrays.ts';
import type { PutSink } from '../format/record-reader.ts';

/** The slot and the start of each `Put` record of one frame. */
export class PutList implements PutSink {
  /** How many words are in use. */
  length = 0;

  /** Pairs of a slot and an offset. */
  private words = new Int32Array(128);

  add(slot: number, start: number): void {
    if (this.length === this.words.length) this.words = extended(this.words, 2 * this.length);
    this.words[this.length++] = slot;
    this.words[this.length++] = start;
  }

  /** Where the last `Put` of `slot` starts, or -1. */
  lastStartOf(slot: number): number {
    for (let word = this.length - 2; word >= 0; word -= 2)
      if (this.words[word] === slot) return this.words[word + 1];
    return -1;
  }

  slotAt(word: number): number {
    return this.words[word];
  }

  startAt(word: number): number {
    return this.words[word + 1];
  }
}
