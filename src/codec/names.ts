// Property names repeat. Handing out the same string again spares making one, and spares V8 looking
// it up among the names that it knows.

/** The longest name that is kept. */
export const MAX_NAME_BYTES = 31;

/** A power of two. */
const NAMES_KEPT = 2048;

const names = new Array<string>(NAMES_KEPT).fill('');

/** Their bytes, each after its length: comparing these is faster than reading a string. */
const spellings = new Uint8Array(NAMES_KEPT * (1 + MAX_NAME_BYTES));

/** The name in the `length` bytes of UTF-8 at `start`. */
export function nameAt(bytes: Buffer, start: number, length: number): string {
  if (length === 0) return '';
  const ends = (bytes[start] << 24) | (bytes[start + length - 1] << 16);
  const hash = Math.imul(ends | (bytes[start + (length >> 1)] << 8) | length, 0x9e3779b1);
  const place = (hash >>> 20) & (NAMES_KEPT - 1);
  const spelling = place * (1 + MAX_NAME_BYTES) + 1;
  let difference = spellings[spelling - 1] ^ length;
  for (let i = 0; i < length; i++) difference |= spellings[spelling + i] ^ bytes[start + i];
  if (difference === 0) return names[place];

  names[place] = bytes.toString('utf8', start, start + length);
  spellings[spelling - 1] = length;
  for (let i = 0; i < length; i++) spellings[spelling + i] = bytes[start + i];
  return names[place];
}
