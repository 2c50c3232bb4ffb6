// Writes MessagePack's items, each in its shortest form. A function is given the offset to write at,
// and returns the offset after what it wrote. As a class that kept its place, this was a fifth slower.

import { MAX_VALUE_BYTES } from '../contract/limits.ts';
import { Buffer } from '../runtime/built-ins.ts';
import { TIMESTAMP_TYPE } from './format.ts';
import { isPlainKey, isPlainString } from './plain.ts';
import { tooLarge } from './refusal.ts';
import { timestampBytes, writeTimestamp } from './timestamp.ts';

/** Returned in place of an offset for what the plain form cannot hold. */
export const GIVE_UP = -1;

/** Encodings are views of one slab after another, so that none is overwritten unless its owner says so. */
const SLAB_BYTES = 128 * 1024;

/** With less room than this, a value starts on a new slab rather than risk being moved. */
const START_ROOM_BYTES = 16 * 1024;

/** Before a slab grows past this size, `beforeHuge` is called, and may throw. */
const HUGE_BYTES = 64 * 1024 * 1024;

/** Up to this length, too, a loop copies a string faster than a call into Node. */
const MAX_FIXSTR = 31;

/** From this length on, a string is measured rather than given three bytes a character. */
const MEASURED_STRING_LENGTH = 4096;

const MAX_FIXED_COUNT = 15;
const MAX_HEADER_BYTES = 5;

/** Property names repeat, and copying two words is faster than reading a string. */
const PLACE_BITS = 12;
const NAMES_KEPT = 2 ** PLACE_BITS;
const KEPT_NAME_BYTES = 16;
const keptNames = new Array<string>(NAMES_KEPT).fill('');
const keptWords = new Float64Array(2 * NAMES_KEPT);

/** Making a view takes as long as encoding a few fields. After a `reuse`, one of the last will do. */
const views = new Array<Uint8Array | undefined>(256).fill(undefined);

/** What `write` calls, after checks that take as long as a short string. msgpackr relies on it too. */
interface Utf8Writer extends Buffer {
  utf8Write(text: string, at: number, most: number): number;
}

let slab = Buffer.alloc(0);
let memory = slab.buffer;
let view = new DataView(memory);
let capacity = 0;
/** Where the present value starts. */
let start = 0;
/** The value that ends there, unless another has begun. */
let last: Uint8Array | undefined;
let lastStart = 0;
let beforeHuge: (() => void) | undefined;

/**
 * Returns the offset for a new value, which takes the place of any that was not finished.
 * `onHuge` is called before that takes a great deal of memory, and may throw.
 */
export function begin(onHuge: () => void): number {
  if (start + START_ROOM_BYTES > capacity) use(Buffer.allocUnsafeSlow(SLAB_BYTES), 0);
  beforeHuge = onHuge;
  last = undefined;
  return start;
}

/** The bytes of the present value. */
export function finish(end: number): Uint8Array {
  if (end - start > MAX_VALUE_BYTES) throw tooLarge();
  const bytes = viewOf(end - start);
  lastStart = start;
  start = end;
  return (last = bytes);
}

/**
 * Lets the next value overwrite `bytes`, if they came from the last `finish`. Fresh memory costs a
 * stream of writes cache misses, and a full garbage collection for every 64 MB.
 */
export function reuse(bytes: Uint8Array): void {
  if (bytes === last) start = lastStart;
  last = undefined;
}

/** Lets go of a slab that grew for a large value. */
export function trim(): void {
  if (capacity > 2 * SLAB_BYTES) use(Buffer.alloc(0), 0);
}

/** Sets an unfinished value aside, and returns the function that takes it up again. */
export function suspend(): () => void {
  const saved = { slab, memory, view, capacity, start, last };
  use(Buffer.alloc(0), 0);
  return () => {
    views.fill(undefined);
    ({ slab, memory, view, capacity, start, last } = saved);
  };
}

/** One byte as it is. */
export function writeByte(byte: number, at: number): number {
  reserve(1, at);
  slab[at] = byte;
  return at + 1;
}

/** Extension 0, with one byte of 0. */
export function writeUndefined(at: number): number {
  reserve(3, at);
  return writeWide(0xd4, 0, at);
}

/** Any number but `-0`. */
export function writeNumber(number: number, at: number): number {
  reserve(9, at);
  if (number === number >>> 0) {
    if (number > 0x7f) return writeSized(0xcc, number, at);
    slab[at] = number;
    return at + 1;
  }
  if (number === (number | 0)) return writeNegative(number, at);
  slab[at] = 0xcb;
  view.setFloat64(at + 1, number);
  return at + 9;
}

/** An integer that fits 64 bits, with or without a sign. */
export function writeBigInt(integer: bigint, at: number): number {
  reserve(9, at);
  slab[at] = integer < 2n ** 63n ? 0xd3 : 0xcf;
  view.setBigUint64(at + 1, integer);
  return at + 9;
}

/** Gives up on a string that needs a tag. */
export function writeString(text: string, at: number): number {
  const { length } = text;
  if (length > MAX_FIXSTR) return writeAnyString(text, at);
  reserve(1 + length, at);
  const bytes = slab;
  const body = at + 1;
  bytes[at] = 0xa0 | length;
  let bits = 0;
  for (let i = 0; i < length; i++) bits |= bytes[body + i] = text.charCodeAt(i);
  return bits > 0x7f ? writeAnyString(text, at) : body + length;
}

