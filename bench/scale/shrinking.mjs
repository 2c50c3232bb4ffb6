// All but one in a hundred of a million entries are deleted, a few each turn of the event loop.
import assert from 'node:assert/strict';
import { Cache } from '../../dist/index.mjs';
import { buildKey, makeValue } from '../data.mjs';
import { liveBytes } from '../heap.mjs';
import { measurePauses } from './pauses.mjs';

const ENTRIES = 1_000_000;
const DELETES_PER_TURN = 99;

/** For the survivors to be packed, and the log compacted. */
const SETTLING_MS = 3000;

export async function run(directory) {
  const bytesBefore = await liveBytes();
  const cache = await Cache.open(directory);
  const sizes = async () => ({
    entries: cache.size,
    'cache, MB': ((await liveBytes()) - bytesBefore) / 1e6,
    'log, MB': cache.stats().logBytes / 1e6,
  });
  for (let index = 0; index < ENTRIES; index++) cache.set(buildKey(index), makeValue(index));
  await cache.flush();
  const full = await sizes();

  let index = 0;
  let lastDeleteAt;
  const pauses = await measurePauses(() => {
    if (index === ENTRIES) return performance.now() < lastDeleteAt + SETTLING_MS;
    for (let i = 0; i < DELETES_PER_TURN; i++) cache.delete(buildKey(index++));
    index++;
    lastDeleteAt = performance.now();
    return true;
  });
  const shrunk = { ...(await sizes()), ...pauses };
  assert.deepEqual(cache.get(buildKey(ENTRIES - 1)), makeValue(ENTRIES - 1));
  await cache.close();
  return [full, shrunk];
}
