// These numbers are on disk; docs/format.md specifies them.

/** Starts a value in the tagged form. MessagePack never uses this byte. */
export const TAGGED_FORM = 0xc1;

/** The extension type of a timestamp, -1, as a byte. */
export const TIMESTAMP_TYPE = 0xff;

/** In the tagged form, the first element of every array says what the others mean. */
export const Tag = {
  array: 0,
  object: 1,
  map: 2,
  set: 3,
  regExp: 4,
  string: 5,
  bigInt: 6,
  negativeZero: 7,
  invalidDate: 8,
  arrayBuffer: 9,
  /** Each further typed array takes the next number. */
  firstTypedArray: 32,
} as const;

/**
 * The longest array. A sparse array can be longer and still fit the byte limit, but it decodes to
 * a dense one, and V8 ends the process when that grows to about twice this length.
 */
export const MAX_ARRAY_LENGTH = 2 ** 26;
