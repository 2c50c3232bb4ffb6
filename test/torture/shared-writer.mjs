// Writes to a shared cache until it is killed. With blocking writes it keeps its lane's progress file
// up to date: the last step that has returned, how many increments have, and the sum that the last gave.

import { once } from 'node:events';
import { openSync, writeSync } from 'node:fs';
import { setImmediate } from 'node:timers/promises';
import { entryOf } from './shared-workload.mjs';
import { STREAM_KEY, streamOf } from './sigkill-workload.mjs';

const { library, directory, progressPath, lane, turnLength, method, options } = JSON.parse(
  process.argv[2],
);
const { Cache } = await import(library);
const progressFile = openSync(progressPath, 'r+');

// An orphan would fill the disk.
process.stdin.on('end', () => process.exit(1));

// The parent says + and -, so that the writers leave the processor to one that is starting.
let isResting = true;
process.stdin.on('data', (bytes) => (isResting = String(bytes).endsWith('-')));
const rest = () => (isResting ? once(process.stdin, 'data') : setImmediate());

writeSync(1, 'opening\n');
const cache = await Cache[method](directory, options);
cache.on('error', (error) => {
  console.error(error);
  process.exit(1);
});
if (lane === 0) {
  void (async () => {
    for (; ; await rest()) await cache.compact();
  })();
}
if (lane % 2 === 1) {
  void (async () => {
    for (let number = 0; ; await rest())
      await cache.setStream(STREAM_KEY, streamOf(++number), { meta: number });
  })();
}
writeSync(1, 'writing\n');

const progress = Uint32Array.of(cache.get(`steps ${lane}`) ?? 0, 0, 0);
for (; ; await rest()) {
  for (let left = turnLength; left > 0; left--) {
    const number = progress[0] + 1;
    cache.setMany([entryOf(lane, number), [`steps ${lane}`, number]]);
    progress[0] = number;
    writeSync(progressFile, progress, 0, progress.byteLength, 0);
    progress[2] = cache.increment('count');
    progress[1]++;
    writeSync(progressFile, progress, 0, progress.byteLength, 0);
  }
}
