// The operations of a writer that is killed. Each follows from its number alone, so the parent can
// work out the state after any prefix. Plain JavaScript, so that a writer starts without a compiler.

import assert from 'node:assert/strict';
import { buffer } from 'node:stream/consumers';
import { crc32 } from 'node:zlib';

const KEYS = 200;

/** Applies operation `number` to a cache or a Map. */
export function applyOperation(target, number) {
  const bits = crc32(`operation ${number}`);
  const key = `key ${bits % KEYS}`;
  const kind = (bits >>> 8) % 1000;
  if (kind === 0) target.clear();
  else if (kind < 150) target.delete(key);
  // Every so often, one is long enough for a file of its own.
  else if (kind < 152) target.set(key, `${number};`.padEnd(2 ** 20, 'x'));
  else target.set(key, `${number};`.repeat(kind < 200 ? 2000 : 1 + (kind % 40)));
}

/** Beside those operations, a writer stores one stream after another under this key, with its number as the meta. */
export const STREAM_KEY = 'stream';

export async function* streamOf(number) {
  for (let part = 0; part < 5; part++) yield Buffer.alloc(300_000, `${number} ${part};`);
}

/** Throws unless the stream in `cache` is whole, if there is one. Returns whether there is. */
export async function assertStreamWhole(cache) {
  const stream = cache.getStream(STREAM_KEY);
  if (stream)
    assert.ok(
      (await buffer(stream)).equals(await buffer(streamOf(stream.meta))),
      'The stream is not whole.',
    );
  return stream !== undefined;
}
