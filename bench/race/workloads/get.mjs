import assert from 'node:assert/strict';
import { makeKeys, makeValues, seededRandom, shuffled } from '../../data.mjs';
import { timeNs } from '../stopwatch.mjs';

/** Repeating one order would always hit the oldest entry, the easiest case for an LRU list. */
const ORDERS = 4;

/** The second pass enters the loop's optimised code from the top, as the timed one will. */
const WARM_UP_PASSES = 2;

function countHits(store, requests, count) {
  let hits = 0;
  for (let index = 0; index < count; index++) {
    if (store.get(requests[index % requests.length]) !== undefined) hits++;
  }
  return hits;
}

export async function measureGet(contender, { entries, operations, directory }) {
  const keys = makeKeys(entries);
  const values = makeValues(entries);
  const random = seededRandom(1);
  const requests = Array.from({ length: ORDERS }, () => shuffled(keys, random)).flat();

  const store = await contender.open({ capacity: entries, directory, durability: 'interval' });
  keys.forEach((key, index) => store.set(key, values[index], index));
  await store.flush?.();
  for (let pass = 0; pass < WARM_UP_PASSES; pass++) countHits(store, requests, requests.length);

  let hits;
  const elapsedNs = await timeNs(() => (hits = countHits(store, requests, operations)));

  assert.equal(hits, operations, 'a get missed');
  keys.forEach((key, index) => assert.deepEqual(store.get(key), values[index]));
  await store.close?.();
  return { value: elapsedNs / operations };
}