/** Gives up on a name that needs a tag. It is fast if the name last came with this 32-bit `hint`. */
export function writeName(name: string, at: number, hint: number): number {
  reserve(KEPT_NAME_BYTES, at);
  const place = hint >>> (32 - PLACE_BITS);
  const { length } = name;
  if (length === 0 || keptNames[place] !== name) return writeNewName(name, at, place);
  const words = view;
  words.setFloat64(at, keptWords[2 * place], true);
  words.setFloat64(at + 8, keptWords[2 * place + 1], true);
  return at + 1 + length;
}

/** A copy of `bytes`. */
export function writeBinary(bytes: Uint8Array, at: number): number {
  reserve(MAX_HEADER_BYTES + bytes.length, at);
  const body = writeSized(0xc4, bytes.length, at);
  slab.set(bytes, body);
  return body + bytes.length;
}

/** A valid time, in milliseconds. */
export function writeTime(time: number, at: number): number {
  const length = timestampBytes(time);
  reserve(3 + length, at);
  if (length === 12) slab[at++] = 0xc7;
  slab[at] = length === 12 ? length : length === 8 ? 0xd7 : 0xd6;
  slab[at + 1] = TIMESTAMP_TYPE;
  writeTimestamp(time, view, at + 2);
  return at + 2 + length;
}

/** The header of an array of `count` items. */
export function writeArrayHeader(count: number, at: number): number {
  reserve(MAX_HEADER_BYTES, at);
  if (count > MAX_FIXED_COUNT) return writeWide(0xdc, count, at);
  slab[at] = 0x90 | count;
  return at + 1;
}

/** Fills in the byte left at `header` for a map. A count that needs more moves the entries along. */
export function closeMap(count: number, header: number, end: number): number {
  reserve(MAX_HEADER_BYTES, end);
  if (count <= MAX_FIXED_COUNT) {
    slab[header] = 0x80 | count;
    return end;
  }
  const extra = count <= 0xffff ? 2 : 4;
  slab.copyWithin(header + 1 + extra, header + 1, end);
  writeWide(0xde, count, header);
  return end + extra;
}

function viewOf(length: number): Uint8Array {
  if (start !== lastStart) return new Uint8Array(memory, start, length);
  const place = length % views.length;
  const known = views[place];
  if (known?.length === length && known.byteOffset === start) return known;
  return (views[place] = new Uint8Array(memory, start, length));
}

function writeNegative(number: number, at: number): number {
  const width = number >= -32 ? 0 : number >= -0x80 ? 1 : number >= -0x8000 ? 2 : 4;
  slab[at] = width === 0 ? number : 0xd0 + (width >> 1);
  view.setInt32(at + 1, number << (32 - 8 * width));
  return at + 1 + width;
}

function writeAnyString(text: string, at: number): number {
  const isMeasured = text.length >= MEASURED_STRING_LENGTH;
  const most = isMeasured ? Buffer.byteLength(text) : 3 * text.length;
  reserve(MAX_HEADER_BYTES + most, at);
  // Text that was not measured goes behind the header it would have as ASCII, and seldom has to move.
  const guess = at + stringHeaderBytes(isMeasured ? most : text.length);
  const length = (slab as Buffer as Utf8Writer).utf8Write(text, guess, most);
  if (length !== text.length && !isPlainString(text)) return GIVE_UP;
  const body = at + stringHeaderBytes(length);
  if (body !== guess) slab.copyWithin(body, guess, guess + length);
  if (length <= MAX_FIXSTR) slab[at] = 0xa0 | length;
  else writeSized(0xd9, length, at);
  return body + length;
}

function stringHeaderBytes(length: number): number {
  return length <= MAX_FIXSTR ? 1 : length <= 0xff ? 2 : length <= 0xffff ? 3 : 5;
}

function writeNewName(name: string, at: number, place: number): number {
  const end = isPlainKey(name) ? writeString(name, at) : GIVE_UP;
  if (end !== at + 1 + name.length || end > at + KEPT_NAME_BYTES) return end;
  const first = view.getFloat64(at, true);
  const second = view.getFloat64(at + 8, true);
  // Every number but NaN keeps its bits.
  if (Number.isNaN(first) || Number.isNaN(second)) return end;
  keptWords[2 * place] = first;
  keptWords[2 * place + 1] = second;
  keptNames[place] = name;
  return end;
}

/** Writes `size` behind `marker` if it takes 8 bits, or else behind one of the next two. */
function writeSized(marker: number, size: number, at: number): number {
  if (size > 0xff) return writeWide(marker + 1, size, at);
  slab[at] = marker;
  slab[at + 1] = size;
  return at + 2;
}

/** Writes `size` behind `marker` if it takes 16 bits, or else behind the next. */
function writeWide(marker: number, size: number, at: number): number {
  const isShort = size <= 0xffff;
  slab[at] = isShort ? marker : marker + 1;
  if (isShort) view.setUint16(at + 1, size);
  else view.setUint32(at + 1, size);
  return at + (isShort ? 3 : 5);
}

function reserve(bytes: number, at: number): void {
  if (at + bytes > capacity) grow(at + bytes, at);
}

/** The value keeps its offsets in the larger slab, since callers hold some. */
function grow(needed: number, at: number): void {
  const doubled = Math.min(2 * capacity, start + MAX_VALUE_BYTES);
  const size = Math.max(doubled, needed + START_ROOM_BYTES);
  if (size > HUGE_BYTES) beforeHuge?.();
  if (at - start > MAX_VALUE_BYTES) throw tooLarge();
  const larger = Buffer.allocUnsafeSlow(size);
  slab.copy(larger, start, start, at);
  use(larger, start);
}

function use(next: Buffer<ArrayBuffer>, from: number): void {
  // Whatever can throw comes first, so that these never disagree.
  const { buffer, length } = next;
  views.fill(undefined);
  view = new DataView(buffer);
  slab = next;
  memory = buffer;
  capacity = length;
  start = from;
  last = undefined;
}
