// Checks and encodes a small JSON-like value in one pass, in a third of the time that the check and
// msgpackr take together. It gives up on anything unusual, and the general path starts over.

import { Buffer } from 'node:buffer';
import { isPlainString } from './plain.ts';
import { strayKey } from './stray-key.ts';

/** Bounds the work that is wasted on a value that turns out to be too large for this path. */
const MAX_BYTES = 16 * 1024;

/** Well short of the real limit, and soon reached by a cycle. */
const MAX_DEPTH = 16;

/** Encodings are views of one slab after another, so that none is ever overwritten. */
const SLAB_BYTES = 8 * MAX_BYTES;

/** A header with the longest string that is copied without looking at the room left. */
const MARGIN_BYTES = 64;

const MAX_FIXSTR = 31;
const MAX_FIXED_COUNT = 15;
const GIVE_UP = -1;

let slab = Buffer.alloc(0);
let memory = slab.buffer;
let view = new DataView(memory);
let used = 0;
let limit = 0;
/** A getter may encode another value in the middle of this one. */
let busy = false;

/** The plain MessagePack of `value`, or `undefined` if that takes the general path. */
export function quickPack(value: unknown): Uint8Array | undefined {
  if (busy) return undefined;
  if (used + MAX_BYTES + MARGIN_BYTES > slab.length) startSlab();
  const start = used;
  limit = start + MAX_BYTES;
  busy = true;
  try {
    const end = write(value, start, 0);
    if (end === GIVE_UP) return undefined;
    used = end;
    return new Uint8Array(memory, start, end - start);
  } catch {
    // The general path meets the same getter, and can say where it is.
    return undefined;
  } finally {
    busy = false;
  }
}

function startSlab(): void {
  slab = Buffer.allocUnsafeSlow(SLAB_BYTES);
  memory = slab.buffer;
  view = new DataView(memory);
  used = 0;
}

/** Each writer returns the offset after what it wrote, or `GIVE_UP`. */
function write(value: unknown, at: number, depth: number): number {
  if (at >= limit) return GIVE_UP;
  if (typeof value === 'string') return writeString(value, at);
  if (typeof value === 'number') return writeNumber(value, at);
  if (typeof value === 'boolean' || value === null) {
    slab[at] = value === null ? 0xc0 : value ? 0xc3 : 0xc2;
    return at + 1;
  }
  if (typeof value !== 'object' || depth === MAX_DEPTH) return GIVE_UP;
  const prototype: unknown = Object.getPrototypeOf(value);
  if (prototype === Object.prototype) return writeObject(value, at, depth + 1);
  const isArray = prototype === Array.prototype && Array.isArray(value);
  return isArray ? writeArray(value, at, depth + 1) : GIVE_UP;
}

function writeString(text: string, at: number): number {
  const { length } = text;
  if (length > MAX_FIXSTR) return writeAnyString(text, at);
  const bytes = slab;
  let bits = 0;
  for (let i = 0; i < length; i++) bits |= bytes[at + 1 + i] = text.charCodeAt(i);
  if (bits > 0x7f) return writeAnyString(text, at);
  bytes[at] = 0xa0 | length;
  return at + 1 + length;
}

function writeAnyString(text: string, at: number): number {
  if (at + text.length > limit || !isPlainString(text)) return GIVE_UP;
  const length = Buffer.byteLength(text);
  if (at + length > limit) return GIVE_UP;
  if (length <= MAX_FIXSTR) slab[at++] = 0xa0 | length;
  else at = writeSized(length, at, 0xd9);
  return at + slab.write(text, at, length);
}

/** Writes the marker for an 8-bit `size`, or the next one for 16 bits, and then the size. */
function writeSized(size: number, at: number, marker: number): number {
  if (size <= 0xff) {
    slab[at] = marker;
    slab[at + 1] = size;
    return at + 2;
  }
  slab[at] = marker + 1;
  view.setUint16(at + 1, size);
  return at + 3;
}

function writeNumber(number: number, at: number): number {
  if (Object.is(number, -0)) return GIVE_UP;
  if (number === (number | 0) && number >= -32 && number <= 0x7f) {
    slab[at] = number;
    return at + 1;
  }
  if (number === (number & 0xffff)) return writeSized(number, at, 0xcc);
  if (number === number >>> 0 || number === (number | 0)) {
    slab[at] = number < 0 ? 0xd2 : 0xce;
    view.setInt32(at + 1, number);
    return at + 5;
  }
  slab[at] = 0xcb;
  view.setFloat64(at + 1, number);
  return at + 9;
}

function writeObject(object: object, start: number, depth: number): number {
  if (Object.getOwnPropertySymbols(object).length > 0) return GIVE_UP;
  let at = start + 1;
  let count = 0;
  for (const key in object) {
    // V8 optimises this spelling away inside for-in, but not Object.hasOwn.
    if (!Object.prototype.hasOwnProperty.call(object, key)) continue;
    if (key === '__proto__' || at >= limit) return GIVE_UP;
    at = writeString(key, at);
    if (at !== GIVE_UP) at = write((object as Record<string, unknown>)[key], at, depth);
    if (at === GIVE_UP) return GIVE_UP;
    count++;
  }
  return writeCount(count, start, at, 0x80, 0xde);
}

function writeArray(array: readonly unknown[], start: number, depth: number): number {
  const { length } = array;
  if (length > MAX_BYTES || strayKey(array, 'Array') !== undefined) return GIVE_UP;
  let at = start + 1;
  for (let i = 0; i < length && at !== GIVE_UP; i++) at = write(array[i], at, depth);
  return at === GIVE_UP ? GIVE_UP : writeCount(length, start, at, 0x90, 0xdc);
}

/** Fills in the byte left at `start`. A count that needs three bytes moves the members along. */
function writeCount(
  count: number,
  start: number,
  end: number,
  fixed: number,
  long: number,
): number {
  if (count <= MAX_FIXED_COUNT) {
    slab[start] = fixed | count;
    return end;
  }
  if (end >= limit) return GIVE_UP;
  slab.copyWithin(start + 3, start + 1, end);
  slab[start] = long;
  view.setUint16(start + 1, count);
  return end + 2;
}
