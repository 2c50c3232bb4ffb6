// Skewed reads that fill their misses, under a limit on the disk.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { Cache } from '../../dist/index.mjs';
import { watchPeak, watchWrites } from './writes.mjs';

const LIMIT = 128 * 2 ** 20;
const VALUE = randomBytes(4096);
const KEYS = 300_000;
const READS = 600_000;

async function measure(directory, shared) {
  const cache = Cache.openSync(directory, { shared, maxDiskBytes: LIMIT });
  let [misses, seed] = [0, 1];
  let leastLive = Infinity;
  const [writes, peak] = [watchWrites(), watchPeak(directory)];
  for (let i = 0; i < READS; i++) {
    seed = (seed * 48_271) % 0x7fff_ffff;
    // The rank of a key, with the chances of Zipf's law at an exponent of 0.8.
    const key = `key:${Math.floor(KEYS * (seed / 0x7fff_ffff) ** 5)}`;
    if (cache.get(key) === undefined) {
      cache.set(key, VALUE);
      misses++;
    }
    if (i % 100 > 0) continue;
    if (i > READS / 2) leastLive = Math.min(leastLive, cache.size * VALUE.length);
    await setImmediate();
  }
  assert.ok(cache.stats().evictions > 2 * cache.size);
  await cache.close();
  writes.stop();
  peak.stop();
  return {
    cache: shared ? 'shared' : 'exclusive',
    'peak / limit': peak.bytes / LIMIT,
    'live values / limit': leastLive / LIMIT,
    'written / stored': writes.bytes / (misses * VALUE.length),
    'hit ratio': 1 - misses / READS,
  };
}

export async function run(directory) {
  return [await measure(join(directory, 'a'), false), await measure(join(directory, 'b'), true)];
}
