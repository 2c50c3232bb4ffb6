// Skewed reads that fill their misses, under a limit on the disk.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { Cache } from '../../dist/index.mjs';
import { watchPeak, watchWrites } from './writes.mjs';

const LIMIT = 128 * 2 ** 20;
const SMALL = { value: randomBytes(4096), keys: 300_000, reads: 600_000, readsPerTurn: 100 };
const LARGE = { value: randomBytes(2e6), keys: 600, reads: 1500, readsPerTurn: 1 };

async function measure(directory, shared, { value, keys, reads, readsPerTurn }) {
  const cache = Cache.openSync(directory, { shared, maxDiskBytes: LIMIT });
  let [misses, seed] = [0, 1];
  let leastLive = Infinity;
  const [writes, peak] = [watchWrites(), watchPeak(directory)];
  for (let i = 0; i < reads; i++) {
    seed = (seed * 48_271) % 0x7fff_ffff;
    // The rank of a key, with the chances of Zipf's law at an exponent of 0.8.
    const key = `key:${Math.floor(keys * (seed / 0x7fff_ffff) ** 5)}`;
    if (cache.get(key) === undefined) {
      cache.set(key, value);
      misses++;
    }
    if (i % readsPerTurn > 0) continue;
    if (i > reads / 2) leastLive = Math.min(leastLive, cache.size * value.length);
    await setImmediate();
  }
  assert.ok(cache.stats().evictions > 2 * cache.size);
  await cache.close();
  writes.stop();
  peak.stop();
  return {
    'value, bytes': value.length,
    cache: shared ? 'shared' : 'exclusive',
    'peak / limit': peak.bytes / LIMIT,
    'live values / limit': leastLive / LIMIT,
    'written / stored': writes.bytes / (misses * value.length),
    'hit ratio': 1 - misses / reads,
  };
}

export async function run(directory) {
  const rows = [];
  for (const work of [SMALL, LARGE])
    for (const shared of [false, true])
      rows.push(await measure(join(directory, String(rows.length)), shared, work));
  return rows;
}
