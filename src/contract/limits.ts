const KIB = 1024;
const MIB = 1024 * KIB;

/** The longest encoded key. */
export const MAX_KEY_BYTES = 256 * KIB;

/** The largest encoded value. */
export const MAX_VALUE_BYTES = 512 * MIB;

/** The longest stream. */
export const MAX_STREAM_BYTES = 1024 * 1024 * MIB;

/** The encoded keys and values of one batch, which are all held in memory until it is written. */
export const MAX_BATCH_BYTES = 512 * MIB;

/** The deepest nesting in a stored value; encoder and decoder both recurse. */
export const MAX_DEPTH = 512;

/** The most entries in one cache. A list of their keys is then still an array that V8 can make. */
export const MAX_ENTRIES = 2 ** 25;

/** The longest delay that a Node timer takes; beyond it, the timer fires at once. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

/** The length of all the tags of one entry, counting one more for each tag. */
export const MAX_TAG_CHARACTERS = 1024 * KIB;

/** The limits of a cache. `Infinity` stands for no limit. */
export interface Limits {
  readonly maxEntries: number;
  readonly maxBytes: number;
}
