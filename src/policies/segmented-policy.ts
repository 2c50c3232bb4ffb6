import { MAX_ENTRIES } from '../contract/limits.ts';
import type { Image, SavedFields } from '../slots/image.ts';
import type { Limits } from './policy.ts';
import type { SavedState } from './saved-state.ts';
import { Segments } from './segments.ts';
import { SlotPolicy } from './slot-policy.ts';

/**
 * A policy that gives each of a few queues a share of the cache.
 *
 * The papers count entries of one size. Here a share is of whichever limit is nearer, and history
 * is sized by how many entries the cache is seen to hold, which a limit in bytes does not tell.
 */
export abstract class SegmentedPolicy<K> extends SlotPolicy<K> {
  /** Numbered from the coldest to the hottest. */
  protected abstract segments: Segments;

  /** How many entries there were when room last ran out; 0 while the cache is filling. */
  #entriesWhenFull = 0;
  /** The evictions since the last insert. Only the first of them finds the cache full. */
  #evictions = 0;

  override onSet(key: K, slot: number, size: number, isNew: boolean): void {
    super.onSet(key, slot, size, isNew);
    if (isNew) this.#evictions = 0;
  }

  override onResize(limits: Limits): void {
    const { maxEntries, maxBytes } = this.limits;
    super.onResize(limits);
    if (limits.maxEntries > maxEntries || limits.maxBytes > maxBytes) this.#entriesWhenFull = 0;
  }

  image(): Image {
    const entriesWhenFull = this.#entriesWhenFull;
    return { ...this.segments.image(), entriesWhenFull, evictions: this.#evictions };
  }

  resume(saved: SavedFields): void {
    this.segments = this.segments.resume(saved);
    this.#entriesWhenFull = saved.integer('entriesWhenFull', MAX_ENTRIES);
    this.#evictions = saved.integer('evictions');
  }

  /**
   * History is left alone, since the very next request may ask about any of it. It
   * follows `population` as requests come.
   */
  trim(slots: number): void {
    this.segments.trim(slots);
  }

  /** Whether nothing has been evicted since the cache was new, emptied or enlarged. */
  protected get isFilling(): boolean {
    return this.#entriesWhenFull === 0;
  }

  /** How many entries the cache holds, not counting a dip while room is being made. */
  protected get population(): number {
    return Math.min(Math.max(this.segments.entries, this.#entriesWhenFull), this.limits.maxEntries);
  }

  /** The part of the cache that `segment` would take with `entries` and `bytes` more. */
  protected share(segment: number, entries = 0, bytes = 0): number {
    return Math.max(
      (this.segments.counts[segment] + entries) / this.limits.maxEntries,
      (this.segments.bytes[segment] + bytes) / this.limits.maxBytes,
    );
  }

  /** Moves the oldest entries of `from` to `to`, until it is within `share`. */
  protected spill(from: number, to: number, share: number): void {
    const { segments } = this;
    while (segments.counts[from] > 0 && this.share(from) > share) {
      segments.move(to, segments.oldest(from));
    }
  }

  protected update(slot: number, size: number): void {
    this.segments.resize(slot, size);
  }

  protected remove(slot: number, evicted: boolean): void {
    const { entries } = this.segments;
    if (evicted && this.#evictions++ === 0) this.#entriesWhenFull = entries;
    if (!evicted && entries === 1) this.#entriesWhenFull = 0;
    this.segments.remove(slot);
  }

  protected move(from: number, to: number): void {
    this.segments.renumber(from, to);
  }

  protected *hottest(): Iterable<number> {
    for (let segment = this.segments.counts.length - 1; segment >= 0; segment--) {
      yield* this.segments.newestFirst(segment);
    }
  }

  protected reset(): void {
    this.segments = new Segments(this.segments.counts.length);
    this.#entriesWhenFull = this.#evictions = 0;
  }

  protected override save(slots: number): Record<string, unknown> {
    const entriesWhenFull = this.#entriesWhenFull;
    return { ...this.segments.save(slots), entriesWhenFull, evictions: this.#evictions };
  }

  /** A subclass checks its own state before calling this, and takes it over afterwards. */
  protected override load(saved: SavedState<K>): void {
    const entriesWhenFull = saved.integer('entriesWhenFull', MAX_ENTRIES);
    const evictions = saved.integer('evictions');
    this.segments = this.segments.load(saved);
    this.#entriesWhenFull = entriesWhenFull;
    this.#evictions = evictions;
  }
}
