// LIRS (Jiang and Zhang, "LIRS: An Efficient Low Inter-reference Recency Set Replacement Policy to
// Improve Buffer Cache Performance", SIGMETRICS 2002).
//
// Entries are judged by the distance between their last two uses. Nearly all of the cache is for
// hot entries (the paper's LIR blocks), in LRU order; victims come from a short queue of cold ones
// (HIR). A cold or evicted key turns hot if its previous use was later than the last use of the
// oldest hot entry, which turns cold in exchange. Scans and long loops never pass that test.
//
// The paper answers that question with a stack, pruned to end at the oldest hot entry. Comparing
// the times of use gives the same answer and needs no pruning.

import { FloatColumn } from '../slots/column.ts';
import { expectState, type Image, type SavedFields } from '../slots/image.ts';
import { GhostQueue, NO_GHOST } from './ghost-queue.ts';
import { hashKey } from './hash.ts';
import type { SavedState } from './saved-state.ts';
import { SegmentedPolicy } from './segmented-policy.ts';
import { Segments } from './segments.ts';
import { NONE } from './slot-lists.ts';

const COLD = 0;
const HOT = 1;

/** The paper's split. Ghosts do most of the watching, so cold entries need little room. */
const HOT_SHARE = 0.99;

/** The paper's stack has no bound. This one keeps it at twice the length of the cache. */
const GHOSTS_PER_ENTRY = 1;

/** LIRS: keeps the entries whose uses come closest together, and so withstands scans and loops. */
export class Lirs<K> extends SegmentedPolicy<K> {
  readonly name: string = 'lirs';

  protected segments = new Segments(2);

  /** Counts hits and inserts. */
  #clock = 0;
  #usedAt = new FloatColumn();
  #ghosts = new GhostQueue();

  override image(): Image {
    const ghosts = this.#ghosts.image();
    return { ...super.image(), clock: this.#clock, usedAt: this.#usedAt, ghosts };
  }

  override resume(saved: SavedFields): void {
    super.resume(saved);
    this.#clock = saved.integer('clock');
    this.#usedAt = saved.floats('usedAt');
    this.#ghosts = GhostQueue.resume(saved.part('ghosts'));
  }

  override trim(slots: number): void {
    super.trim(slots);
    this.#usedAt.truncate(slots);
  }

  protected hit(slot: number): void {
    const { segments } = this;
    if (segments.segmentOf(slot) === HOT) segments.move(HOT, slot);
    else if (this.#isRecent(this.#usedAt.get(slot))) this.#promote(slot);
    else segments.move(COLD, slot);
    this.#usedAt.set(slot, ++this.#clock);
  }

  protected insert(key: K, slot: number, size: number): void {
    const hash = hashKey(key);
    // Room that evictions have made is not given away, or a scan in batches would take it all.
    const fillsHot = this.isFilling && this.share(HOT, 1, size) <= HOT_SHARE;
    this.segments.add(fillsHot ? HOT : COLD, slot, hash, size);
    if (this.#isRecent(this.#ghosts.take(hash))) this.#promote(slot);
    this.#usedAt.set(slot, ++this.#clock);
    this.#ghosts.trim(this.population * GHOSTS_PER_ENTRY);
  }

  protected override remove(slot: number, evicted: boolean): void {
    const usedAt = this.#usedAt.get(slot);
    if (evicted && this.#isRecent(usedAt)) this.#ghosts.add(this.segments.hashOf(slot), usedAt);
    super.remove(slot, evicted);
  }

  protected override move(from: number, to: number): void {
    super.move(from, to);
    this.#usedAt.set(to, this.#usedAt.get(from));
  }

  protected victim(): number {
    // Lower limits or larger values may have left the hot entries with more than their share.
    this.spill(HOT, COLD, HOT_SHARE);
    const slot = this.segments.oldest(COLD);
    return slot === NONE ? this.segments.oldest(HOT) : slot;
  }

  protected override reset(): void {
    super.reset();
    this.#clock = 0;
    this.#usedAt = new FloatColumn();
    this.#ghosts = new GhostQueue();
  }

  protected override save(slots: number): Record<string, unknown> {
    const usedAt = this.#usedAt.toArray(slots);
    return { ...super.save(slots), clock: this.#clock, usedAt, ghosts: this.#ghosts.save() };
  }

  protected override load(saved: SavedState<K>): void {
    const clock = saved.integer('clock');
    const usedAt = saved.array('usedAt', Float64Array);
    expectState(usedAt.length === saved.slots && usedAt.every((at) => at >= 0 && at <= clock));
    const ghosts = GhostQueue.load(saved.part('ghosts'));
    const times = FloatColumn.of(usedAt);
    super.load(saved);
    this.#clock = clock;
    this.#usedAt = times;
    this.#ghosts = ghosts;
  }

  /** Whether a use at `time` would still be on the paper's stack. */
  #isRecent(time: number): boolean {
    const oldest = this.segments.oldest(HOT);
    return time > (oldest === NONE ? NO_GHOST : this.#usedAt.get(oldest));
  }

  #promote(slot: number): void {
    this.segments.move(HOT, slot);
    this.spill(HOT, COLD, HOT_SHARE);
  }
}
