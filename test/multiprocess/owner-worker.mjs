// Owns the cache in the directory that it is given, until it is terminated.
import { parentPort, workerData } from 'node:worker_threads';
import { register } from 'tsx/esm/api';

register();
const { openShared } = await import('../../src/multiprocess/index.ts');

await openShared(workerData);
parentPort.ref();
parentPort.postMessage('open');
