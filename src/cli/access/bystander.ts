import { VISITOR } from '../../contract/tier-access.ts';
import { FifoPolicy, type EvictionPolicy, type Key } from '../../index.ts';

/**
 * The policy of a command that opens a cache briefly, which sets no limits and so never evicts. It
 * saves no state, and therefore leaves in force the eviction order that the cache's own program has
 * saved.
 */
export const BYSTANDER: EvictionPolicy<Key> & { [VISITOR]: true } = {
  [VISITOR]: true,
  onGet: () => undefined,
  onSet: () => undefined,
  onDelete: () => undefined,
  evict: () => undefined,
};

/** Like {@link BYSTANDER}, under limits that others have set: it evicts the oldest entry. */
export function evictingBystander(): typeof BYSTANDER {
  const fifo: EvictionPolicy<Key> = new FifoPolicy();
  return {
    ...BYSTANDER,
    onSet: (...args) => fifo.onSet(...args),
    onDelete: (...args) => fifo.onDelete(...args),
    evict: () => fifo.evict(),
  };
}
