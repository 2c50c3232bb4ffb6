// A client that keeps a slow API's answers within a disk budget. This script serves the API on loopback.

import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Cache } from 'aof-cache';

let requests = 0;
let isDown = false;
const server = createServer((request, response) => {
  requests++;
  const answer = { path: request.url, name: 'Ada', history: 'x'.repeat(100_000) };
  if (isDown) response.writeHead(503).end();
  else setTimeout(() => response.end(JSON.stringify(answer)), 200);
});
await once(server.listen(0, '127.0.0.1'), 'listening');

async function request(path) {
  const response = await fetch(`http://127.0.0.1:${server.address().port}${path}`);
  if (!response.ok) throw new Error(`The API answered ${response.status}.`);
  return response.json();
}

/** What a program does as it starts. An answer is used for `freshFor`, and for a week if the API fails. */
function connect(directory, freshFor = '5m') {
  const cache = Cache.openSync(directory, { shared: true, maxDiskBytes: '10MB' });
  cache.on('error', (error) => console.log(`A reload failed: ${error.message}`));
  const options = {
    name: 'api',
    ttl: '7d',
    refreshAfter: freshFor,
    refresh: 'wait',
    timeout: '30s',
  };
  return { cache, get: cache.memoize(request, options) };
}

const directory = await mkdtemp(join(tmpdir(), 'aof-cache-'));
let { cache, get } = connect(directory);
try {
  await Promise.all(Array.from({ length: 20 }, () => get('/users/1')));
  console.log(`20 callers at once: ${requests} request`);

  await cache.close();
  ({ cache, get } = connect(directory));
  await get('/users/1');
  console.log(`In all, after a restart: ${requests} request`);

  await cache.close();
  ({ cache, get } = connect(directory, 0));
  isDown = true;
  console.log(`While the API is down: ${(await get('/users/1')).name}`);

  isDown = false;
  await Promise.all(Array.from({ length: 200 }, (_, id) => get(`/users/${id}`)));
  const { entries, diskBytes } = cache.stats();
  console.log(`Of 20 MB of answers, ${entries} are kept in ${(diskBytes / 1e6).toFixed(1)} MB`);
} finally {
  await cache.close();
  server.close();
  server.closeAllConnections();
  await rm(directory, { recursive: true });
}
