// Keys and tags in the log:  type u8 | length varint | payload

import { copyKey, type Key } from '../../contract/key.ts';
import { Buffer } from '../../runtime/built-ins.ts';
import { varintBytes, writeVarint } from './varint.ts';

const UTF8 = 0;
/** For strings with lone surrogates, which UTF-8 cannot hold. */
const UTF16 = 1;
const NUMBER = 2;
const BIGINT = 3;
const BYTES = 4;
const BUFFER = 5;

/** Up to this length a loop copies ASCII faster than a call into the runtime. */
const SHORT_STRING = 40;

/** The length of a key's payload, which is what the key counts towards `maxBytes`. */
export function keyBytes(key: Key): number {
  if (typeof key === 'string') {
    if (key.length <= SHORT_STRING && isAscii(key)) return key.length;
    const bytes = Buffer.byteLength(key);
    return bytes === key.length || key.isWellFormed() ? bytes : key.length * 2;
  }
  if (typeof key === 'number') return 8;
  return typeof key === 'bigint' ? key.toString().length : key.length;
}

function isAscii(text: string): boolean {
  let bits = 0;
  for (let i = 0; i < text.length; i++) bits |= text.charCodeAt(i);
  return bits < 0x80;
}

/** The length of a whole encoded key, given that of its payload. */
export function encodedKeyBytes(payloadBytes: number): number {
  return 1 + varintBytes(payloadBytes) + payloadBytes;
}

/** Writes `key`, whose payload takes `length` bytes, and returns the offset after it. */
export function writeKey(bytes: Buffer, at: number, key: Key, length: number): number {
  const start = writeVarint(bytes, at + 1, length);
  bytes[at] = writePayload(bytes, start, key, length);
  return start + length;
}

function writePayload(bytes: Buffer, at: number, key: Key, length: number): number {
  if (typeof key === 'string') {
    if (length === key.length && length <= SHORT_STRING) {
      for (let i = 0; i < length; i++) bytes[at + i] = key.charCodeAt(i);
      return UTF8;
    }
    const wellFormed = key.isWellFormed();
    bytes.write(key, at, length, wellFormed ? 'utf8' : 'utf16le');
    return wellFormed ? UTF8 : UTF16;
  }
  if (typeof key === 'number') {
    // Adding zero turns -0 into 0: they are one key.
    bytes.writeDoubleLE(key + 0, at);
    return NUMBER;
  }
  if (typeof key === 'bigint') {
    bytes.write(key.toString(), at, length, 'latin1');
    return BIGINT;
  }
  bytes.set(key, at);
  return Buffer.isBuffer(key) ? BUFFER : BYTES;
}

/** The key of `type` whose payload is `bytes[start..end]`, or `undefined` if there is none such. */
export function readKey(bytes: Buffer, type: number, start: number, end: number): Key | undefined {
  switch (type) {
    case UTF8:
      return bytes.toString('utf8', start, end);
    case UTF16:
      return bytes.toString('utf16le', start, end);
    case NUMBER: {
      const number = end - start === 8 ? bytes.readDoubleLE(start) : NaN;
      return Number.isNaN(number) ? undefined : number;
    }
    case BIGINT: {
      const digits = bytes.toString('latin1', start, end);
      return /^-?\d+$/.test(digits) ? BigInt(digits) : undefined;
    }
    case BYTES:
      return new Uint8Array(bytes.subarray(start, end));
    case BUFFER:
      return copyKey(bytes.subarray(start, end));
    default:
      return undefined;
  }
}
