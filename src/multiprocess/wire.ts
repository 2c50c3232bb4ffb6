// Messages as bytes. A part is a length (u32, little-endian) and that many bytes, or ABSENT alone.
//
//   length of the rest u32 | type u8 | id u32 | data part (MessagePack) | value parts (the codec's)

import type { Codec } from '../aof/codec/codec.ts';
import { messagePack } from '../aof/codec/message-pack.ts';
import { tooLarge } from '../errors.ts';
import { MAX_BATCH_BYTES } from '../limits.ts';
import type { Message } from './protocol.ts';

/** The largest batch, and room for its framing. */
export const MAX_MESSAGE_BYTES = MAX_BATCH_BYTES + 64 * 1024 * 1024;

/** The size of each length. */
export const LENGTH_BYTES = 4;

const HEAD_BYTES = 9;
const ABSENT = 0xffff_ffff;

/** The bytes of `message`, or an error if any part of it cannot be encoded. */
export function encodeMessage<V>(
  { type, id, data, values = [] }: Message<V>,
  codec: Codec<V>,
): Buffer {
  const parts = [data === undefined ? undefined : messagePack.encode(data)];
  let length = HEAD_BYTES + LENGTH_BYTES + (parts[0]?.length ?? 0);
  for (const value of values) {
    const part = value === undefined ? undefined : codec.encode(value);
    parts.push(part);
    length += LENGTH_BYTES + (part?.length ?? 0);
    if (length > MAX_MESSAGE_BYTES) {
      throw tooLarge('The message', length, `the limit of ${MAX_MESSAGE_BYTES}`);
    }
  }
  const bytes = Buffer.allocUnsafe(length);
  let at = bytes.writeUInt32LE(length - LENGTH_BYTES, 0);
  at = bytes.writeUInt32LE(id, bytes.writeUInt8(type, at));
  for (const part of parts) {
    at = bytes.writeUInt32LE(part?.length ?? ABSENT, at);
    if (part !== undefined) bytes.set(part, at);
    at += part?.length ?? 0;
  }
  return bytes;
}

/** The message in `bytes[start..end]`. Throws if it is malformed. */
export function decodeMessage<V>(
  bytes: Buffer,
  start: number,
  end: number,
  codec: Codec<V>,
): Message<V> {
  const parts: (Buffer | undefined)[] = [];
  let at = start + HEAD_BYTES;
  while (at < end) {
    const length = bytes.readUInt32LE(at);
    at += LENGTH_BYTES;
    parts.push(length === ABSENT ? undefined : bytes.subarray(at, (at += length)));
  }
  if (at !== end || parts.length === 0) throw new Error('The message is malformed.');

  const type = bytes[start + LENGTH_BYTES];
  const id = bytes.readUInt32LE(start + LENGTH_BYTES + 1);
  const first = parts.shift();
  const data = first && messagePack.decode(first);
  try {
    return { type, id, data, values: parts.map((part) => part && codec.decode(part)) };
  } catch (fault) {
    return { type, id, data, fault };
  }
}
