import { QueuePolicy } from './queue-policy.ts';

/** First in, first out: evicts the entry that was inserted longest ago. */
export class FifoPolicy<K> extends QueuePolicy<K> {
  readonly name: string = 'fifo';

  /** @internal */
  protected update(): void {
    // Neither a hit nor an overwrite changes the order.
  }
}
