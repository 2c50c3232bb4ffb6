import { CacheError, messageOf } from '../contract/errors.ts';
import { MAX_VALUE_BYTES } from '../contract/limits.ts';
import { checkValue } from './check.ts';
import type { Codec } from './codec.ts';
import { TAGGED_FORM } from './format.ts';
import { pack, unpack } from './packer.ts';
import { printable } from './path.ts';
import { quickPack } from './quick-pack.ts';
import { quickUnpack } from './quick-unpack.ts';
import { asRefusal, tooLarge } from './refusal.ts';
import { revive } from './revive.ts';
import { tag } from './tag.ts';

/**
 * The default codec: a value comes back deep-equal, or `encode` refuses it. Most values are stored
 * as their plain MessagePack; those that it would change are rewritten with tags first.
 */
export const messagePack: Codec<unknown> = { name: 'msgpack', encode, decode };

function encode(value: unknown): Uint8Array {
  return quickPack(value) ?? checkAndPack(value);
}

function checkAndPack(value: unknown): Uint8Array {
  try {
    const bytes = checkValue(value) === 'plain' ? pack(value) : pack(tag(value), TAGGED_FORM);
    if (bytes.length > MAX_VALUE_BYTES) throw tooLarge();
    return bytes;
  } catch (thrown) {
    throw asRefusal(thrown).toCacheError();
  }
}

function decode(bytes: Uint8Array): unknown {
  return quickUnpack(bytes) ?? scanAndUnpack(bytes);
}

function scanAndUnpack(bytes: Uint8Array): unknown {
  try {
    return bytes[0] === TAGGED_FORM ? revive(unpack(bytes, 1)) : unpack(bytes, 0);
  } catch (cause) {
    const message = `Could not decode a stored value: ${printable(messageOf(cause))}`;
    throw new CacheError('ERR_CACHE_DAMAGED', message, { cause });
  }
}
