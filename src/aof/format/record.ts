// A record is one change:  kind u8 | payload length varint | payload
//
// Records name an entry by its slot, so that only `Put` has to carry the key.

import type { Key } from '../../contract/key.ts';

/** The kinds of record, each with its payload. */
export const Kind = {
  /** slot | fields | times | order | from | cost | tags | key | value */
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
  /** bytes. A custom policy's state at this point. Alone in its frame. */
  Policy: 8,
  /** address f64. Starts a frame of the base: the address of the first frame that went into it. */
  Origin: 9,
  /** count u32. Starts a frame: so many bytes before it are spare frames. */
  Spare: 10,
  /** A page of a column or of the atlas. Alone in its frame. */
  Page: 11,
  /** signature | bytes. Completes a checkpoint. Alone in its frame. */
  Checkpoint: 12,
  /** The first address and the position of each page of the atlas, as f64. Alone in its frame. */
  Atlas: 13,
  /** maxEntries f64 | maxBytes f64. The policy works under these limits from here on. */
  Limits: 14,
  /** No payload. The policy has had hits that are not logged, so its choices cannot be replayed. */
  Unlogged: 15,
  /** salt f64 | overhead f64 | entries f64. A rewrite is about to replace this shared log. Alone in its frame. */
  Moved: 16,
  /** Any bytes. What a rewrite has made of a `Checkpoint` whose pages it did not keep. */
  Void: 17,
  /** No payload. Packing is over, and the policy lets go of what only a larger cache needed. */
  Trim: 18,
  /** hash u32, with its top bit set. A read that missed, or with the next bit a delete, for a policy that learns. */
  Miss: 128,
} as const;

/** From here up, a reader skips the kinds it does not know; below, it refuses the log. */
export const FIRST_OPTIONAL_KIND = 128;

/** A note whose name starts with this lasts only while the log is shared, and an empty one removes it. */
export const NOTICE_PREFIX = '\0';

/** Pages are as the machine holds them, so one of the other byte order must not find its roots. */
export const IS_BIG_ENDIAN = new Uint8Array(Uint16Array.of(1).buffer)[0] === 0;

/** What a search from the end of a log looks for. */
export const CHECKPOINT_SIGNATURE = Buffer.from(
  IS_BIG_ENDIAN ? '\xc1CHECKBE' : '\xc1CHECKPT',
  'latin1',
);

/** The times of an entry, in milliseconds. `NaN` stands for one that the entry does not have. */
export interface Times {
  readonly expiresAt: number;
  readonly idleMs: number;
  readonly usedAt: number;
  readonly createdAt: number;
}

/** The bits of the fields byte. The lowest four are the times, in the order of {@link Times}. */
export const Field = {
  times: 0b1111,
  tags: 1 << 4,
  /** Where the entry stands in `keys()`. Without it, a new entry's is the address of its record. */
  order: 1 << 5,
  /** The slot that the entry has had until now. */
  from: 1 << 6,
  cost: 1 << 7,
} as const;

/** What a `Put` record holds. */
export interface LoggedEntry {
  readonly slot: number;
  readonly key: Key;
  /** `keyBytes(key)`, which the writer of the entry has had to work out already. */
  readonly keyBytes: number;
  readonly encoded: Uint8Array;
  readonly times: Times | undefined;
  readonly tags: readonly string[] | undefined;
  readonly cost: number;
}

/** What may differ between a `Put` record and its copy. */
export interface Rewrite {
  readonly slot: number;
  readonly times: Times | undefined;
  readonly order: number;
  /** The slot that it leaves, if the copy moves the entry. */
  readonly from?: number;
}
