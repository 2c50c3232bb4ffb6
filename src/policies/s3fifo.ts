// S3-FIFO (Yang, Zhang, Qiu, Yue and Rashmi, "FIFO queues are all you need for cache eviction",
// SOSP 2023).
//
// Most entries are never read again, so a new one starts in a small queue and leaves from there
// unless it earns a place in the main one. It leaves a ghost, and a key that returns while its ghost
// lasts goes straight to the main queue. There, each counted hit buys one more round.

import { expectState, type Image, type SavedFields } from '../slots/image.ts';
import { GhostQueue, NO_GHOST } from './ghost-queue.ts';
import { hashKey } from './hash.ts';
import type { SavedState } from './saved-state.ts';
import { SegmentedPolicy } from './segmented-policy.ts';
import { Segments } from './segments.ts';
import { NONE } from './slot-lists.ts';
import { TwoBits } from './two-bits.ts';

const SMALL = 0;
const MAIN = 1;

/** The paper's split. The tenth that is left gives a hit time to arrive, and is all a scan takes. */
const MAIN_SHARE = 0.9;

/** A key is remembered for about as long as the main queue would have kept it. */
const GHOSTS_PER_ENTRY = MAIN_SHARE;

/** A single hit soon after the insert is often part of the same burst, and proves little. */
const HITS_TO_PROMOTE = 2;

/** Bounds the rounds for which a former favourite lingers. */
const MAX_HITS = 3;

/** S3-FIFO: soon evicts new entries that are not read, and gives the others further rounds. */
export class S3Fifo<K> extends SegmentedPolicy<K> {
  readonly name: string = 's3fifo';

  protected segments = new Segments(2);

  #hits = new TwoBits();
  #ghosts = new GhostQueue();

  override image(): Image {
    return { ...super.image(), hits: this.#hits.words, ghosts: this.#ghosts.image() };
  }

  override resume(saved: SavedFields): void {
    super.resume(saved);
    this.#hits = new TwoBits(saved.ints('hits'));
    this.#ghosts = GhostQueue.resume(saved.part('ghosts'));
  }

  override trim(slots: number): void {
    super.trim(slots);
    this.#hits.trim(slots);
  }

  protected hit(slot: number): void {
    const hits = this.#hits.get(slot);
    if (hits < MAX_HITS) this.#hits.set(slot, hits + 1);
  }

  protected insert(key: K, slot: number, size: number): void {
    const hash = hashKey(key);
    const hasReturned = this.#ghosts.take(hash) !== NO_GHOST;
    this.segments.add(hasReturned ? MAIN : SMALL, slot, hash, size);
    this.#hits.set(slot, 0);
    // Only now, or making room for a key could push out that key's own ghost.
    this.#ghosts.trim(this.population * GHOSTS_PER_ENTRY);
  }

  protected override remove(slot: number, evicted: boolean): void {
    const { segments } = this;
    if (evicted && segments.segmentOf(slot) === SMALL) this.#ghosts.add(segments.hashOf(slot));
    super.remove(slot, evicted);
  }

  protected override move(from: number, to: number): void {
    super.move(from, to);
    this.#hits.set(to, this.#hits.get(from));
  }

  protected victim(): number {
    const mainIsOver = this.segments.counts[MAIN] > 0 && this.share(MAIN) > MAIN_SHARE;
    const slot = mainIsOver ? NONE : this.#victimOfSmall();
    return slot === NONE ? this.#victimOfMain() : slot;
  }

  /** By hits, since a hit moves nothing. */
  protected override *hottest(): Iterable<number> {
    const slots = [...super.hottest()];
    for (let hits = MAX_HITS; hits >= 0; hits--) {
      yield* slots.filter((slot) => this.#hits.get(slot) === hits);
    }
  }

  protected override reset(): void {
    super.reset();
    this.#hits = new TwoBits();
    this.#ghosts = new GhostQueue();
  }

  protected override save(slots: number): Record<string, unknown> {
    return { ...super.save(slots), hits: this.#hits.toArray(slots), ghosts: this.#ghosts.save() };
  }

  protected override load(saved: SavedState<K>): void {
    const hits = saved.array('hits', Uint8Array);
    expectState(hits.length === saved.slots && hits.every((count) => count <= MAX_HITS));
    const ghosts = GhostQueue.load(saved.part('ghosts'));
    const bits = TwoBits.of(hits);
    super.load(saved);
    this.#hits = bits;
    this.#ghosts = ghosts;
  }

  #victimOfSmall(): number {
    for (;;) {
      const slot = this.segments.oldest(SMALL);
      if (slot === NONE || this.#hits.get(slot) < HITS_TO_PROMOTE) return slot;
      this.#hits.set(slot, 0);
      this.segments.move(MAIN, slot);
    }
  }

  #victimOfMain(): number {
    for (;;) {
      const slot = this.segments.oldest(MAIN);
      if (slot === NONE || this.#hits.get(slot) === 0) return slot;
      this.#hits.set(slot, this.#hits.get(slot) - 1);
      this.segments.move(MAIN, slot);
    }
  }
}
