import { extended } from '../slots/arrays.ts';
import { hashKey } from './hash.ts';
import { expectState, type SavedState } from './saved-state.ts';
import { SlotLists } from './slot-lists.ts';

/**
 * The entries of a cache, divided among a few queues that know how much they hold. Each entry's
 * hash is kept too, because its key is gone by the time a policy hears of its removal.
 */
export class Segments {
  /** How many entries each segment holds. */
  readonly counts: Int32Array;
  /** The total size of the entries in each segment. */
  readonly bytes: Float64Array;
  /** How many entries all segments hold. */
  entries = 0;

  #lists: SlotLists;
  #segments = new Uint8Array(0);
  #hashes = new Int32Array(0);
  /** Absent as long as every size has been 1. */
  #sizes: Float64Array | undefined;

  constructor(segments: number) {
    this.counts = new Int32Array(segments);
    this.bytes = new Float64Array(segments);
    this.#lists = new SlotLists(segments);
  }

  /** Makes room for the slots below `capacity`. */
  grow(capacity: number): void {
    this.#lists.grow(capacity);
    this.#segments = extended(this.#segments, capacity);
    this.#hashes = extended(this.#hashes, capacity);
    this.#sizes &&= extended(this.#sizes, capacity);
  }

  segmentOf(slot: number): number {
    return this.#segments[slot];
  }

  hashOf(slot: number): number {
    return this.#hashes[slot];
  }

  sizeOf(slot: number): number {
    return this.#sizes === undefined ? 1 : this.#sizes[slot];
  }

  /** The oldest slot of `segment`, or `NONE`. */
  oldest(segment: number): number {
    return this.#lists.oldest(segment);
  }

  /** The slots of `segment`. It must not change meanwhile. */
  newestFirst(segment: number): Iterable<number> {
    return this.#lists.newestFirst(segment);
  }

  /** Adds `slot` as the newest of `segment`. */
  add(segment: number, slot: number, hash: number, size: number): void {
    this.#lists.push(segment, slot);
    this.#enter(segment, slot, hash, size);
  }

  /** Makes `slot` the newest of `segment`, which may be the one it is in. */
  move(segment: number, slot: number): void {
    this.#lists.move(segment, slot);
    if (segment === this.#segments[slot]) return;
    this.#tally(slot, -1);
    this.#segments[slot] = segment;
    this.#tally(slot, 1);
  }

  /** Makes `slot` the oldest of its segment. */
  makeOldest(slot: number): void {
    this.#lists.remove(slot);
    this.#lists.unshift(this.#segments[slot], slot);
  }

  resize(slot: number, size: number): void {
    this.bytes[this.#segments[slot]] += size - this.sizeOf(slot);
    this.#setSize(slot, size);
  }

  remove(slot: number): void {
    this.#lists.remove(slot);
    this.#tally(slot, -1);
    this.entries--;
  }

  /** A copy of the state, for the slots below `slots`. Hashes and totals can be worked out again. */
  save(slots: number): Record<string, unknown> {
    const sizes = this.#sizes?.slice(0, slots) ?? new Float64Array(0);
    return { lists: this.#lists.save(slots), sizes };
  }

  /** New segments of this shape from what `save` returned. */
  load(saved: SavedState<unknown>): Segments {
    const sizes = saved.array('sizes', Float64Array);
    const links = saved.array('lists', Int32Array);
    const loaded = new Segments(this.counts.length);
    loaded.grow(this.#segments.length);
    loaded.#lists = this.#lists.load(links, saved.entries, (slot, segment) => {
      const size = sizes.length === 0 ? 1 : sizes[slot];
      expectState(Number.isFinite(size) && size >= 0);
      loaded.#enter(segment, slot, hashKey(saved.keys[slot]), size);
      return saved.isLive(slot);
    });
    return loaded;
  }

  #enter(segment: number, slot: number, hash: number, size: number): void {
    this.#segments[slot] = segment;
    this.#hashes[slot] = hash;
    this.#setSize(slot, size);
    this.#tally(slot, 1);
    this.entries++;
  }

  #setSize(slot: number, size: number): void {
    if (this.#sizes === undefined && size === 1) return;
    this.#sizes ??= new Float64Array(this.#segments.length).fill(1);
    this.#sizes[slot] = size;
  }

  #tally(slot: number, sign: 1 | -1): void {
    const segment = this.#segments[slot];
    this.counts[segment] += sign;
    this.bytes[segment] += sign * this.sizeOf(slot);
  }
}
