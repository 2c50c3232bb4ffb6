// A record is one change:  kind u8 | payload length varint | payload
//
// Records name an entry by its slot, so that only `Put` has to carry the key.

import type { Key } from '../../contract/key.ts';
import { Buffer } from '../../runtime/built-ins.ts';
import type { Form } from './form.ts';

/** The kinds of record, each with its payload. */
export const Kind = {
  /** slot | fields | times | order | from | cost | tags | form | key | value */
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
  /** address f64. Version 2 only. Starts a frame that a rewrite made: the address of the first that went into it. */
  Origin: 9,
  /** count u32. Starts a frame: so many bytes before it are spare frames. */
  Spare: 10,
  /** A page of a column. Alone in its frame. */
  Page: 11,
  /** signature | bytes. Completes a checkpoint. Alone in its frame. */
  Checkpoint: 12,
  /** Version 2 only: the sparse index of the frames that a rewrite made. */
  Index: 13,
  /** maxEntries f64 | maxBytes f64. The policy works under these limits from here on. */
  Limits: 14,
  /** No payload. The policy has had hits that are not logged, so its choices cannot be replayed. */
  Unlogged: 15,
  /** Version 2 only: a rewrite is about to replace this shared log. */
  Moved: 16,
  /** Any bytes, which mean nothing. A backup has it in place of each `Seal`. */
  Void: 17,
  /** No payload. Packing is over, and the policy lets go of what only a larger cache needed. */
  Trim: 18,
  /** As `Put`. Compaction has copied the record of an entry, which has not changed. */
  Copy: 19,
  /** No payload. Ends a segment, and the next starts at the address after it. Alone in its frame. */
  Seal: 20,
  /** address f64. No live record lies before this address. Starts its frame. */
  Swept: 21,
  /** hash u32, with its top bit set. A read that missed, or with the next bit a delete, for a policy that learns. */
  Miss: 128,
} as const;

/** From here up, a reader skips the kinds it does not know; below, it refuses the log. */
export const FIRST_OPTIONAL_KIND = 128;

/** A note whose name starts with this is a metadata record: it lasts only while the log is shared, and an empty one removes it. */
export const METADATA_PREFIX = '\0';

/** A record longer than this has a frame to itself, and its key can be read and checked without its value. */
export const LARGE_RECORD_BYTES = 8192;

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
  /** Where the entry stands in `keys()`. Before version 3 it may be absent, and a new entry's is then its record's address. */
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
  /** The value as the record holds it. */
  readonly encoded: Uint8Array;
  readonly form: Form | undefined;
  readonly times: Times | undefined;
  readonly tags: readonly string[] | undefined;
  readonly cost: number;
  readonly isPinned: boolean;
  /** Where the entry stands in `keys()`. */
  readonly order: number;
}

/** What a copy of a `Put` record holds. */
export interface LoggedCopy {
  readonly slot: number;
  readonly times: Times | undefined;
  readonly order: number;
  /** The slot that the entry has had until now. */
  readonly from: number;
  /** The cost, tags, form, key and value as they were logged, and the bits of the fields byte that describe them. */
  readonly body: Uint8Array;
  readonly fields: number;
}
