import { CacheError, messageOf } from '../contract/errors.ts';
import { MAX_VALUE_BYTES } from '../contract/limits.ts';
import { Buffer } from '../runtime/built-ins.ts';
import { checkValue } from './check.ts';
import type { Codec } from './codec.ts';
import { packTree } from './pack-tree.ts';
import { pack } from './pack.ts';
import { printable } from './path.ts';
import { asRefusal, tooLarge } from './refusal.ts';
import { tag } from './tag.ts';
import { unpack } from './unpack.ts';

/**
 * The default codec: a value comes back deep-equal, or `encode` refuses it. Most values are stored
 * as their plain MessagePack; those that it would change are rewritten with tags first.
 */
export const messagePack: Codec<unknown> = { name: 'msgpack', encode, decode };

function encode(value: unknown): Uint8Array {
  try {
    return pack(value) ?? packRare(value);
  } catch (thrown) {
    throw asRefusal(thrown).toCacheError();
  }
}

function packRare(value: unknown): Uint8Array {
  checkValue(value);
  const bytes = packTree(tag(value));
  if (bytes.length > MAX_VALUE_BYTES) throw tooLarge();
  return bytes;
}

function decode(bytes: Uint8Array): unknown {
  return decodeWithin(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length), 0, bytes.length);
}

/** Decodes `bytes[start..end]` as the default codec would, and spares making a view of them. */
export function decodeWithin(bytes: Buffer, start: number, end: number): unknown {
  try {
    return unpack(bytes, start, end);
  } catch (cause) {
    const message = `Could not decode a stored value: ${printable(messageOf(cause))}`;
    throw new CacheError('ERR_CACHE_DAMAGED', message, { cause });
  }
}
