// Writes to a cache until it is killed, and keeps a progress file up to date with blocking writes:
// how many operations it has begun, and how many the flush mode has promised.

import { openSync, writeSync } from 'node:fs';
import { setImmediate } from 'node:timers/promises';
import { applyOperation, STREAM_KEY, streamOf } from './sigkill-workload.mjs';

const { library, directory, progressPath, first, turnLength, options } = JSON.parse(
  process.argv[2],
);
const { Cache } = await import(library);
const progressFile = openSync(progressPath, 'r+');

function report(begun, promised) {
  writeSync(progressFile, Uint32Array.of(begun, promised), 0, 8, 0);
}

// An orphan would fill the disk.
process.stdin.on('end', () => process.exit(1)).resume();

writeSync(1, 'opening\n');
const cache = await Cache.open(directory, options);
cache.on('error', (error) => {
  console.error(error);
  process.exit(1);
});
void (async () => {
  for (;;) await cache.compact();
})();
void (async () => {
  for (let number = first; ; number++)
    await cache.setStream(STREAM_KEY, streamOf(number), { meta: number });
})();
writeSync(1, 'writing\n');

for (let done = first, promised = first; ;) {
  for (let left = turnLength; left > 0; left--) {
    report(done + 1, promised);
    applyOperation(cache, done++);
    if (options.flush !== 'interval') report(done, (promised = done));
  }
  await setImmediate();
  report(done, (promised = done));
}
