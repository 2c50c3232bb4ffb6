// A writer is killed while it writes and compacts, and every write that it confirmed is there.

import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { Cache } from 'aof-cache';
import { startPeer } from '../peer.mjs';

const KEYS = 100;

/** Resolves to a number of writes that are safe, and goes on writing. */
async function write({ Cache }, directory, flush, keys) {
  const cache = await Cache.open(directory, { flush, compaction: { minBytes: 0 } });
  let count = cache.get('count') ?? 0;
  const step = () => cache.setMany(new Map().set(++count % keys, count).set('count', count));
  for (let i = 0; i < 300; i++) step();
  if (flush === 'interval') await cache.flush();
  setInterval(step, 0);
  return count;
}

for (const flush of ['always', 'os', 'interval']) {
  const directory = join(process.argv[2], flush);
  for (let round = 0; round < 2; round++) {
    const writer = startPeer();
    const promised = await writer.run(write, directory, flush, KEYS);
    await writer.kill();
    const cache = await Cache.open(directory, { onDamage: 'throw' });
    const count = cache.get('count');
    assert.ok(count >= promised, `${flush}: ${count} of ${promised} writes are there`);
    for (let each = count - KEYS + 1; each <= count; each++) {
      assert.equal(cache.get(each % KEYS), each);
    }
    await cache.close();
    assert.deepEqual(readdirSync(directory), ['cache.aof']);
  }
}
