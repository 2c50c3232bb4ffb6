// What the log holds of a load that one opener runs for all.

import type { Key } from '../../contract/key.ts';

/** The contents of the record. */
export interface Lease {
  readonly holder: string;
  readonly key: Key;
  readonly tags: readonly string[];
  readonly since: number;
  /** Whether it is for a refresh or a poll, which may hang unnoticed. */
  readonly isBackground: boolean;
  /** Whether it has outlasted the timeout of a caller in any opener. */
  readonly isOverdue: boolean;
  /** Whether any other opener has waited for it. */
  readonly isAwaited: boolean;
  /** The names of the leases for which its loader waits. */
  readonly awaits: readonly string[];
}

/** Posted just before a lease that is awaited is taken down. Empty if the loader gave `undefined`. */
export interface Ending {
  readonly error?: { name: string; message: string; code: string | undefined };
  /** The value, which the cache may have refused, or lost again before a waiter looks. */
  readonly encoded?: Uint8Array;
}
