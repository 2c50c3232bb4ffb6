import { createHash } from 'node:crypto';
import { PassThrough } from 'node:stream';
import { THRESHOLDS } from '../../src/cache/options/settings.ts';

export { buffer as bytesOf } from 'node:stream/consumers';

/** Options under which a value of a few kilobytes is a blob of several blocks. */
export const SMALL_BLOBS = { [THRESHOLDS]: { blobBytes: 4000, blockBytes: 1024 } };

/** `length` bytes that follow from `seed`, and do not compress. */
export const noise = (length, seed = 0) =>
  createHash('shake128', { outputLength: length }).update(String(seed)).digest();

/** `length` bytes that compress, and differ from place to place. */
export const prose = (length) =>
  Buffer.from(
    Array.from({ length: length / 8 + 1 }, (_, i) => `line ${i % 977};\n`).join(''),
  ).subarray(0, length);

/** A source of `bytes` that uses one piece of memory for all its chunks. */
export async function* sourceOf(bytes, chunkBytes = 1500) {
  const memory = Buffer.alloc(chunkBytes);
  for (let at = 0; at < bytes.length; at += chunkBytes)
    yield memory.subarray(0, bytes.copy(memory, 0, at));
}

/** A source that has given `bytes`, and waits for more. */
export function openSource(bytes) {
  const source = new PassThrough();
  source.write(bytes);
  return source;
}
