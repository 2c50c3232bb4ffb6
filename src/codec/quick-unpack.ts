// Decodes what quick-pack.ts writes for a short value, in well under half the time that the scan and
// msgpackr take together. It gives up on anything else, and the general path starts over.

import { Buffer } from 'node:buffer';

/** Strings are slices of one copy of the whole encoding, and any of them keeps that copy alive. */
const MAX_BYTES = 512;

/** Property names repeat, and V8 would have to look each new copy of one up. A power of two. */
const NAMES_KEPT = 1024;

const GIVE_UP = Symbol('give up');

const names = new Array<string>(NAMES_KEPT).fill('');
let bytes: Buffer = Buffer.alloc(0);
let text = '';
let at = 0;

/** The value whose plain MessagePack is `encoded`, or `undefined` if that takes the general path. */
export function quickUnpack(encoded: Uint8Array): unknown {
  if (encoded.length > MAX_BYTES || !Buffer.isBuffer(encoded)) return undefined;
  const empty = bytes;
  bytes = encoded;
  text = encoded.toString('latin1');
  at = 0;
  const value = read();
  bytes = empty;
  return value === GIVE_UP || at !== encoded.length ? undefined : value;
}

/** Each level of nesting takes a byte, so `MAX_BYTES` bounds the depth. */
function read(): unknown {
  if (at >= bytes.length) return GIVE_UP;
  const token = bytes[at++];
  if (token < 0x80) return token;
  if (token < 0x90) return readObject(token - 0x80);
  if (token < 0xa0) return readArray(token - 0x90);
  if (token < 0xc0) return readString(token - 0xa0);
  if (token >= 0xe0) return token - 0x100;
  switch (token) {
    case 0xc0:
      return null;
    case 0xc2:
      return false;
    case 0xc3:
      return true;
    case 0xcb:
      return take(8) ? bytes.readDoubleBE(at - 8) : GIVE_UP;
    case 0xcc:
      return take(1) ? bytes[at - 1] : GIVE_UP;
    case 0xcd:
      return take(2) ? bytes.readUInt16BE(at - 2) : GIVE_UP;
    case 0xce:
      return take(4) ? bytes.readUInt32BE(at - 4) : GIVE_UP;
    case 0xd2:
      return take(4) ? bytes.readInt32BE(at - 4) : GIVE_UP;
    case 0xd9:
      return take(1) ? readString(bytes[at - 1]) : GIVE_UP;
    default:
      return GIVE_UP;
  }
}

/** Steps over `count` bytes, and returns whether they are there. */
function take(count: number): boolean {
  return (at += count) <= bytes.length;
}

function readString(length: number): string | typeof GIVE_UP {
  const start = at;
  if (!take(length)) return GIVE_UP;
  let bits = 0;
  for (let i = start; i < at; i++) bits |= bytes[i];
  return bits < 0x80 ? text.slice(start, at) : bytes.toString('utf8', start, at);
}

function readName(): string | typeof GIVE_UP {
  const length = take(1) ? bytes[at - 1] - 0xa0 : -1;
  if (length < 0 || length > 31 || at + length > bytes.length) return GIVE_UP;
  const place = (length * 961 + bytes[at] * 31 + bytes[at + length - 1]) & (NAMES_KEPT - 1);
  const known = names[place];
  let same = known.length === length;
  for (let i = 0; same && i < length; i++) same = known.charCodeAt(i) === bytes[at + i];
  if (same && take(length)) return known;

  const name = bytes.toString('utf8', at, (at += length));
  if (name === '__proto__') return GIVE_UP;
  // Only ASCII can be compared byte for character.
  if (Buffer.byteLength(name) === name.length) names[place] = name;
  return name;
}

function readObject(count: number): unknown {
  const object: Record<string, unknown> = {};
  for (let i = 0; i < count; i++) {
    const name = readName();
    const value = name === GIVE_UP ? name : read();
    if (value === GIVE_UP) return GIVE_UP;
    object[name as string] = value;
  }
  return object;
}

function readArray(count: number): unknown {
  const array: unknown[] = [];
  for (let i = 0; i < count; i++) {
    const value = read();
    if (value === GIVE_UP) return GIVE_UP;
    array.push(value);
  }
  return array;
}
