import type { Buffer } from 'node:buffer';
import { MAX_DEPTH } from '../contract/limits.ts';
import { MAX_ARRAY_LENGTH } from './format.ts';

const TIMESTAMP_TYPE = 0xff;

/** A tag wraps a leaf in an array, which adds a level. */
const MAX_LEVELS = MAX_DEPTH + 1;

/** The longest MessagePack array holds the longest array's elements and a tag. */
const MAX_ITEMS = MAX_ARRAY_LENGTH + 1;

/**
 * Throws unless `bytes` are exactly one value in the part of MessagePack that the encoder writes.
 * msgpackr cannot be told to ignore its extensions, and they compile code (records), build cycles,
 * or call whatever the host program registered.
 */
export function scan(bytes: Buffer): void {
  if (skipItems(bytes, 0, 1, 0) !== bytes.length) throw new Error('its length is wrong');
}

/** Returns the offset after `count` values. Each takes a byte at least, which bounds the loop. */
function skipItems(bytes: Buffer, start: number, count: number, level: number): number {
  if (level > MAX_LEVELS) throw new Error('it is nested too deeply');
  if (count > MAX_ITEMS) throw new Error('an array or a map is too long');
  let at = start;
  for (let left = count; left > 0; left--) {
    if (at >= bytes.length) throw new Error('it ends early');
    const token = bytes[at++];
    if (token < 0x80 || token >= 0xe0) continue;
    if (token < 0x90) at = skipItems(bytes, at, 2 * (token - 0x80), level + 1);
    else if (token < 0xa0) at = skipItems(bytes, at, token - 0x90, level + 1);
    else if (token < 0xc0) at += token - 0xa0;
    else if (token < 0xdc) at += payloadBytes(bytes, at, token);
    else at = skipLongContainer(bytes, at, token, level + 1);
  }
  return at;
}

/** 0xdc to 0xdf are array 16, array 32, map 16 and map 32. */
function skipLongContainer(bytes: Buffer, at: number, token: number, level: number): number {
  const width = token % 2 === 0 ? 2 : 4;
  const length = bytes.readUIntBE(at, width);
  return skipItems(bytes, at + width, token < 0xde ? length : 2 * length, level);
}

function payloadBytes(bytes: Buffer, at: number, token: number): number {
  switch (token) {
    case 0xc0: // nil
    case 0xc2: // false
    case 0xc3: // true
      return 0;
    case 0xcc: // uint 8, 16, 32, 64
    case 0xcd:
    case 0xce:
    case 0xcf:
    case 0xd0: // int 8, 16, 32, 64
    case 0xd1:
    case 0xd2:
    case 0xd3:
      return 1 << (token % 4);
    case 0xcb: // float 64
      return 8;
    case 0xc4: // bin 8
    case 0xd9: // str 8
      return 1 + bytes.readUInt8(at);
    case 0xc5: // bin 16
    case 0xda: // str 16
      return 2 + bytes.readUInt16BE(at);
    case 0xc6: // bin 32
    case 0xdb: // str 32
      return 4 + bytes.readUInt32BE(at);
    default:
      return extensionBytes(bytes, at, token);
  }
}

/** Admits `undefined` and the three sizes of timestamp. */
function extensionBytes(bytes: Buffer, at: number, token: number): number {
  if (token === 0xd4 && bytes[at] === 0 && bytes[at + 1] === 0) return 2;
  if (token === 0xd6 && bytes[at] === TIMESTAMP_TYPE) return 1 + 4;
  if (token === 0xd7 && bytes[at] === TIMESTAMP_TYPE) return 1 + 8;
  if (token === 0xc7 && bytes[at] === 12 && bytes[at + 1] === TIMESTAMP_TYPE) return 2 + 12;
  throw new Error(`it has a type or extension that is never written (0x${token.toString(16)})`);
}
