// The first two steps of a write: check the entry, and encode it. Nothing is changed yet.

import { deflate } from '../../aof/format/deflate.ts';
import { NO_POSITION } from '../../aof/format/distance.ts';
import { encodedBytesOf, type Form, plainForm } from '../../aof/format/form.ts';
import { keyBytes } from '../../aof/format/key-encoding.ts';
import { Kind, type Times } from '../../aof/format/record.ts';
import type { Codec } from '../../codec/codec.ts';
import { json, jsonForm } from '../../codec/json.ts';
import { kindOf } from '../../codec/kind.ts';
import { messagePack } from '../../codec/message-pack.ts';
import { reuse } from '../../codec/writer.ts';
import { badOption } from '../../contract/checks.ts';
import { tooLarge, undefinedValue } from '../../contract/errors.ts';
import { checkKey, copyKey, type Key } from '../../contract/key.ts';
import { MAX_KEY_BYTES, MAX_VALUE_BYTES } from '../../contract/limits.ts';
import { Buffer } from '../../runtime/built-ins.ts';
import { runNow } from '../../runtime/task.ts';
import { Body } from '../entries/body.ts';
import type { Put } from '../entries/change.ts';
import { ABSENT } from '../entries/hash-table.ts';
import type { LogSettings } from '../options/settings.ts';
import { estimateBytes } from './estimate.ts';

const NOT_ENCODED = new Uint8Array(0);

/** No character takes more than three bytes, so a string this short needs no measuring. */
const SURELY_SHORT_KEY = Math.floor(MAX_KEY_BYTES / 3);

/** An entry on its way into the cache. Its slot and its place are filled in once there is room. */
export interface Write<K extends Key, V> extends Put<K, V> {
  value: V;
  keyBytes: number;
  encoded: Uint8Array;
  form: Form | undefined;
  /** Present until a value that is too large for the log has been written to its blob. */
  contents: Uint8Array | undefined;
  /** Present from then on. It deletes the blob, unless the entry has been stored. */
  discard: (() => void) | undefined;
  times: Times | undefined;
  tags: readonly string[] | undefined;
  cost: number;
  isPinned: boolean;
  readonly isMeasured: boolean;
  /** The default lifetimes under which it got its times. */
  defaults: object | undefined;
}

/** A write that has only to be stored. Whether or not it is, it must be released. */
export interface Ready {
  store(): void;
  release(): void;
}

/** Makes {@link Write}s for one cache. */
export class Encoder<K extends Key, V> {
  /** Present if the cache has a log. */
  declare readonly codec: Codec<V> | undefined;
  declare readonly sizeOf: ((value: V, key: K) => number) | undefined;
  /** Present if values are not stored as they are. A miss then gives its caller what a hit would. */
  declare readonly storedForm: (<T>(value: T) => T) | undefined;

  declare private readonly blobBytes: number;
  declare private readonly compresses: boolean;

  constructor(sizeOf: ((value: V, key: K) => number) | undefined, files?: LogSettings<V>) {
    const codec = files?.codec;
    this.blobBytes = files?.thresholds.blobBytes ?? Infinity;
    this.compresses = files?.compression === true;
    this.sizeOf = sizeOf;
    this.codec = codec;
    this.storedForm =
      codec === json
        ? (value) => (value instanceof Body ? value : (jsonForm(value) as typeof value))
        : undefined;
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
      form: undefined,
      contents: undefined,
      discard: undefined,
      size: 1,
      isMeasured: measured,
      defaults: undefined,
      times: undefined,
      tags: undefined,
      cost: 1,
      isPinned: false,
      storedBytes: 0,
      hash: 0,
      slot: ABSENT,
      isNew: true,
      order: 0,
      frame: NO_POSITION,
      length: 0,
    };
    if (this.codec !== undefined) {
      this.encodeValue(write, this.codec);
      write.keyBytes = keyBytes(key);
      write.storedBytes =
        write.keyBytes + (write.form ? encodedBytesOf(write.form) : write.encoded.length);
      write.size =
        this.sizeOf && !write.form?.isStream ? this.measure(key, write.value) : write.storedBytes;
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

  private encodeValue(write: Write<K, V>, codec: Codec<V>): void {
    const { value } = write;
    if (value instanceof Body) {
      ({ form: write.form, encoded: write.encoded } = value);
      return;
    }
    // A large `Buffer` goes to its blob as it is, which spares a copy and lets ranges of it be read.
    const isRaw = codec === messagePack && value instanceof Buffer && this.isRaw(value);
    const encoded = isRaw ? value : codec.encode(value);
    if (this.storedForm) write.value = codec.decode(encoded);
    if (encoded.length >= this.blobBytes) {
      write.contents = encoded;
      write.form = { ...plainForm(encoded.length), isRaw };
      return;
    }
    const deflated = this.compresses ? runNow(deflate(encoded)) : undefined;
    write.encoded = deflated ?? encoded;
    if (deflated !== undefined) write.form = { ...plainForm(encoded.length), isDeflated: true };
  }

  private isRaw(value: Buffer): boolean {
    return (
      kindOf(value) === 'Buffer' &&
      value.length >= this.blobBytes &&
      encodedBytesOf({ ...plainForm(value.length), isRaw: true }) <= MAX_VALUE_BYTES
    );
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
