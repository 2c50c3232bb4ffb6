// 150 short runs each overwrite 2 MB of a 200 MB cache, and so share its compaction.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { Cache } from '../../dist/index.mjs';
import { bytesIn, watchWrites } from './writes.mjs';

const VALUE = randomBytes(4000);
const ENTRIES = 50_000;
const RUNS = 150;
const WRITES_PER_RUN = 500;

async function measure(directory, shared, keys) {
  const filler = Cache.openSync(directory, { shared });
  for (let key = 0; key < ENTRIES; key++) filler.set(key, VALUE);
  await filler.close();
  const [written, openMs] = [[], []];
  let peak = 0;
  for (let run = 0; run < RUNS; run++) {
    const writes = watchWrites();
    const start = performance.now();
    const cache = Cache.openSync(directory, { shared });
    openMs.push(performance.now() - start);
    for (let i = 0; i < WRITES_PER_RUN; i++)
      cache.set(((run * WRITES_PER_RUN + i) * 7919) % keys, VALUE);
    assert.equal(cache.size, ENTRIES);
    await cache.close();
    writes.stop();
    written.push(writes.bytes);
    peak = Math.max(peak, bytesIn(directory));
  }
  return {
    cache: shared ? 'shared' : 'exclusive',
    'keys in use': keys,
    'most written, MB': Math.max(...written) / 1e6,
    'mean, MB': written.reduce((sum, bytes) => sum + bytes) / RUNS / 1e6,
    'directory, MB': peak / 1e6,
    'median open, ms': openMs.sort((a, b) => a - b)[RUNS / 2],
  };
}

export async function run(directory) {
  const rows = [];
  for (const shared of [false, true]) {
    for (const keys of [ENTRIES, WRITES_PER_RUN])
      rows.push(await measure(join(directory, String(rows.length)), shared, keys));
  }
  return rows;
}
