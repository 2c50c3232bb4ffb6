// A count-min sketch (Cormode and Muthukrishnan, "An improved data stream summary: the count-min
// sketch and its applications", 2005) of four-bit counters, which are halved at intervals.
//
// A hash selects a few counters that it shares with other hashes, and the least of them is its
// estimate. An increment raises only those that would otherwise be under the new estimate.

import { INT_MASK, IntColumn } from '../slots/column.ts';
import { expectState, type Image, type SavedFields } from '../slots/image.ts';
import { PAGE_WORDS } from '../slots/page-directory.ts';
import { mix } from './hash.ts';

const MAX_COUNT = 15;

/** Counters for each hash. Four seldom all collide, and more would fill the table sooner. */
const PROBES = 4;

/** Sixteen counters for each entry, as they also count the keys that are not in the cache. */
const WORDS_PER_ENTRY = 2;

/** Keeps collisions rare in a tiny cache, for 256 bytes. */
const MIN_WORDS = 64;

/** A probe has 32 bits, of which three choose the counter in a word. */
const MAX_WORDS = 2 ** 29;

/** A table is replaced when this many times too large, so that a wavering need changes nothing. */
const MAX_SLACK = 4;

/** Increments between two halvings, per entry: about as many as a counter can tell apart. */
const INCREMENTS_PER_ENTRY = 10;

/** The bits of a word that stay in their own counter when it is shifted right. */
const HALVING_MASK = 0x77777777;

/** Estimates how often each hash has been seen of late. */
export class FrequencySketch {
  /** Eight counters to a word. */
  #words = new IntColumn();
  /** How many words there are: a power of two. */
  #length: number;
  #increments = 0;

  /** A sketch for a cache of `entries`. */
  constructor(entries = 0) {
    this.#length = 1 << Math.ceil(Math.log2(wordsFor(entries)));
  }

  /** A sketch from what `save` returned. */
  static load(saved: SavedFields): FrequencySketch {
    const words = saved.array('words', Int32Array);
    return FrequencySketch.#of(IntColumn.of(words), words.length, saved);
  }

  /** A sketch from what `image` returned. */
  static resume(saved: SavedFields): FrequencySketch {
    return FrequencySketch.#of(saved.ints('words'), saved.integer('length', MAX_WORDS), saved);
  }

  static #of(words: IntColumn, length: number, saved: SavedFields): FrequencySketch {
    expectState(length >= MIN_WORDS && (length & (length - 1)) === 0);
    const sketch = new FrequencySketch();
    sketch.#words = words;
    sketch.#length = length;
    sketch.#increments = saved.integer('increments');
    return sketch;
  }

  /** Whether the table is of about the right size for a cache of `entries`. */
  suits(entries: number): boolean {
    const needed = wordsFor(entries);
    return this.#length >= needed && this.#length < needed * MAX_SLACK;
  }

  estimate(hash: number): number {
    const words = this.#words;
    const stride = strideOf(hash);
    let least = MAX_COUNT;
    for (let i = 0, probe = hash; i < PROBES; i++, probe = (probe + stride) | 0) {
      const word = words.get((probe >>> 3) & (this.#length - 1));
      least = Math.min(least, (word >>> (4 * (probe & 7))) & MAX_COUNT);
    }
    return least;
  }

  /** Makes the estimate for `hash` at least `count`. */
  raise(hash: number, count: number): void {
    const words = this.#words;
    const stride = strideOf(hash);
    for (let i = 0, probe = hash; i < PROBES; i++, probe = (probe + stride) | 0) {
      const index = (probe >>> 3) & (this.#length - 1);
      const shift = 4 * (probe & 7);
      const word = words.get(index);
      const lack = count - ((word >>> shift) & MAX_COUNT);
      if (lack > 0) words.set(index, word + (lack << shift));
    }
  }

  /** Counts a use of `hash` in a cache of `entries`. */
  increment(hash: number, entries: number): void {
    const count = this.estimate(hash);
    if (count === MAX_COUNT) return;
    this.raise(hash, count + 1);
    if (++this.#increments >= entries * INCREMENTS_PER_ENTRY) this.#halve();
  }

  /** A copy of the state. */
  save(): Record<string, unknown> {
    return { words: this.#words.toArray(this.#length), increments: this.#increments };
  }

  /** The state, for a checkpoint. */
  image(): Image {
    return { words: this.#words, length: this.#length, increments: this.#increments };
  }

  #halve(): void {
    for (let first = 0; first < this.#length; first += PAGE_WORDS) {
      const words = this.#words.writable(first);
      const start = first & INT_MASK;
      const end = start + Math.min(PAGE_WORDS, this.#length);
      for (let i = start; i < end; i++) words[i] = (words[i] >>> 1) & HALVING_MASK;
    }
    // Half of what was counted is still in the table.
    this.#increments >>>= 1;
  }
}

function wordsFor(entries: number): number {
  return Math.max(MIN_WORDS, entries * WORDS_PER_ENTRY);
}

/** Odd, so that the probes of one hash never meet. */
function strideOf(hash: number): number {
  return mix(hash) | 1;
}
