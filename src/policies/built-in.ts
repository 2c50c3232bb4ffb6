import { FifoPolicy } from './fifo.ts';
import { LfuPolicy } from './lfu.ts';
import { LruPolicy } from './lru.ts';
import { NoEvictionPolicy } from './none.ts';

/** The built-in policies, by the name that the `policy` option takes. */
export const BUILT_IN_POLICIES = {
  lru: LruPolicy,
  fifo: FifoPolicy,
  lfu: LfuPolicy,
  none: NoEvictionPolicy,
} as const;

/** The name of a built-in policy. */
export type PolicyName = keyof typeof BUILT_IN_POLICIES;

/** The policy of a cache that names none. */
export const DEFAULT_POLICY: PolicyName = 'lru';
