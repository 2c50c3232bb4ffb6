import type { Image, SavedFields } from '../slots/image.ts';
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
  image(): Image {
    return { queue: this.queue.links };
  }

  /** @internal */
  resume(saved: SavedFields): void {
    this.queue = new SlotLists(1, saved.ints('queue'));
  }

  /** @internal */
  trim(slots: number): void {
    this.queue.trim(slots);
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
  protected move(from: number, to: number): void {
    this.queue.renumber(from, to);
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
  protected reset(): void {
    this.queue = new SlotLists(1);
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
