// Messages as bytes. A part is a length (u32, little-endian) and that many bytes, or ABSENT alone.
//
//   length of the rest u32 | type u8 | id u32 | data part (MessagePack) | value parts (the codec's)

import type { Codec } from '../codec/codec.ts';
import { messagePack } from '../codec/message-pack.ts';
import { tooLarge } from '../contract/errors.ts';
import { MAX_BATCH_BYTES } from '../contract/limits.ts';
import type { Message } from './protocol.ts';

/** The largest batch, and room for its framing. */
export const MAX_MESSAGE_BYTES = MAX_BATCH_BYTES + 64 * 1024 * 1024;

/** The size of each length. */
export const LENGTH_BYTES = 4;

const HEAD_BYTES = 9;
const ABSENT = 0xffff_ffff;
const SLAB_BYTES = 64 * 1024;

/** Collects encoded messages. What it hands out is never overwritten. */
export class MessageWriter<V> {
  readonly #codec: Codec<V>;
  #slab = Buffer.alloc(0);
  #start = 0;
  #end = 0;

  constructor(codec: Codec<V>) {
    this.#codec = codec;
  }

  /** The size of what has been collected. */
  get length(): number {
    return this.#end - this.#start;
  }

  /** Adds a message. Throws, and adds nothing, if any part of it cannot be encoded. */
  add({ type, id, data, values = [] }: Message<V>): void {
    const parts = [data === undefined ? undefined : messagePack.encode(data)];
    let length = LENGTH_BYTES + (parts[0]?.length ?? 0);
    for (const value of values) {
      const part = value === undefined ? undefined : this.#codec.encode(value);
      parts.push(part);
      length += LENGTH_BYTES + (part?.length ?? 0);
      if (HEAD_BYTES + length > MAX_MESSAGE_BYTES) {
        throw tooLarge('The message', HEAD_BYTES + length, `the limit of ${MAX_MESSAGE_BYTES}`);
      }
    }
    let at = this.#begin(type, id, length);
    for (const part of parts) {
      at = this.#slab.writeUInt32LE(part?.length ?? ABSENT, at);
      if (part !== undefined) this.#slab.set(part, at);
      at += part?.length ?? 0;
    }
  }

  /** Hands out what has been collected. */
  take(): Buffer {
    const bytes = this.#slab.subarray(this.#start, (this.#start = this.#end));
    if (this.#slab.length > SLAB_BYTES) this.#moveTo(0);
    return bytes;
  }

  /** Starts a message, and returns where its `bodyBytes` go. */
  #begin(type: number, id: number, bodyBytes: number): number {
    const bytes = HEAD_BYTES + bodyBytes;
    if (this.#end + bytes > this.#slab.length)
      this.#moveTo(Math.max(SLAB_BYTES, this.length + bytes));
    const slab = this.#slab;
    const at = slab.writeUInt32LE(bytes - LENGTH_BYTES, this.#end);
    this.#end += bytes;
    slab[at] = type;
    return slab.writeUInt32LE(id, at + 1);
  }

  #moveTo(slabBytes: number): void {
    const slab = Buffer.allocUnsafeSlow(slabBytes);
    this.#end = this.#slab.copy(slab, 0, this.#start, this.#end);
    this.#start = 0;
    this.#slab = slab;
  }
}

/** The message in `bytes[start..end]`. Throws if it is malformed. */
export function decodeMessage<V>(
  bytes: Buffer,
  start: number,
  end: number,
  codec: Codec<V>,
): Message<V> {
  let at = start + HEAD_BYTES;
  const type = bytes[start + LENGTH_BYTES];
  const id = bytes.readUInt32LE(start + LENGTH_BYTES + 1);
  const parts: (Buffer | undefined)[] = [];
  while (at < end) {
    const length = bytes.readUInt32LE(at);
    at += LENGTH_BYTES;
    parts.push(length === ABSENT ? undefined : bytes.subarray(at, (at += length)));
  }
  if (at !== end || parts.length === 0) throw new Error('The message is malformed.');
  const first = parts.shift();
  const data = first && messagePack.decode(first);
  try {
    return { type, id, data, values: parts.map((part) => part && codec.decode(part)) };
  } catch (fault) {
    return { type, id, data, fault };
  }
}
