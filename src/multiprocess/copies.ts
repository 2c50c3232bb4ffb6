// A caller may change what it has passed as soon as the call returns, so a call that waits has copies.

import type { Codec } from '../index.ts';
import { Buffer, isDate, isUint8Array } from '../runtime/built-ins.ts';

/**
 * A copy of a key, options, a query or a list of keys. Anything else is refused later, by the
 * cache.
 */
export function copyArgument<T>(given: T, depth = 2): T {
  if (isUint8Array(given)) return Buffer.from(given) as T;
  if (isDate(given)) return new Date(given.getTime()) as T;
  if (depth === 0) return given;
  if (Array.isArray(given)) return given.map((each: unknown) => copyArgument(each, depth - 1)) as T;
  if (Object.prototype.toString.call(given) !== '[object Object]') return given;
  const copy: Partial<T> = {};
  for (const name in given) copy[name] = copyArgument(given[name], depth - 1);
  return copy as T;
}

/** `value` as a read would give it. */
export function copyValue<V>(value: V, codec: Codec<V>): V {
  // The codec may use its buffer again.
  return value === undefined ? value : codec.decode(Buffer.from(codec.encode(value)));
}
