import { AdaptivePolicy } from './adaptive/adaptive.ts';
import { FifoPolicy } from './fifo.ts';
import { LfuPolicy } from './lfu.ts';
import { LirsPolicy } from './lirs.ts';
import { LruPolicy } from './lru.ts';
import { NoEvictionPolicy } from './none.ts';
import { S3FifoPolicy } from './s3fifo.ts';
import { SievePolicy } from './sieve.ts';
import { TinyLfuPolicy } from './tinylfu.ts';

/** The name of a built-in policy. */
export type PolicyName =
  'adaptive' | 'lru' | 'fifo' | 'lfu' | 'sieve' | 's3fifo' | 'lirs' | 'tinylfu' | 'none';

/** The built-in policies, by the name that the `policy` option takes. */
export const BUILT_IN_POLICIES = {
  adaptive: AdaptivePolicy,
  lru: LruPolicy,
  fifo: FifoPolicy,
  lfu: LfuPolicy,
  sieve: SievePolicy,
  s3fifo: S3FifoPolicy,
  lirs: LirsPolicy,
  tinylfu: TinyLfuPolicy,
  none: NoEvictionPolicy,
} as const satisfies Record<PolicyName, unknown>;

/** The policy of a cache that names none. */
export const DEFAULT_POLICY: PolicyName = 'adaptive';
