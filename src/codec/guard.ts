import { CacheError, messageOf, show, tooLarge } from '../contract/errors.ts';
import { MAX_VALUE_BYTES } from '../contract/limits.ts';
import { Buffer, types } from '../runtime/built-ins.ts';
import type { Codec } from './codec.ts';

/**
 * Makes a user's codec behave like the default one: it fails with a `CacheError`, keeps to the size
 * limit, and shares no memory with its caller.
 */
export function guardCodec<V>(codec: Codec<V>): Codec<V> {
  function attempt<T>(verb: string, work: () => T): T {
    try {
      return work();
    } catch (cause) {
      const message = `The codec ${show(codec.name)} could not ${verb} a value: ${messageOf(cause)}`;
      throw new CacheError('ERR_CACHE_VALUE', message, { cause });
    }
  }
  return {
    name: codec.name,
    encode(value) {
      const bytes = attempt('encode', () => expect(codec.encode(value), types.isUint8Array));
      if (bytes.length <= MAX_VALUE_BYTES) return Buffer.from(bytes);
      throw tooLarge('The encoded value', bytes.length, `the limit of ${MAX_VALUE_BYTES}`);
    },
    decode: (bytes) =>
      attempt('decode', () => expect(codec.decode(Buffer.from(bytes)), (v) => v !== undefined)),
  };
}

function expect<T>(result: T, isRight: (result: unknown) => boolean): T {
  if (isRight(result)) return result;
  throw new Error(`it returned ${show(result)}`);
}
