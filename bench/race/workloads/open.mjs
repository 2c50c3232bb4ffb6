import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { makeKey, makeKeys, makeValue } from '../../data.mjs';
import { timeNs } from '../stopwatch.mjs';

const FILL_SCRIPT = join(import.meta.dirname, 'open-fill.mjs');

/**
 * A restart meets cold code and a small heap, so another process writes the files and nothing is
 * warmed up but the operating system's page cache.
 */
export async function measureOpen(contender, { entries, directory }) {
  const fillArguments = [FILL_SCRIPT, contender.name, directory, String(entries)];
  execFileSync(process.execPath, fillArguments, { stdio: 'inherit' });
  const keysToRead = contender.readsAll ? makeKeys(entries) : [];

  let store;
  const elapsedNs = await timeNs(async () => {
    store = await contender.open({ capacity: entries, directory, durability: 'interval' });
    for (const key of keysToRead) store.get(key);
  });

  for (let index = 0; index < entries; index++) {
    assert.deepEqual(store.get(makeKey(index)), makeValue(index));
  }
  await store.close();
  return { value: elapsedNs };
}
