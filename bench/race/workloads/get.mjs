import assert from 'node:assert/strict';
import { buildKey, makeKeys, makeValues, seededRandom, shuffled } from '../../data.mjs';
import { timeNs } from '../stopwatch.mjs';

/** Repeating one order would always hit the oldest entry, the easiest case for an LRU list. */
const ORDERS = 4;

/** The second pass enters the loop's optimised code from the top, as the timed one will. */
const WARM_UP_PASSES = 2;

const HOUR_MS = 3_600_000;

/** Makes a measurement of `countHits(store, requests, count)`. A request is what `toRequest` gives. */
function reads(settings, toRequest, countHits) {
  return async (contender, { entries, operations, directory }) => {
    const keys = makeKeys(entries);
    const values = makeValues(entries);
    const random = seededRandom(1);
    const requests = Array.from({ length: ORDERS }, () =>
      shuffled(keys.map(toRequest), random),
    ).flat();

    const store = await contender.open({
      capacity: entries,
      directory,
      durability: 'interval',
      ...settings,
    });
    keys.forEach((key, index) => store.set(key, values[index], index));
    await store.flush?.();
    for (let pass = 0; pass < WARM_UP_PASSES; pass++) await countHits(store, requests, 2 * entries);

    let hits;
    const elapsedNs = await timeNs(
      async () => (hits = await countHits(store, requests, operations)),
    );

    assert.equal(hits, operations, 'a read missed');
    keys.forEach((key, index) => assert.deepEqual(store.get(key), values[index]));
    await store.close?.();
    return { value: elapsedNs / operations };
  };
}

const byKey = (key) => key;
const byIndex = (_key, index) => index;

export const measureGet = reads({}, byKey, (store, keys, count) => {
  let hits = 0;
  for (let at = 0; at < count; at++) if (store.get(keys[at % keys.length]) !== undefined) hits++;
  return hits;
});

export const measureTimedGet = reads({ ttl: HOUR_MS }, byIndex, (store, indexes, count) => {
  let hits = 0;
  for (let at = 0; at < count; at++) {
    if (store.get(buildKey(indexes[at % indexes.length])) !== undefined) hits++;
  }
  return hits;
});

const load = (key) => assert.fail(`${key} had to be loaded`);

export const measureFetch = reads({ load }, byKey, async (store, keys, count) => {
  let hits = 0;
  for (let at = 0; at < count; at++) {
    if ((await store.fetch(keys[at % keys.length])) !== undefined) hits++;
  }
  return hits;
});
