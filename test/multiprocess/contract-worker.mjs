// Runs the contract's checks on request, each beside an opener in the main thread.
import { parentPort } from 'node:worker_threads';
import { openShared } from '../../src/multiprocess/index.ts';
import { CONTRACT } from '../support/async-cache-contract.ts';

process.removeAllListeners('warning');
parentPort.on('message', async ({ directory, name }) => {
  const cache = await openShared(directory, { timeout: '1h' });
  const error = await CONTRACT[name](cache).catch((thrown) => thrown);
  await cache.close();
  parentPort.postMessage(error?.stack ?? 'passed');
});
