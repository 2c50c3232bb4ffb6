import { FloatColumn, IntColumn } from '../slots/column.ts';
import { expectState, type Image, type SavedFields } from '../slots/image.ts';

/** The stamp of a ghost that is not there. Real stamps are greater. */
export const NO_GHOST = 0;

/** As many as fit in a page, which is the least that a column takes. */
const MIN_PLACES = 512;

/** Keeps the index of every word a 32-bit integer. */
const MAX_PLACES = 2 ** 29;

/** Columns this many times longer than needed are given back. */
const MAX_SLACK = 8;

/** Ends a chain. Links hold a place plus one, so that a new column is all ends. */
const END = 0;

// The two words of a place.
const HASH = 0;
const NEXT = 1;

/**
 * The hashes of evicted keys, oldest first, each with a positive stamp.
 *
 * Ghosts are appended to columns and found through a chained hash table. One that leaves makes a
 * gap, and the gaps are closed when the places run out. Where a ghost lies never affects an answer.
 */
export class GhostQueue {
  #nodes = new IntColumn();
  #stamps = new FloatColumn();
  #buckets = new IntColumn();
  #places = MIN_PLACES;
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

  /** A queue from what `image` returned. */
  static resume(saved: SavedFields): GhostQueue {
    const queue = new GhostQueue();
    queue.#nodes = saved.ints('nodes');
    queue.#stamps = saved.floats('stamps');
    queue.#buckets = saved.ints('buckets');
    queue.#places = saved.integer('places', MAX_PLACES);
    queue.#end = saved.integer('end', queue.#places);
    queue.#start = saved.integer('start', queue.#end);
    queue.#size = saved.integer('size', queue.#end - queue.#start);
    expectState(queue.#places >= MIN_PLACES);
    return queue;
  }

  /** Makes `hash` the newest ghost. */
  add(hash: number, stamp = 1): void {
    this.take(hash);
    if (this.#end === this.#places) this.#repack();
    this.#append(hash, stamp);
  }

  /** Removes the ghost of `hash`. Returns its stamp, or `NO_GHOST`. */
  take(hash: number): number {
    const nodes = this.#nodes;
    const bucket = this.#bucketOf(hash);
    for (let previous = -1, link = this.#buckets.get(bucket); link !== END;) {
      const place = link - 1;
      link = nodes.get(2 * place + NEXT);
      if (this.#hashAt(place) !== hash) {
        previous = place;
        continue;
      }
      if (previous < 0) this.#buckets.set(bucket, link);
      else nodes.set(2 * previous + NEXT, link);
      const stamp = this.#stamps.get(place);
      this.#stamps.set(place, NO_GHOST);
      this.#size--;
      return stamp;
    }
    return NO_GHOST;
  }

  /** Drops the oldest ghosts until at most `limit` are left. */
  trim(limit: number): void {
    for (; this.#size > limit; this.#start++) {
      if (this.#stamps.get(this.#start) !== NO_GHOST) this.take(this.#hashAt(this.#start));
    }
    if (this.#places > Math.max(MIN_PLACES, this.#size) * MAX_SLACK) this.#repack();
  }

  /** A copy of the ghosts. */
  save(): Record<string, unknown> {
    const hashes = new Int32Array(this.#size);
    const stamps = new Float64Array(this.#size);
    for (let place = this.#start, i = 0; place < this.#end; place++) {
      if (this.#stamps.get(place) === NO_GHOST) continue;
      hashes[i] = this.#hashAt(place);
      stamps[i++] = this.#stamps.get(place);
    }
    return { hashes, stamps: stamps.every((stamp) => stamp === 1) ? new Float64Array(0) : stamps };
  }

  /** The state, for a checkpoint. */
  image(): Image {
    return {
      nodes: this.#nodes,
      stamps: this.#stamps,
      buckets: this.#buckets,
      places: this.#places,
      start: this.#start,
      end: this.#end,
      size: this.#size,
    };
  }

  #hashAt(place: number): number {
    return this.#nodes.get(2 * place + HASH);
  }

  /** There are as many buckets as places, rounded down to a power of two. */
  #bucketOf(hash: number): number {
    return hash & (0x7fffffff >>> Math.clz32(this.#places));
  }

  #append(hash: number, stamp: number): void {
    const place = this.#end++;
    const bucket = this.#bucketOf(hash);
    this.#nodes.set(2 * place + HASH, hash);
    this.#nodes.set(2 * place + NEXT, this.#buckets.get(bucket));
    this.#stamps.set(place, stamp);
    this.#buckets.set(bucket, place + 1);
    this.#size++;
  }

  /** Leaves as many places free as are taken, so that the appends to come pay for the next time. */
  #repack(): void {
    const nodes = this.#nodes;
    const stamps = this.#stamps;
    const start = this.#start;
    const end = this.#end;
    this.#nodes = new IntColumn();
    this.#stamps = new FloatColumn();
    this.#buckets = new IntColumn();
    this.#places = Math.max(MIN_PLACES, 2 * this.#size);
    this.#start = this.#end = this.#size = 0;
    for (let place = start; place < end; place++) {
      const stamp = stamps.get(place);
      if (stamp !== NO_GHOST) this.#append(nodes.get(2 * place + HASH), stamp);
    }
  }
}
