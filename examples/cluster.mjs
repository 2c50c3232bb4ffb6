// Four cluster workers share one cache: one load serves them all, and no count is lost.

import cluster from 'node:cluster';
import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Cache } from 'aof-cache';

async function work() {
  const cache = Cache.openSync(process.env.CACHE_DIRECTORY, { shared: true, maxEntries: 10_000 });
  await cache.fetch('config', async () => {
    cache.increment('loads');
    return sleep(100, { theme: 'dark' });
  });
  for (let request = 0; request < 250; request++) cache.increment('requests');
  await cache.close();
  cluster.worker.disconnect();
}

async function supervise() {
  const directory = await mkdtemp(join(tmpdir(), 'aof-cache-'));
  const workers = [1, 2, 3, 4].map(() => cluster.fork({ CACHE_DIRECTORY: directory }));
  await Promise.all(workers.map((worker) => once(worker, 'exit')));

  const cache = Cache.openSync(directory, { shared: true });
  const [requests, loads] = cache.getMany(['requests', 'loads']);
  console.log(`${workers.length} workers counted ${requests} requests and made ${loads} load.`);
  await cache.close();
  await rm(directory, { recursive: true });
}

await (cluster.isPrimary ? supervise() : work());
