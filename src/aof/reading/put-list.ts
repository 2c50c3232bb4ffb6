import { extended } from '../../slots/arrays.ts';

/**
 * Where the `Put` records of some frames start, by slot. Walking a frame's records again would wait
 * for memory at each, and an array for each frame would add two waits and work for the collector.
 */
export class PutList {
  /** How many words are in use. A frame's part of the list is what this grew by. */
  length = 0;

  /** Pairs of a slot and an offset. */
  #words = new Int32Array(128);

  add(slot: number, start: number): void {
    if (this.length === this.#words.length) this.#words = extended(this.#words, 2 * this.length);
    this.#words[this.length++] = slot;
    this.#words[this.length++] = start;
  }

  slotAt(word: number): number {
    return this.#words[word];
  }

  startAt(word: number): number {
    return this.#words[word + 1];
  }

  /** Where the last `Put` of `slot` starts among the words `from..to`, or -1. */
  find(slot: number, from: number, to: number): number {
    const words = this.#words;
    for (let at = to - 2; at >= from; at -= 2) if (words[at] === slot) return words[at + 1];
    return -1;
  }
}
