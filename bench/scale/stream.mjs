// One stream of 5 GiB, in and out, and then deleted.

import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { crc32 } from 'node:zlib';
import { Cache } from '../../dist/index.mjs';
import { measurePauses } from './pauses.mjs';

const BYTES = 5 * 2 ** 30;
const CHUNK = randomBytes(64 * 1024);

async function measure(step, work) {
  const start = performance.now();
  let seconds;
  const working = work().finally(() => (seconds = (performance.now() - start) / 1000));
  const pauses = await measurePauses(() => seconds === undefined);
  await working;
  return { step, seconds, ...pauses, 'peak memory, MB': process.resourceUsage().maxRSS / 1000 };
}

export async function run(directory) {
  const cache = Cache.openSync(directory, { shared: true });
  let [written, read] = [0, 0];
  async function* source() {
    for (let at = 0; at < BYTES; at += CHUNK.length) {
      CHUNK.writeDoubleLE(at);
      written = crc32(CHUNK, written);
      yield CHUNK;
    }
  }
  const rows = [
    await measure('in', () => cache.setStream('large', source())),
    await measure('out', async () => {
      for await (const chunk of cache.getStream('large')) read = crc32(chunk, read);
    }),
    await measure('delete', () => (cache.delete('large'), cache.flush())),
  ];
  assert.equal(read, written);
  assert.ok(cache.stats().diskBytes < 2 ** 20);
  await cache.close();
  return rows;
}
