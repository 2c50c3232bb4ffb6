// S3-FIFO (Yang, Zhang, Qiu, Yue and Rashmi, "FIFO queues are all you need for cache eviction",
// SOSP 2023).
//
// Most entries are never read again, so a new one starts in a small queue and leaves from there
// unless it earns a place in the main one. It leaves a ghost, and a key that returns while its ghost
// lasts goes straight to the main queue. There, each counted hit buys one more round.

import { extended } from '../slots/arrays.ts';
import { GhostQueue, NO_GHOST } from './ghost-queue.ts';
import { hashKey } from './hash.ts';
import { expectState, type SavedState } from './saved-state.ts';
import { SegmentedPolicy } from './segmented-policy.ts';
import { Segments } from './segments.ts';
import { NONE } from './slot-lists.ts';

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
export class S3FifoPolicy<K> extends SegmentedPolicy<K> {
  readonly name: string = 's3fifo';

  /** @internal */
  protected segments = new Segments(2);

  #hits = new Uint8Array(0);
  #ghosts = new GhostQueue();

  /** @internal */
  protected hit(slot: number): void {
    if (this.#hits[slot] < MAX_HITS) this.#hits[slot]++;
  }

  /** @internal */
  protected override grow(capacity: number): void {
    super.grow(capacity);
    this.#hits = extended(this.#hits, capacity);
  }

  /** @internal */
  protected insert(key: K, slot: number, size: number): void {
    const hash = hashKey(key);
    const hasReturned = this.#ghosts.take(hash) !== NO_GHOST;
    this.segments.add(hasReturned ? MAIN : SMALL, slot, hash, size);
    this.#hits[slot] = 0;
    // Only now, or making room for a key could push out that key's own ghost.
    this.#ghosts.trim(this.population * GHOSTS_PER_ENTRY);
  }

  /** @internal */
  protected override remove(slot: number, evicted: boolean): void {
    const { segments } = this;
    if (evicted && segments.segmentOf(slot) === SMALL) this.#ghosts.add(segments.hashOf(slot));
    super.remove(slot, evicted);
  }

  /** @internal */
  protected victim(): number {
    const mainIsOver = this.segments.counts[MAIN] > 0 && this.share(MAIN) > MAIN_SHARE;
    const slot = mainIsOver ? NONE : this.#victimOfSmall();
    return slot === NONE ? this.#victimOfMain() : slot;
  }

  /** @internal By hits, since a hit moves nothing. */
  protected override *hottest(): Iterable<number> {
    const slots = [...super.hottest()];
    for (let hits = MAX_HITS; hits >= 0; hits--) {
      yield* slots.filter((slot) => this.#hits[slot] === hits);
    }
  }

  /** @internal */
  protected override save(slots: number): Record<string, unknown> {
    return { ...super.save(slots), hits: this.#hits.slice(0, slots), ghosts: this.#ghosts.save() };
  }

  /** @internal */
  protected override load(saved: SavedState<K>): void {
    const hits = saved.array('hits', Uint8Array);
    expectState(hits.length === saved.slots && hits.every((count) => count <= MAX_HITS));
    const ghosts = GhostQueue.load(saved.part('ghosts'));
    super.load(saved);
    this.#hits.set(hits);
    this.#ghosts = ghosts;
  }

  #victimOfSmall(): number {
    for (;;) {
      const slot = this.segments.oldest(SMALL);
      if (slot === NONE || this.#hits[slot] < HITS_TO_PROMOTE) return slot;
      this.#hits[slot] = 0;
      this.segments.move(MAIN, slot);
    }
  }

  #victimOfMain(): number {
    for (;;) {
      const slot = this.segments.oldest(MAIN);
      if (slot === NONE || this.#hits[slot] === 0) return slot;
      this.#hits[slot]--;
      this.segments.move(MAIN, slot);
    }
  }
}
