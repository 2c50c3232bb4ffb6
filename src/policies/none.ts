import { FifoPolicy } from './fifo.ts';
import { NONE } from './slot-lists.ts';

/** Never evicts: a write that needs room is refused with `ERR_CACHE_FULL`. */
export class NoEvictionPolicy<K> extends FifoPolicy<K> {
  override readonly name: string = 'none';

  /** @internal */
  protected override victim(): number {
    return NONE;
  }
}
