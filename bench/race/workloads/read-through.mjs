import assert from 'node:assert/strict';
import { makeKeys, makeValues } from '../../data.mjs';
import { zipf } from '../../hits/workloads.mjs';
import { timeNs } from '../stopwatch.mjs';

/** Enough for V8 to optimise the loop, and for a policy that learns to have learned. */
const WARM_UP = { passes: 2, requests: 100_000 };

/** LRU hits a little over half of these requests, and no policy three quarters. */
const HIT_RATIO = { least: 0.45, most: 0.75 };

/** A cache in memory in front of a source that takes no time, so that only its own work counts. */
export async function measureReadThrough(contender, { entries, operations }) {
  const requests = zipf(entries, operations);
  const distinct = 1 + requests.reduce((most, id) => Math.max(most, id));
  const [keys, values] = [makeKeys(distinct), makeValues(distinct)];
  const store = await contender.open({ capacity: entries });
  for (let pass = 0; pass < WARM_UP.passes; pass++) {
    countHits(store, zipf(entries, WARM_UP.requests, 2 + pass), keys, values);
  }

  let hits;
  const elapsedNs = await timeNs(() => (hits = countHits(store, requests, keys, values)));

  const ratio = hits / operations;
  assert.ok(ratio > HIT_RATIO.least && ratio < HIT_RATIO.most, `the hit ratio was ${ratio}`);
  assert.equal(keys.filter((key, id) => store.get(key) === values[id]).length, entries);
  return { value: elapsedNs / operations };
}

function countHits(store, requests, keys, values) {
  let hits = 0;
  for (let at = 0; at < requests.length; at++) {
    const id = requests[at];
    if (store.get(keys[id]) !== undefined) hits++;
    else store.set(keys[id], values[id], id);
  }
  return hits;
}
