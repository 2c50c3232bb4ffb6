import { setImmediate as nextTurn } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

// Set here rather than on the command line, so that any benchmark runs under a plain `node`.
setFlagsFromString('--expose-gc');
const gc = runInNewContext('gc');

export async function collectGarbage() {
  gc();
  // Array buffers are swept concurrently; a second collection waits for that sweep to end.
  await nextTurn();
  gc();
}

/** Live heap plus array buffers, which lie outside the heap. */
export async function liveBytes() {
  await collectGarbage();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}
