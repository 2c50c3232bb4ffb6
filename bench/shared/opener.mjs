// One process with a store open. It runs the jobs that its parent sends, and checks what they read.
import { deepStrictEqual } from 'node:assert';
import { makeKeys, makeValues, seededRandom, shuffled } from '../data.mjs';
import { zipf } from '../hits/workloads.mjs';
import { STORES } from './stores.mjs';

const HOT_KEYS = 5000;
const WRITE_SHARE = 0.05;

const [name, directory, entries, seed] = process.argv.slice(2);
const store = await STORES[name](directory);
const random = seededRandom(Number(seed));
const keys = makeKeys(Number(entries));
const values = makeValues(keys.length);
const order = shuffled(keys.keys(), random);

function get(index) {
  if (store.get(keys[index]).id !== values[index].id) throw new Error(`${keys[index]} is wrong.`);
}

const getHot = (call) => get(order[call % Math.min(HOT_KEYS, order.length)]);

let writes = 0;

/** Every write stores another value, so that a store cannot skip it and a lost one shows. */
function set(index = order[writes++ % order.length]) {
  values[index].visits++;
  store.set(keys[index], values[index]);
  return index;
}

/** Nanoseconds for a turn of the event loop in which `call` is made. */
function timeTurns(count, call) {
  return new Promise((resolve) => {
    const start = performance.now();
    let made = 0;
    (function turn() {
      call(made);
      if (++made < count) setImmediate(turn);
      else resolve(((performance.now() - start) * 1e6) / count);
    })();
  });
}

const JOBS = {
  fill: () => store.fill(keys.map((key, index) => [key, values[index]])),
  getEachTurn: (count) => timeTurns(count, getHot),

  getInLoop(count) {
    const start = performance.now();
    for (let call = 0; call < count; call++) getHot(call);
    return ((performance.now() - start) * 1e6) / count;
  },

  async setEachTurn(count) {
    let last;
    const ns = await timeTurns(count, () => (last = set()));
    deepStrictEqual({ ...store.get(keys[last]) }, values[last]);
    return ns;
  },

  /** A write's time includes its wait for the lock, so the longest write bounds the longest wait. */
  async mix(count, writeShare) {
    let longestMs = 0;
    await timeTurns(count, (call) => {
      if (random() >= writeShare) return getHot(call);
      const start = performance.now();
      set();
      longestMs = Math.max(longestMs, performance.now() - start);
    });
    return longestMs;
  },

  /** A server: a request in each turn, for keys whose popularity is skewed alike in all processes. */
  serve(count) {
    const requests = zipf(keys.length / 10, count, 1 + Math.floor(1e6 * random()));
    return timeTurns(count, (call) => (random() < WRITE_SHARE ? set : get)(requests[call]));
  },

  close: () => store.close(),
};

process.on('message', async ([job, ...args]) => {
  const result = await JOBS[job](...args);
  process.send(typeof result === 'number' ? result : 0);
});
process.on('disconnect', () => process.exit());
process.send(0);
