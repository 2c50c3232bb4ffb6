import { CacheError, messageOf, show, tooLarge } from '../contract/errors.ts';
import { MAX_VALUE_BYTES } from '../contract/limits.ts';
import { streamRemedy } from '../contract/stream.ts';
import { Buffer } from '../runtime/built-ins.ts';
import type { Codec } from './codec.ts';
import { printable } from './path.ts';

/** The codec `'json'`. A value may come back as something else, so a cache keeps only that form of it. */
export const json: Codec<unknown> = { name: 'json', encode, decode };

/** `value` as it comes back. One that cannot be stored is left for the write to refuse. */
export function jsonForm(value: unknown): unknown {
  try {
    return streamRemedy(value) === undefined ? JSON.parse(JSON.stringify(value)) : value;
  } catch {
    return value;
  }
}

function encode(value: unknown): Uint8Array {
  const remedy = streamRemedy(value);
  if (remedy !== undefined)
    throw new CacheError(
      'ERR_CACHE_VALUE',
      `Cannot store a stream or a Response as JSON. ${remedy}`,
    );
  const text = stringify(value);
  if (text === undefined) {
    const message = `Cannot store ${show(value)}: JSON.stringify gives nothing for it. Store null instead.`;
    throw new CacheError('ERR_CACHE_VALUE', message);
  }
  const bytes = Buffer.byteLength(text);
  if (bytes <= MAX_VALUE_BYTES) return Buffer.from(text);
  throw tooLarge('The encoded value', bytes, `the limit of ${MAX_VALUE_BYTES}`);
}

function stringify(value: unknown): string | undefined {
  try {
    return JSON.stringify(value);
  } catch (cause) {
    // The engine's own limits: the length of a string, and the depth of the stack.
    const code = cause instanceof RangeError ? 'ERR_CACHE_TOO_LARGE' : 'ERR_CACHE_VALUE';
    const message = `Cannot store the value as JSON: ${printable(messageOf(cause))}`;
    throw new CacheError(code, message, { cause });
  }
}

function decode({ buffer, byteOffset, length }: Uint8Array): unknown {
  try {
    return JSON.parse(Buffer.from(buffer, byteOffset, length).toString());
  } catch (cause) {
    const message = `A stored value is not JSON: ${printable(messageOf(cause))}`;
    throw new CacheError('ERR_CACHE_VALUE', message, { cause });
  }
}
