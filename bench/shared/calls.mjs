// The timed calls. Each function takes a store with `get` and `set`, and checks what it did.
import { deepStrictEqual } from 'node:assert';
import { makeKeys, makeValues, seededRandom, shuffled } from '../data.mjs';
import { timeNs } from '../race/stopwatch.mjs';

/** Calls sent before any answer is awaited, on both sides. */
export const PIPELINE_DEPTH = 100;

/** Keys in an order other than that of their creation, and a value for each. */
export function makeData(entries) {
  return { keys: shuffled(makeKeys(entries), seededRandom(1)), values: makeValues(entries) };
}

async function pipeline(count, depth, call) {
  for (let first = 0; first < count; first += depth) {
    const length = Math.min(depth, count - first);
    await Promise.all(Array.from({ length }, (_, i) => call(first + i)));
  }
}

/** Stores every entry. */
export function fill(store, { keys, values }) {
  return pipeline(keys.length, PIPELINE_DEPTH, (i) => store.set(keys[i], values[i]));
}

/** Throws unless the first `count` keys have their values, field for field. */
export function verify(store, { keys, values }, count = keys.length) {
  return pipeline(count, PIPELINE_DEPTH, async (i) => {
    deepStrictEqual(await store.get(keys[i]), values[i]);
  });
}

/** Nanoseconds per `get`. Answers are checked by id and dropped, as keeping them would cost more. */
export async function timeGet(store, { keys, values }, { calls, depth }) {
  const check = (i) => (value) => {
    if (value?.id !== values[i].id) throw new Error(`${keys[i]} has the wrong value.`);
  };
  const ns = await timeNs(() => pipeline(calls, depth, (i) => store.get(keys[i]).then(check(i))));
  return ns / calls;
}

/** Nanoseconds per `set`. Each round gives the keys other values, so that a lost write shows. */
export async function timeSet(store, data, { calls, depth, round }) {
  const { keys } = data;
  const values = keys.map((_, i) => data.values[(i + round + 1) % keys.length]);
  const ns = await timeNs(() => pipeline(calls, depth, (i) => store.set(keys[i], values[i])));
  await verify(store, { keys, values }, calls);
  return ns / calls;
}
