import assert from 'node:assert/strict';
import { makeKey, makeValue, seededRandom, shuffled } from '../../data.mjs';
import { savedStore } from '../saved-store.mjs';
import { timeNs } from '../stopwatch.mjs';

/** Every so many entries are compared in full afterwards. All are checked by their `id`. */
const COMPARED_EVERY = 10;

export async function measureFirstGet(contender, size) {
  const { entries } = size;
  const directory = savedStore(contender, size);
  const indexes = shuffled(Array(entries).keys(), seededRandom(1));
  const keys = indexes.map(makeKey);
  const ids = new Int32Array(entries);

  const store = await contender.open({ capacity: entries, directory, durability: 'interval' });
  const elapsedNs = await timeNs(() => {
    for (let at = 0; at < entries; at++) ids[at] = store.get(keys[at]).id;
  });

  indexes.forEach((index, at) => {
    const expected = makeValue(index);
    assert.equal(ids[at], expected.id);
    if (at % COMPARED_EVERY === 0) assert.deepEqual(store.get(keys[at]), expected);
  });
  await store.close();
  return { value: elapsedNs / entries };
}
