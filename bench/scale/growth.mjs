// Caches of each size are filled, reopened and churned, each step in a process of its own.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { Cache } from '../../dist/index.mjs';
import { buildKey, makeValues } from '../data.mjs';
import { liveBytes } from '../heap.mjs';
import { measurePauses } from './pauses.mjs';

/** SIZES=1e4,1e6 chooses others. Twenty million take some 15 GB of disk. */
const SIZES = (process.env.SIZES ?? '1e4,1e5,1e6,2e7').split(',').map(Number);

const WRITES_PER_TURN = 20;
const READS = 20;

/** Each write of the churn evicts. */
const MAX_CHURNED = 2_000_000;

const values = makeValues(4099);
const valueOf = (index) => values[index % values.length];

async function write(cache, from, count) {
  let index = from;
  const start = performance.now();
  const pauses = await measurePauses(() => {
    const end = Math.min(index + WRITES_PER_TURN, from + count);
    for (; index < end; index++) cache.set(buildKey(index), valueOf(index));
    return index < from + count;
  });
  await cache.flush();
  return { ms: performance.now() - start, ...pauses };
}

/** Each gives its figures. `openMs` is how long the cache took to open. */
const STEPS = {
  fill: (cache, entries) => write(cache, 0, entries),
  reopen(cache, entries, openMs) {
    for (let read = 0; read < READS; read++) {
      const index = Math.floor((read * entries) / READS);
      assert.deepEqual(cache.get(buildKey(index)), valueOf(index));
    }
    return { ms: openMs };
  },
  churn: (cache, entries) => write(cache, entries, Math.min(entries, MAX_CHURNED)),
};

async function measure(step, directory, entries) {
  const bytesBefore = await liveBytes();
  const start = performance.now();
  const cache = await Cache.open(directory, { maxEntries: entries });
  const figures = await STEPS[step](cache, entries, performance.now() - start);
  assert.equal(cache.size, entries);
  const sizes = {
    'cache, MB': ((await liveBytes()) - bytesBefore) / 1e6,
    'process, MB': process.memoryUsage.rss() / 1e6,
    'log, MB': cache.stats().logBytes / 1e6,
  };
  await cache.close();
  return { entries, step, ...figures, ...sizes };
}

export function run(root) {
  return SIZES.flatMap((entries) => {
    const directory = join(root, String(entries));
    const rows = Object.keys(STEPS).map((step) =>
      JSON.parse(execFileSync(process.execPath, [import.meta.filename, step, directory, entries])),
    );
    rmSync(directory, { recursive: true });
    return rows;
  });
}

if (process.argv[1] === import.meta.filename) {
  const [step, directory, entries] = process.argv.slice(2);
  console.log(JSON.stringify(await measure(step, directory, Number(entries))));
}
