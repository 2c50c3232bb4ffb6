// How open time, compaction time and memory grow with the number of entries.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { Cache } from '../../dist/index.mjs';
import { makeKey, makeValue } from '../data.mjs';
import { liveBytes } from '../heap.mjs';

const SIZES = [100_000, 1_000_000, 5_000_000];
const OPTIONS = { policy: 'lru' };

async function fill(directory, entries) {
  const cache = await Cache.open(directory, { ...OPTIONS, maxResidentBytes: 0 });
  for (let index = 0; index < entries; index++) cache.set(makeKey(index), makeValue(index));
  await cache.close();
}

async function measure(directory, entries) {
  const bytesBefore = await liveBytes();
  let start = performance.now();
  const cache = await Cache.open(directory, OPTIONS);
  const openMs = performance.now() - start;
  const bytes = (await liveBytes()) - bytesBefore;
  start = performance.now();
  await cache.compact();
  const compactMs = performance.now() - start;
  assert.deepEqual(cache.get(makeKey(entries - 1)), makeValue(entries - 1));
  await cache.close();
  return { entries, 'open, ms': openMs, 'compact, ms': compactMs, 'memory, MB': bytes / 1e6 };
}

export async function run(root) {
  const rows = [];
  for (const entries of SIZES) {
    const directory = join(root, String(entries));
    await fill(directory, entries);
    // A restart meets a new process.
    const output = execFileSync(process.execPath, [import.meta.filename, directory, entries]);
    rows.push(JSON.parse(output));
  }
  return rows;
}

if (process.argv[1] === import.meta.filename) {
  console.log(JSON.stringify(await measure(process.argv[2], Number(process.argv[3]))));
}
