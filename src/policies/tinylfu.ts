// W-TinyLFU (Einziger, Friedman and Manes, "TinyLFU: A Highly Efficient Cache Admission Policy",
// ACM Transactions on Storage, 2017).
//
// A new entry starts in an LRU window. To move on to the main area it must have been used more
// often than the entry that would leave for it, by the estimate of a sketch that also remembers
// evicted keys. The main area is a segmented LRU: a hit takes an entry from probation to the
// protected segment. A large window favours recency and a small one frequency; hill climbing
// chooses its size.

import type { Image, SavedFields } from '../slots/image.ts';
import { FrequencySketch } from './frequency-sketch.ts';
import { hashKey } from './hash.ts';
import type { SavedState } from './saved-state.ts';
import { SegmentedPolicy } from './segmented-policy.ts';
import { Segments } from './segments.ts';
import { NONE } from './slot-lists.ts';
import { WindowClimber } from './window-climber.ts';

const PROBATION = 0;
const WINDOW = 1;
const PROTECTED = 2;

/** The paper's split of the main area. The rest gives newcomers time for a hit. */
const PROTECTED_SHARE = 0.8;

/** W-TinyLFU: lets a new entry stay only if it is used more often than the one it would replace. */
export class TinyLfu<K> extends SegmentedPolicy<K> {
  readonly name: string = 'tinylfu';

  protected segments = new Segments(3);

  #sketch = new FrequencySketch();
  #climber = new WindowClimber();

  override image(): Image {
    return { ...super.image(), sketch: this.#sketch.image(), climber: this.#climber.save() };
  }

  override resume(saved: SavedFields): void {
    super.resume(saved);
    this.#sketch = FrequencySketch.resume(saved.part('sketch'));
    this.#climber = WindowClimber.load(saved.part('climber'));
  }

  protected hit(slot: number): void {
    const { segments } = this;
    segments.move(segments.segmentOf(slot) === WINDOW ? WINDOW : PROTECTED, slot);
    this.#record(segments.hashOf(slot), true);
  }

  protected insert(key: K, slot: number, size: number): void {
    const hash = hashKey(key);
    this.segments.add(WINDOW, slot, hash, size);
    this.#record(hash, false);
  }

  protected override update(slot: number, size: number): void {
    super.update(slot, size);
    this.segments.move(this.segments.segmentOf(slot), slot);
  }

  protected victim(): number {
    const { segments } = this;
    this.#balance();
    const candidate = segments.oldest(WINDOW);
    const incumbent = segments.oldest(segments.counts[PROBATION] > 0 ? PROBATION : PROTECTED);
    if (incumbent === NONE) return candidate;
    if (candidate === NONE || this.#windowHasRoom(candidate)) return incumbent;
    if (!this.#beats(candidate, incumbent)) return candidate;
    segments.move(PROBATION, candidate);
    return incumbent;
  }

  protected override reset(): void {
    super.reset();
    this.#sketch = new FrequencySketch();
    this.#climber = new WindowClimber();
  }

  protected override save(slots: number): Record<string, unknown> {
    return { ...super.save(slots), sketch: this.#sketch.save(), climber: this.#climber.save() };
  }

  protected override load(saved: SavedState<K>): void {
    const sketch = FrequencySketch.load(saved.part('sketch'));
    const climber = WindowClimber.load(saved.part('climber'));
    super.load(saved);
    this.#sketch = sketch;
    this.#climber = climber;
  }

  /** Room is made before the new entry is known, so it is taken to be as large as `candidate`. */
  #windowHasRoom(candidate: number): boolean {
    return this.share(WINDOW, 1, this.segments.sizeOf(candidate)) <= this.#climber.share;
  }

  /** A tie goes to the incumbent, which is what keeps part of a long loop in the cache. */
  #beats(candidate: number, incumbent: number): boolean {
    return this.#frequencyOf(candidate) > this.#frequencyOf(incumbent);
  }

  #frequencyOf(slot: number): number {
    return this.#sketch.estimate(this.segments.hashOf(slot));
  }

  #record(hash: number, isHit: boolean): void {
    const { population } = this;
    if (!this.#sketch.suits(population)) this.#replaceSketch(population);
    this.#sketch.increment(hash, population);
    // Until something is evicted, the size of the window has no effect to measure.
    if (!this.isFilling) this.#climber.record(isHit, population);
    this.#balance();
  }

  #balance(): void {
    const { segments } = this;
    const windowShare = this.#climber.share;
    // However large, the newest entry stays in the window and has to win its way out.
    while (segments.counts[WINDOW] > 1 && this.share(WINDOW) > windowShare) this.#leaveWindow();
    this.spill(PROTECTED, PROBATION, (1 - windowShare) * PROTECTED_SHARE);
  }

  /**
   * With uneven sizes or batches the window overflows when nothing has to be evicted. An entry that
   * would have lost is put next in line, so that it does not slip past the sketch.
   */
  #leaveWindow(): void {
    const { segments } = this;
    const candidate = segments.oldest(WINDOW);
    const incumbent = segments.oldest(PROBATION);
    segments.move(PROBATION, candidate);
    if (this.isFilling || incumbent === NONE || this.#beats(candidate, incumbent)) return;
    segments.makeOldest(candidate);
  }

  /** Only the counts of live entries carry over: copying the table would copy its collisions. */
  #replaceSketch(entries: number): void {
    const sketch = new FrequencySketch(entries);
    for (const slot of this.hottest()) {
      sketch.raise(this.segments.hashOf(slot), this.#frequencyOf(slot));
    }
    this.#sketch = sketch;
  }
}
