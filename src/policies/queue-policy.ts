import type { SavedState } from './saved-state.ts';
import { SlotLists } from './slot-lists.ts';
import { SlotPolicy } from './slot-policy.ts';

/** The one list of a {@link QueuePolicy}. */
export const QUEUE = 0;

/** A policy that keeps all entries in one queue and, unless told otherwise, evicts the oldest. */
export abstract class QueuePolicy<K> extends SlotPolicy<K> {
  /** @internal */
  protected queue = new SlotLists(1);

  /** @internal */
  protected hit(slot: number): void {
    this.update(slot, 0);
  }

  /** @internal */
  protected grow(capacity: number): void {
    this.queue.grow(capacity);
  }

  /** @internal */
  protected insert(_key: K, slot: number): void {
    this.queue.push(QUEUE, slot);
  }

  /** @internal */
  protected remove(slot: number): void {
    this.queue.remove(slot);
  }

  /** @internal */
  protected victim(): number {
    return this.queue.oldest(QUEUE);
  }

  /** @internal */
  protected hottest(): Iterable<number> {
    return this.queue.newestFirst(QUEUE);
  }

  /** @internal */
  protected save(slots: number): Record<string, unknown> {
    return { queue: this.queue.save(slots) };
  }

  /** @internal */
  protected load(saved: SavedState<K>): void {
    const links = saved.array('queue', Int32Array);
    this.queue = this.queue.load(links, saved.entries, (slot) => saved.isLive(slot));
  }
}
