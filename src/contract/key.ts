import { Buffer, isUint8Array } from '../runtime/built-ins.ts';
import { CacheError, show } from './errors.ts';

/** What can name an entry. Bytes compare by content; `1`, `1n` and `'1'` are three keys. */
export type Key = string | number | bigint | Uint8Array;

/** Whether `key` can name an entry. */
export function isKey(key: unknown): key is Key {
  if (typeof key === 'number') return !Number.isNaN(key);
  return typeof key === 'string' || typeof key === 'bigint' || isUint8Array(key);
}

/** Throws `ERR_CACHE_KEY` unless `key` can name an entry. */
export function checkKey(key: unknown): asserts key is Key {
  if (isKey(key)) return;
  throw new CacheError(
    'ERR_CACHE_KEY',
    `A key must be a string, a number, a bigint or a Uint8Array, not ${show(key)}.`,
  );
}

/** A `Buffer` over the same memory as `bytes`. */
export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

/** A primitive that stands for a key in a `Map`. */
export type KeyId = string | number | bigint;

/** The same id for equal keys, and different ids for different keys. */
export function keyId(key: Key): KeyId {
  if (typeof key === 'object') return `\0b${asBuffer(key).toString('latin1')}`;
  return typeof key === 'string' && key.startsWith('\0') ? `\0s${key}` : key;
}

/** A key that nobody else can change: bytes are copied, and a `Buffer` stays a `Buffer`. */
export function copyKey<K extends Key>(key: K): K {
  if (typeof key !== 'object') return key;
  // Not Buffer.from(key): a slice of Node's pool would keep the whole pool alive.
  const copy = new Uint8Array(key);
  return (Buffer.isBuffer(key) ? asBuffer(copy) : copy) as K;
}

/** V8 shares the memory of a longer string only with parts of it that are at least this long. */
const MIN_SLICE_LENGTH = 13;

/** `key`, or an equal string that keeps no other alive. */
export function detached<K extends Key>(key: K): K {
  // Slicing a concatenation has V8 copy it first.
  return typeof key === 'string' && key.length >= MIN_SLICE_LENGTH
    ? (` ${key}`.slice(1) as K)
    : key;
}

const TYPE_RANKS: Record<string, number> = { number: 0, bigint: 0, string: 1, object: 2 };

/** Orders numbers and bigints by value, then strings by code unit, then bytes. */
export function compareKeys(a: Key, b: Key): number {
  if (typeof a !== typeof b) {
    const byType = TYPE_RANKS[typeof a] - TYPE_RANKS[typeof b];
    // 1 and 1n are two keys, so one of them must come first.
    return byType || (a < b ? -1 : a > b || typeof a === 'bigint' ? 1 : -1);
  }
  if (typeof a === 'object') return Buffer.compare(a, b as Uint8Array);
  return a < b ? -1 : a === b ? 0 : 1;
}
