import { expectState } from '../saved-state.ts';

/** Places in a bucket. With a hash and a stamp in each, a bucket is half a cache line. */
const WAYS = 4;
const BUCKET_WORDS = 2 * WAYS;

/** Returned for a key that is not remembered. No stamp is zero. */
export const FORGOTTEN = 0;

/**
 * When recently evicted keys were last used, by hash. A full bucket forgets its oldest key, which is
 * the one least likely to matter, so the table needs no queue and no upkeep.
 */
export class Ghosts {
  #words: Int32Array = new Int32Array(0);

  /** Keeps room for about twice `entries`. A cache that changes size by far starts afresh. */
  fit(entries: number): void {
    const places = this.#words.length / 2;
    if (places >= entries && places <= 4 * entries + WAYS) return;
    this.#words = new Int32Array(Math.ceil((2 * entries) / WAYS) * BUCKET_WORDS);
  }

  /** Remembers a key. Stamps wrap round, so `now` is needed to tell which is oldest. */
  add(hash: number, stamp: number, now: number): void {
    const words = this.#words;
    const start = this.#bucket(hash);
    let oldest = start;
    for (let at = start; at < start + BUCKET_WORDS; at += 2) {
      if (words[at + 1] === FORGOTTEN) {
        oldest = at;
        break;
      }
      if ((now - words[at + 1]) >>> 0 > (now - words[oldest + 1]) >>> 0) oldest = at;
    }
    words[oldest] = hash;
    words[oldest + 1] = stamp;
  }

  /** Forgets a key, and returns its stamp. */
  take(hash: number): number {
    const words = this.#words;
    if (words.length === 0) return FORGOTTEN;
    const start = this.#bucket(hash);
    for (let at = start; at < start + BUCKET_WORDS; at += 2) {
      const stamp = words[at + 1];
      if (words[at] !== hash || stamp === FORGOTTEN) continue;
      words[at] = words[at + 1] = FORGOTTEN;
      return stamp;
    }
    return FORGOTTEN;
  }

  save(): Int32Array {
    return this.#words.slice();
  }

  load(words: Int32Array): void {
    expectState(words.length % BUCKET_WORDS === 0);
    this.#words = words.slice();
  }

  /** Goes by the high bits, since sampling has fixed the low ones. */
  #bucket(hash: number): number {
    const buckets = this.#words.length / BUCKET_WORDS;
    return (((hash >>> 0) * 2 ** -32 * buckets) | 0) * BUCKET_WORDS;
  }
}
