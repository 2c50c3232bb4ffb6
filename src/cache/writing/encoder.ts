// The first two steps of a write: check the entry, and encode it. Nothing is changed yet.

import { NO_POSITION } from '../../aof/format/distance.ts';
import { keyBytes } from '../../aof/format/key-encoding.ts';
import { Kind, type Times } from '../../aof/format/record.ts';
import type { Codec } from '../../codec/codec.ts';
import { json, jsonForm } from '../../codec/json.ts';
import { messagePack } from '../../codec/message-pack.ts';
import { reuse } from '../../codec/writer.ts';
import { badOption } from '../../contract/checks.ts';
import { tooLarge, undefinedValue } from '../../contract/errors.ts';
import { checkKey, copyKey, type Key } from '../../contract/key.ts';
import { MAX_KEY_BYTES } from '../../contract/limits.ts';
import type { Put } from '../entries/change.ts';
import { ABSENT } from '../entries/hash-table.ts';
import { estimateBytes } from './estimate.ts';

const NOT_ENCODED = new Uint8Array(0);

/** No character takes more than three bytes, so a string this short needs no measuring. */
const SURELY_SHORT_KEY = Math.floor(MAX_KEY_BYTES / 3);

/** An entry on its way into the cache. Its slot and its place are filled in once there is room. */
export interface Write<K extends Key, V> extends Put<K, V> {
  value: V;
  keyBytes: number;
  encoded: Uint8Array;
  times: Times | undefined;
  tags: readonly string[] | undefined;
  cost: number;
  readonly isMeasured: boolean;
}

/** Makes {@link Write}s for one cache. */
export class Encoder<K extends Key, V> {
  /** Present if the cache has a log. */
  declare readonly codec: Codec<V> | undefined;
  declare readonly sizeOf: ((value: V, key: K) => number) | undefined;
  /** Present if values are not stored as they are. A miss then gives its caller what a hit would. */
  declare readonly storedForm: (<T>(value: T) => T) | undefined;

  constructor(sizeOf: ((value: V, key: K) => number) | undefined, codec?: Codec<V>) {
    this.sizeOf = sizeOf;
    this.codec = codec;
    this.storedForm = codec === json ? (jsonForm as <T>(value: T) => T) : undefined;
  }

  /** Checks and encodes an entry; with `measured`, also works out its size. */
  encode(key: K, value: V, measured: boolean): Write<K, V> {
    if (!isOrdinaryKey(key)) key = ownKey(key);
    if (value === undefined) throw undefinedValue(key);
    const write: Write<K, V> = {
      kind: Kind.Put,
      key,
      value,
      keyBytes: 0,
      encoded: NOT_ENCODED,
      size: 1,
      isMeasured: measured,
      times: undefined,
      tags: undefined,
      cost: 1,
      storedBytes: 0,
      hash: 0,
      slot: ABSENT,
      isNew: true,
      order: 0,
      frame: NO_POSITION,
      length: 0,
    };
    if (this.codec !== undefined) {
      write.keyBytes = keyBytes(key);
      write.encoded = this.codec.encode(value);
      if (this.storedForm) write.value = this.codec.decode(write.encoded);
      write.storedBytes = write.keyBytes + write.encoded.length;
      write.size = this.sizeOf ? this.measure(key, write.value) : write.storedBytes;
    } else if (measured) {
      write.size = this.measure(key, value);
    }
    return write;
  }

  /** Says that the log has its own copy of `write`. */
  release(write: Write<K, V>): void {
    if (this.codec === messagePack) reuse(write.encoded);
  }

  /** The size of an entry whose encoded value is not at hand. */
  measure(key: K, value: V): number {
    const { sizeOf } = this;
    if (sizeOf === undefined) return keyBytes(key) + encodedOrEstimatedBytes(value);
    const size = sizeOf(value, copyKey(key));
    // Whole numbers keep the total exact, however many entries come and go.
    if (Number.isFinite(size) && size >= 0) return Math.ceil(size);
    throw badOption('The result of sizeOf', 'a finite number of at least 0', size);
  }
}

/** Whether `key` can be stored as it is, without a closer look. Zero might be -0. */
export function isOrdinaryKey(key: unknown): boolean {
  return typeof key === 'string'
    ? key.length <= SURELY_SHORT_KEY
    : Number.isInteger(key) && key !== 0;
}

/** A checked key that nobody else can change. */
export function ownKey<K extends Key>(key: K): K {
  checkKey(key);
  if (typeof key === 'number') return (key + 0) as K;
  const bytes = keyBytes(key);
  if (bytes > MAX_KEY_BYTES) throw tooLarge('The key', bytes, `the limit of ${MAX_KEY_BYTES}`);
  return copyKey(key);
}

function encodedOrEstimatedBytes(value: unknown): number {
  try {
    return messagePack.encode(value).length;
  } catch {
    return estimateBytes(value);
  }
}
