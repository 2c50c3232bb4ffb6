// Ten minutes of every kind of work, to show that memory stays flat and the log bounded.
import assert from 'node:assert/strict';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Cache } from '../../dist/index.mjs';
import { makeKey, makeValue, seededRandom } from '../data.mjs';
import { liveBytes } from '../heap.mjs';

const MINUTES = 10;
const KEYS = 1_000_000;
const OPERATIONS_PER_TURN = 1000;

function operate(cache, random) {
  const index = Math.floor(KEYS * random() ** 3);
  const key = makeKey(index);
  const dice = random();
  if (dice < 0.6) assert.equal(cache.getOrSet(key, () => makeValue(index)).id, makeValue(index).id);
  else if (dice < 0.8) cache.set(key, makeValue(index));
  else if (dice < 0.9) cache.set(key, makeValue(index), { ttl: '2s', tags: [`t${index % 1000}`] });
  else if (dice < 0.98) cache.delete(key);
  else if (dice < 0.9998) void cache.fetch(key, async () => makeValue(index), { idle: '5s' });
  else if (dice < 0.9999) cache.list({ prefix: key.slice(0, 8), limit: 100 });
  else cache.deleteWhere({ tag: `t${index % 1000}` });
}

export async function run(directory) {
  const cache = await Cache.open(directory, { maxEntries: 100_000, maxResidentBytes: 4 * 2 ** 20 });
  cache.on('error', assert.ifError);
  const random = seededRandom(1);
  const rows = [];
  for (let minute = 1; minute <= MINUTES; minute++) {
    let operations = 0;
    let logBytes = 0;
    for (const end = performance.now() + 60_000; performance.now() < end; await nextTurn()) {
      for (let i = 0; i < OPERATIONS_PER_TURN; i++, operations++) operate(cache, random);
      logBytes = Math.max(logBytes, cache.stats().logBytes);
    }
    rows.push({
      minute,
      operations,
      compactions: cache.stats().compactions,
      'largest log, MB': logBytes / 1e6,
      'live memory, MB': (await liveBytes()) / 1e6,
      'RSS, MB': process.memoryUsage.rss() / 1e6,
    });
  }
  await cache.close();
  return rows;
}
