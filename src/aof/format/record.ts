// A record is one change:  kind u8 | payload length varint | payload
//
// Records name an entry by its slot, so that only `Put` has to carry the key.

import type { Key } from '../../contract/key.ts';

/** The kinds of record, each with its payload. */
export const Kind = {
  /** slot | fields | times | tags | key | value */
  Put: 1,
  /** slot */
  Delete: 2,
  /** slot. A removal that the policy chose. */
  Evict: 3,
  /** No payload. */
  Clear: 4,
  /** slot | fields | times. Replaces the times of an entry. */
  Retime: 5,
  /** slot | time of use, if the entry tracks it. */
  Hit: 6,
  /** name | bytes. Private state of a tier above the cache; never listed, evicted or cleared. */
  Note: 7,
  /** bytes. The policy's state at this point. Always the first record of its frame. */
  Policy: 8,
} as const;

/** From here up, a reader skips the kinds it does not know; below, it refuses the log. */
export const FIRST_OPTIONAL_KIND = 128;

/** The times of an entry, in milliseconds. `NaN` stands for one that the entry does not have. */
export interface Times {
  readonly expiresAt: number;
  readonly idleMs: number;
  readonly usedAt: number;
  readonly createdAt: number;
}

/** The times in their order on disk. Bit `i` of the fields byte says that time `i` is present. */
export const TIME_FIELDS = ['expiresAt', 'idleMs', 'usedAt', 'createdAt'] as const;

/** The bits of the fields byte that stand for times. */
export const HAS_TIMES = 0b1111;

/** The bit of the fields byte which says that tags follow the times. */
export const HAS_TAGS = 0b1_0000;

/** What a `Put` record holds. */
export interface LoggedEntry {
  readonly slot: number;
  readonly key: Key;
  /** `keyBytes(key)`, which the writer of the entry has had to work out already. */
  readonly keyBytes: number;
  readonly encoded: Uint8Array;
  readonly times: Times | undefined;
  readonly tags: readonly string[] | undefined;
}
