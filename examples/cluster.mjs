// Four cluster workers share one cache: one load serves them all, and no count is lost.

import cluster from 'node:cluster';
import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { openShared } from 'aof-cache/multiprocess';

async function work() {
  const cache = await openShared(process.env.CACHE_DIRECTORY, { maxEntries: 10_000 });
  await cache.fetch('config', async () => {
    await cache.increment('loads');
    return sleep(100, { theme: 'dark' });
  });
  for (let request = 0; request < 250; request++) await cache.increment('requests');
  // If this worker is the owner, another takes over.
  await cache.close();
  cluster.worker.disconnect();
}

async function supervise() {
  const directory = await mkdtemp(join(tmpdir(), 'aof-cache-'));
  const workers = [1, 2, 3, 4].map(() => cluster.fork({ CACHE_DIRECTORY: directory }));
  await Promise.all(workers.map((worker) => once(worker, 'exit')));

  const cache = await openShared(directory);
  const [requests, loads] = await cache.getMany(['requests', 'loads']);
  console.log(`${workers.length} workers counted ${requests} requests and made ${loads} load.`);
  await cache.close();
  await rm(directory, { recursive: true });
}

await (cluster.isPrimary ? supervise() : work());
