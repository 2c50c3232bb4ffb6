import { Adaptive } from './adaptive/adaptive.ts';
import { Lfu, Lru, NoEviction, QueuePolicy } from './classic.ts';
import { fifo } from './fifo.ts';
import { Lirs } from './lirs.ts';
import { S3Fifo } from './s3fifo.ts';
import { Sieve } from './sieve.ts';
import type { SlotPolicy } from './slot-policy.ts';
import { TinyLfu } from './tinylfu.ts';

/** The name of a built-in policy. */
export type PolicyName =
  'adaptive' | 'lru' | 'fifo' | 'lfu' | 'sieve' | 's3fifo' | 'lirs' | 'tinylfu' | 'none';

/** What makes each built-in policy, by the name that the `policy` option takes. */
export const BUILT_IN_POLICIES: Readonly<Record<PolicyName, <K>() => SlotPolicy<K>>> = {
  adaptive: () => new Adaptive(),
  lru: () => new Lru(),
  fifo: <K>() => new QueuePolicy<K>(fifo),
  lfu: () => new Lfu(),
  sieve: () => new Sieve(),
  s3fifo: () => new S3Fifo(),
  lirs: () => new Lirs(),
  tinylfu: () => new TinyLfu(),
  none: () => new NoEviction(),
};

/** The policy of a cache that names none. */
export const DEFAULT_POLICY: PolicyName = 'adaptive';
