// A million entries fall due at the same moment.
import assert from 'node:assert/strict';
import { Cache } from '../../dist/index.mjs';
import { makeKey, makeValue } from '../data.mjs';
import { collectGarbage } from '../heap.mjs';
import { measurePauses } from './pauses.mjs';

const ENTRIES = 1_000_000;

export async function run() {
  let now = 0;
  const cache = new Cache({ ttl: 100, clock: () => now });
  for (let index = 0; index < ENTRIES; index++) cache.set(makeKey(index), makeValue(index));
  await collectGarbage();

  let expired = 0;
  cache.on('remove', () => expired++);
  now = 100;
  const start = performance.now();
  const pauses = await measurePauses(() => expired < ENTRIES);
  const totalMs = performance.now() - start;
  assert.equal(cache.size, 0);
  return [{ entries: ENTRIES, ...pauses, 'in all, ms': totalMs }];
}
