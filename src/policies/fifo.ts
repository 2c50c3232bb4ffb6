import { QueuePolicy } from './queue-policy.ts';

/** First in, first out: evicts the entry that was inserted longest ago. */
export class FifoPolicy<K> extends QueuePolicy<K> {
  readonly name: string = 'fifo';

  /** @internal */
  protected hit(): void {
    // A hit does not change the order.
  }

  /** @internal */
  protected update(): void {
    // Nor does an overwrite.
  }
}
