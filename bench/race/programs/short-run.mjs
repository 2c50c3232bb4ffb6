// What a command-line tool does with its cache: open it, read 20 entries, write one and end.
import { buildKey, makeValue } from '../../data.mjs';
import { loadContender } from '../contenders.mjs';

const READS = 20;

const [name, directory, entries, seed] = process.argv.slice(2);
const capacity = Number(entries);
const pick = (step) => (Number(seed) + Math.floor((step * capacity) / (READS + 1))) % capacity;

const contender = await loadContender(name);
const store = await contender.open({ capacity, directory, durability: 'interval' });
for (let step = 0; step < READS; step++) {
  const index = pick(step);
  if (store.get(buildKey(index))?.email !== makeValue(index).email)
    throw new Error(`Entry ${index} is wrong.`);
}
store.set(buildKey(pick(READS)), makeValue(pick(READS)));
await store.endTurn?.();
await store.close();

// An `import` of node:fs would load its streams, which is not the contender's doing.
const { existsSync, readFileSync, writeSync } = process.getBuiltinModule('node:fs');
const linuxCount = (file, pattern) =>
  existsSync(file) ? Number(pattern.exec(readFileSync(file, 'latin1'))[1]) : undefined;
// On Linux, `maxRSS` starts from the size of the parent.
const peakKiB = linuxCount('/proc/self/status', /VmHWM:\s*(\d+)/) ?? process.resourceUsage().maxRSS;
const writtenBytes = linuxCount('/proc/self/io', /wchar: (\d+)/);
writeSync(1, JSON.stringify({ peakBytes: peakKiB * 1024, writtenBytes }));
