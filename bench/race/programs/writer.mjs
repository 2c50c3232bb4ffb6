// Fills a store and closes it. Given a number of `writes`, it overwrites entries instead, says when
// it has done so many, and goes on until it is killed.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { makeKey, makeValue } from '../../data.mjs';
import { loadContender } from '../contenders.mjs';
import { WRITES_PER_TURN } from '../write-cycle.mjs';

/** A prime, so that the overwrites visit every entry, out of order. */
const STRIDE = 7919;

const [name, directory, entries, writes] = process.argv.slice(2);
const capacity = Number(entries);

const contender = await loadContender(name);
const store = await contender.open({ capacity, directory, durability: 'interval' });
const forever = writes !== undefined;
const parent = process.ppid;
for (let done = 1; forever || done <= capacity; done++) {
  const index = forever ? (done * STRIDE) % capacity : done - 1;
  store.set(makeKey(index), makeValue(index));
  if (done === Number(writes)) console.log('busy');
  if (done % WRITES_PER_TURN !== 0) continue;
  // If the race is interrupted, nobody is left to kill it.
  if (process.ppid !== parent) process.exit(1);
  await store.endTurn?.();
  await nextTurn();
}
await store.flush();
await store.close();
