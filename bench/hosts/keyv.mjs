// Keyv over each store. A `set` resolves once a kill could no longer undo it.
import { join } from 'node:path';
import { makeKeys, makeValues, seededRandom, shuffled } from '../data.mjs';
import { SUBJECT } from '../shared/stores.mjs';
import { inTurns } from './race.mjs';

const TTL_MS = 3_600_000;

/** Few, since keyv-file writes its whole file for each. */
const SINGLE_SETS = 200;

const hostOf = (keyv) => ({ keyv, close: () => keyv.disconnect() });

export const STORES = {
  async [SUBJECT](directory) {
    const { createKeyv } = await import('../../dist/keyv.mjs');
    return hostOf(createKeyv(directory));
  },

  async 'keyv-file'(directory) {
    const [{ Keyv }, { KeyvFile }] = await Promise.all([import('keyv'), import('keyv-file')]);
    // By default each `set` would also wait 100 ms for others to join it.
    const store = new KeyvFile({ filename: join(directory, 'cache.json'), writeDelay: 0 });
    return hostOf(new Keyv({ store }));
  },

  async '@resolid/keyv-sqlite'(directory) {
    const { createKeyv } = await import('@resolid/keyv-sqlite');
    return hostOf(createKeyv({ uri: join(directory, 'cache.sqlite'), enableWALMode: true }));
  },
};

let data;

function dataOf(entries) {
  if (data !== undefined) return data;
  const keys = makeKeys(entries);
  const order = shuffled(keys.keys(), seededRandom(1));
  return (data = { keys, values: makeValues(entries), order });
}

function sets({ keyv }, entries, count, width) {
  const { keys, values, order } = dataOf(entries);
  return inTurns(count, width, async (call) => {
    const index = order[call];
    if (!(await keyv.set(keys[index], values[index], TTL_MS))) throw new Error('A set failed.');
  });
}

function gets({ keyv }, entries, width) {
  const { keys, values, order } = dataOf(entries);
  return inTurns(5 * entries, width, async (call) => {
    const index = order[call % entries];
    const value = await keyv.get(keys[index]);
    if (value?.id !== values[index].id) throw new Error(`${keys[index]} is wrong.`);
  });
}

/** The first fills the store. */
export const JOBS = {
  'Keyv: set, 100 in a turn': (host, entries) => sets(host, entries, entries, 100),
  'Keyv: set, one in a turn': (host, entries) => sets(host, entries, SINGLE_SETS, 1),
  'Keyv: get that hits, 100 in a turn': (host, entries) => gets(host, entries, 100),
  'Keyv: get that hits, one in a turn': (host, entries) => gets(host, entries, 1),
};
