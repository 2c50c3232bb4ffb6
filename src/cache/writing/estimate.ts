import { keyBytes } from '../../aof/format/key-encoding.ts';
import type { Key } from '../../contract/key.ts';
import { Buffer, types } from '../../runtime/built-ins.ts';

/** Stands for a number, a reference, or anything whose insides cannot be seen. */
const WORD_BYTES = 8;

/** A rough size for an entry. Unlike its encoding, that runs no getter. */
export function estimateEntry(key: Key, value: unknown): number {
  return keyBytes(key) + estimateBytes(value);
}

/**
 * A rough size for a value that the codec refuses but a memory-only cache accepts, such as a class
 * instance. It counts the text and bytes that can be reached, and each object once.
 */
export function estimateBytes(root: unknown): number {
  const seen = new Set<object>();
  const pending = [root];
  let bytes = 0;
  while (pending.length > 0) {
    const value = pending.pop();
    bytes += typeof value === 'string' ? Buffer.byteLength(value) + 1 : WORD_BYTES;
    if (typeof value !== 'object' || value === null || seen.has(value)) continue;
    seen.add(value);
    if (ArrayBuffer.isView(value) || types.isAnyArrayBuffer(value)) {
      bytes += value.byteLength;
    } else if (types.isMap(value) || types.isSet(value)) {
      for (const member of value) pending.push(member);
    } else {
      // Descriptors, since a getter is code and has no size.
      for (const [name, field] of Object.entries(Object.getOwnPropertyDescriptors(value))) {
        pending.push(name, field.value);
      }
    }
  }
  return bytes;
}
