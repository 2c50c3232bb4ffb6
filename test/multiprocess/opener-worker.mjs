// Holds the cache in the directory that it is given open, until it is terminated.
import { parentPort, workerData } from 'node:worker_threads';
import { openShared } from '../../src/multiprocess/index.ts';

await openShared(workerData);
parentPort.ref();
parentPort.postMessage('open');
