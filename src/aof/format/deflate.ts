// Compression is raw DEFLATE at zlib's default level, which every supported Node reads and writes.

import { CacheError, codeOf, messageOf } from '../../contract/errors.ts';
import { MAX_VALUE_BYTES } from '../../contract/limits.ts';
import { util } from '../../runtime/built-ins.ts';
import { type Task, waitFor } from '../../runtime/task.ts';

const zlib = process.getBuiltinModule('node:zlib');

/** Shorter contents seldom shrink, and each call into zlib costs some 20 µs. */
const LEAST_BYTES = 256;
/** Contents that keep more than this share of their length are not worth inflating at each read. */
const WORTHWHILE_SHARE = 7 / 8;
/** So that a block takes one trip to the thread pool. */
const MOST_CHUNK_BYTES = 256 * 1024;

/** `contents` deflated, if that pays. */
export function* deflate(contents: Uint8Array): Task<Buffer | undefined> {
  if (contents.length < LEAST_BYTES) return undefined;
  const options = { chunkSize: Math.min(contents.length, MOST_CHUNK_BYTES) };
  const deflated = yield* waitFor({
    now: () => zlib.deflateRawSync(contents, options),
    later: () => util.promisify(zlib.deflateRaw)(contents, options),
  });
  return deflated.length <= contents.length * WORTHWHILE_SHARE ? deflated : undefined;
}

/** The `length` bytes that `deflated` stands for. Anything else is damage, and is never inflated further. */
export function* inflate(deflated: Uint8Array, length: number): Task<Buffer> {
  try {
    if (length > MAX_VALUE_BYTES) throw new Error(`it would expand past ${MAX_VALUE_BYTES} bytes`);
    const options = { maxOutputLength: length, chunkSize: length + zlib.constants.Z_MIN_CHUNK };
    const contents = yield* waitFor({
      now: () => zlib.inflateRawSync(deflated, options),
      later: () => util.promisify(zlib.inflateRaw)(deflated, options),
    });
    if (contents.length < length) throw new Error('it ends early');
    return contents;
  } catch (cause) {
    // Only Node's own errors have a code. Any other `RangeError` is the end of the stack or of memory.
    if (cause instanceof RangeError && codeOf(cause) === undefined) throw cause;
    throw new CacheError(
      'ERR_CACHE_DAMAGED',
      `A compressed value is damaged: ${messageOf(cause)}.`,
    );
  }
}
