import { expectState, type SavedFields } from './saved-state.ts';

/** The stamp of a ghost that is not there. Real stamps are greater. */
export const NO_GHOST = 0;

const MIN_PLACES = 16;

/** Arrays this many times longer than needed are given back. */
const MAX_SLACK = 8;

/** Ends a chain. Links hold a place plus one, so that a new array is all ends. */
const END = 0;

/**
 * The hashes of evicted keys, oldest first, each with a positive stamp.
 *
 * Ghosts are appended to arrays and found through a chained hash table. One that leaves makes a
 * gap, and the gaps are closed when the arrays run out. Where a ghost lies never affects an answer.
 */
export class GhostQueue {
  #hashes = new Int32Array(MIN_PLACES);
  #stamps = new Float64Array(MIN_PLACES);
  #chains = new Int32Array(MIN_PLACES);
  #buckets = new Int32Array(MIN_PLACES);
  /** No ghost lies before this place. */
  #start = 0;
  #end = 0;
  #size = 0;

  /** A queue from what `save` returned. Without saved stamps, each is 1. */
  static load(saved: SavedFields): GhostQueue {
    const hashes = saved.array('hashes', Int32Array);
    const stamps = saved.array('stamps', Float64Array);
    const queue = new GhostQueue();
    hashes.forEach((hash, i) => {
      const stamp = stamps.length === 0 ? 1 : stamps[i];
      expectState(stamp > NO_GHOST);
      queue.add(hash, stamp);
    });
    return queue;
  }

  /** Makes `hash` the newest ghost. */
  add(hash: number, stamp = 1): void {
    this.take(hash);
    if (this.#end === this.#hashes.length) this.#repack();
    this.#append(hash, stamp);
  }

  /** Removes the ghost of `hash`. Returns its stamp, or `NO_GHOST`. */
  take(hash: number): number {
    const chains = this.#chains;
    const bucket = hash & (this.#buckets.length - 1);
    let previous = END;
    for (let link = this.#buckets[bucket]; link !== END; previous = link, link = chains[link - 1]) {
      const place = link - 1;
      if (this.#hashes[place] !== hash) continue;
      if (previous === END) this.#buckets[bucket] = chains[place];
      else chains[previous - 1] = chains[place];
      const stamp = this.#stamps[place];
      this.#stamps[place] = NO_GHOST;
      this.#size--;
      return stamp;
    }
    return NO_GHOST;
  }

  /** Drops the oldest ghosts until at most `limit` are left. */
  trim(limit: number): void {
    for (; this.#size > limit; this.#start++) {
      if (this.#stamps[this.#start] !== NO_GHOST) this.take(this.#hashes[this.#start]);
    }
    if (this.#hashes.length > Math.max(MIN_PLACES, this.#size) * MAX_SLACK) this.#repack();
  }

  /** A copy of the ghosts. */
  save(): Record<string, unknown> {
    const hashes = new Int32Array(this.#size);
    const stamps = new Float64Array(this.#size);
    for (let place = this.#start, i = 0; place < this.#end; place++) {
      if (this.#stamps[place] === NO_GHOST) continue;
      hashes[i] = this.#hashes[place];
      stamps[i++] = this.#stamps[place];
    }
    return { hashes, stamps: stamps.every((stamp) => stamp === 1) ? new Float64Array(0) : stamps };
  }

  #append(hash: number, stamp: number): void {
    const place = this.#end++;
    const bucket = hash & (this.#buckets.length - 1);
    this.#hashes[place] = hash;
    this.#stamps[place] = stamp;
    this.#chains[place] = this.#buckets[bucket];
    this.#buckets[bucket] = place + 1;
    this.#size++;
  }

  /** Leaves as many places free as are taken, so that the appends to come pay for the next time. */
  #repack(): void {
    const hashes = this.#hashes.subarray(this.#start, this.#end);
    const stamps = this.#stamps.subarray(this.#start, this.#end);
    const places = Math.max(MIN_PLACES, 2 * this.#size);
    this.#hashes = new Int32Array(places);
    this.#stamps = new Float64Array(places);
    this.#chains = new Int32Array(places);
    this.#buckets = new Int32Array(2 ** Math.floor(Math.log2(places)));
    this.#start = this.#end = this.#size = 0;
    for (let i = 0; i < hashes.length; i++) {
      if (stamps[i] !== NO_GHOST) this.#append(hashes[i], stamps[i]);
    }
  }
}
