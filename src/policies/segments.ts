import { MAX_ENTRIES } from '../contract/limits.ts';
import { FloatColumn, IntColumn } from '../slots/column.ts';
import type { Image, SavedFields } from '../slots/image.ts';
import { hashKey } from './hash.ts';
import type { SavedState } from './saved-state.ts';
import { SlotLists } from './slot-lists.ts';
import { TwoBits } from './two-bits.ts';

// Sizes are stored as they are but for these two, so that an empty column is all ones.
const STORED_ONE = 0;
const STORED_ZERO = -1;

/**
 * The entries of a cache, divided among up to four queues that know how much they hold. Each
 * entry's hash is kept too, because its key is gone by the time a policy hears of its removal.
 */
export class Segments {
  /** How many entries each segment holds. */
  declare readonly counts: number[];
  /** The total size of the entries in each segment. */
  declare readonly bytes: number[];
  /** How many entries all segments hold. */
  entries = 0;

  declare private lists: SlotLists;
  private segments = new TwoBits();
  private hashes = new IntColumn();
  /** Absent as long as every size has been 1. */
  private sizes: FloatColumn | undefined;

  constructor(segments: number) {
    this.counts = new Array<number>(segments).fill(0);
    this.bytes = new Array<number>(segments).fill(0);
    this.lists = new SlotLists(segments);
  }

  segmentOf(slot: number): number {
    return this.segments.get(slot);
  }

  hashOf(slot: number): number {
    return this.hashes.get(slot);
  }

  sizeOf(slot: number): number {
    const stored = this.sizes?.get(slot) ?? STORED_ONE;
    return stored === STORED_ONE ? 1 : stored === STORED_ZERO ? 0 : stored;
  }

  /** The oldest slot of `segment`, or `NONE`. */
  oldest(segment: number): number {
    return this.lists.oldest(segment);
  }

  /** The slots of `segment`. It must not change meanwhile. */
  newestFirst(segment: number): Iterable<number> {
    return this.lists.newestFirst(segment);
  }

  /** Adds `slot` as the newest of `segment`. */
  add(segment: number, slot: number, hash: number, size: number): void {
    this.lists.push(segment, slot);
    this.enter(segment, slot, hash, size);
  }

  /** Makes `slot` the newest of `segment`, which may be the one it is in. */
  move(segment: number, slot: number): void {
    this.lists.move(segment, slot);
    const previous = this.segmentOf(slot);
    if (segment === previous) return;
    const size = this.sizeOf(slot);
    this.tally(previous, size, -1);
    this.tally(segment, size, 1);
    this.segments.set(slot, segment);
  }

  /** Makes `slot` the oldest of its segment. */
  makeOldest(slot: number): void {
    this.lists.remove(slot);
    this.lists.unshift(this.segments.get(slot), slot);
  }

  resize(slot: number, size: number): void {
    this.bytes[this.segments.get(slot)] += size - this.sizeOf(slot);
    this.setSize(slot, size);
  }

  remove(slot: number): void {
    this.lists.remove(slot);
    this.tally(this.segmentOf(slot), this.sizeOf(slot), -1);
    this.entries--;
  }

  /** Puts the entry of `from` in the free slot `to`. */
  renumber(from: number, to: number): void {
    this.lists.renumber(from, to);
    this.describe(to, this.segmentOf(from), this.hashOf(from), this.sizeOf(from));
  }

  /** Gives back the memory of the slots from `slots` on, which are all free. */
  trim(slots: number): void {
    this.lists.trim(slots);
    this.segments.trim(slots);
    this.hashes.truncate(slots);
    this.sizes?.truncate(slots);
  }

  /** The state, for a checkpoint. */
  image(): Image {
    return {
      lists: this.lists.links,
      segments: this.segments.words,
      hashes: this.hashes,
      sizes: this.sizes,
      counts: Object.fromEntries(this.counts.entries()),
      bytes: Object.fromEntries(this.bytes.entries()),
    };
  }

  /** New segments of this shape from what `image` returned. */
  resume(saved: SavedFields): Segments {
    const { length } = this.counts;
    const resumed = new Segments(length);
    resumed.lists = new SlotLists(length, saved.ints('lists'));
    resumed.segments = new TwoBits(saved.ints('segments'));
    resumed.hashes = saved.ints('hashes');
    if (saved.has('sizes')) resumed.sizes = saved.floats('sizes');
    for (let segment = 0; segment < length; segment++) {
      resumed.counts[segment] = saved.part('counts').integer(String(segment), MAX_ENTRIES);
      resumed.bytes[segment] = saved.part('bytes').number(String(segment));
      resumed.entries += resumed.counts[segment];
    }
    return resumed;
  }

  /** A copy of the state, for the slots below `slots`. Hashes and totals can be worked out again. */
  save(slots: number): Record<string, unknown> {
    const sizes = new Float64Array(this.sizes ? slots : 0).map((_, slot) => this.sizeOf(slot));
    return { lists: this.lists.save(slots), sizes };
  }

  /** New segments of this shape from what `save` returned. */
  load(saved: SavedState<unknown>): Segments {
    const sizes = saved.array('sizes', Float64Array);
    const links = saved.array('lists', Int32Array);
    const loaded = new Segments(this.counts.length);
    loaded.lists = this.lists.load(links, saved.entries, (slot, segment) => {
      const size = sizes.length === 0 ? 1 : sizes[slot];
      if (!saved.isLive(slot) || !Number.isFinite(size) || size < 0) return false;
      loaded.enter(segment, slot, hashKey(saved.keys.keyAt(slot)), size);
      return true;
    });
    return loaded;
  }

  private enter(segment: number, slot: number, hash: number, size: number): void {
    this.describe(slot, segment, hash, size);
    this.tally(segment, size, 1);
    this.entries++;
  }

  private describe(slot: number, segment: number, hash: number, size: number): void {
    this.segments.set(slot, segment);
    this.hashes.set(slot, hash);
    this.setSize(slot, size);
  }

  private setSize(slot: number, size: number): void {
    if (size === this.sizeOf(slot)) return;
    this.sizes ??= new FloatColumn();
    this.sizes.set(slot, size === 1 ? STORED_ONE : size === 0 ? STORED_ZERO : size);
  }

  private tally(segment: number, size: number, sign: 1 | -1): void {
    this.counts[segment] += sign;
    this.bytes[segment] += sign * size;
  }
}
