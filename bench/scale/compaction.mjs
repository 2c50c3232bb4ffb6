// A million entries are compacted while each turn of the event loop overwrites a few.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { Cache } from '../../dist/index.mjs';
import { buildKey, makeValues } from '../data.mjs';
import { collectGarbage } from '../heap.mjs';
import { measurePauses } from './pauses.mjs';

const ENTRIES = 1_000_000;
const WRITES_PER_TURN = 20;

/** Keys are built for each call, or marking a million of them would pass for the cache's pause. */
async function measure(directory, policy, values) {
  const cache = await Cache.open(join(directory, policy), { policy, maxEntries: ENTRIES });
  for (let index = 0; index < ENTRIES; index++)
    cache.set(buildKey(index), values[index % values.length]);
  // One eviction, so that the policy has all the state of a full cache.
  await cache.set('one more', 1).flush();
  await collectGarbage();

  let writes = 0;
  let compacting;
  let isDone = false;
  const start = performance.now();
  const pauses = await measurePauses(() => {
    compacting ??= cache.compact().finally(() => (isDone = true));
    for (let i = 0; i < WRITES_PER_TURN; i++, writes++) {
      cache.set(buildKey((writes * 7919) % ENTRIES), values[writes % values.length]);
    }
    return !isDone;
  });
  await compacting;
  const totalMs = performance.now() - start;
  assert.equal(cache.size, ENTRIES);
  await cache.close();
  return { policy, writes, ...pauses, 'in all, ms': totalMs };
}

export async function run(directory) {
  const values = makeValues(4099);
  return [await measure(directory, 'lru', values), await measure(directory, 'adaptive', values)];
}
