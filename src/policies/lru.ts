import { QUEUE, QueuePolicy } from './queue-policy.ts';

/** Least recently used: evicts the entry that was read or written longest ago. */
export class LruPolicy<K> extends QueuePolicy<K> {
  readonly name: string = 'lru';

  /** @internal */
  protected hit(slot: number): void {
    this.queue.move(QUEUE, slot);
  }

  /** @internal */
  protected override prefetch(reads: Int32Array, count: number): void {
    for (let i = 0; i < count; i++) this.queue.prefetch(reads[i]);
  }

  /** @internal */
  protected update(slot: number): void {
    this.hit(slot);
  }

  /** @internal */
  protected override replace(_key: K, victim: number): void {
    this.hit(victim);
  }
}
