// Writes the files that the open workload starts from.
import { makeKey, makeValue } from '../../data.mjs';
import { loadContender } from '../contenders.mjs';

const [name, directory, entries] = process.argv.slice(2);
const capacity = Number(entries);

const contender = await loadContender(name);
const store = await contender.open({ capacity, directory, durability: 'interval' });
for (let index = 0; index < capacity; index++) store.set(makeKey(index), makeValue(index), index);
await store.close();
