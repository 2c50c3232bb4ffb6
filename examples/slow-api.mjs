// Puts a cache in front of a slow HTTP API, which this script serves on loopback.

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
  if (isDown) response.writeHead(503).end();
  else setTimeout(() => response.end(JSON.stringify({ path: request.url, name: 'Ada' })), 200);
});
await once(server.listen(0, '127.0.0.1'), 'listening');

async function load({ key, signal }) {
  const response = await fetch(`http://127.0.0.1:${server.address().port}${key}`, { signal });
  if (!response.ok) throw new Error(`The API answered ${response.status}.`);
  return response.json();
}

const directory = await mkdtemp(join(tmpdir(), 'aof-cache-'));
let cache = await Cache.open(directory, { ttl: '1h' });
const get = (path, options) => cache.fetch(path, load, { refreshAfter: '5m', ...options });

try {
  await Promise.all(Array.from({ length: 20 }, () => get('/users/1')));
  console.log(`20 callers at once: ${requests} request`);

  await cache.close();
  cache = await Cache.open(directory, { ttl: '1h' });
  await get('/users/1');
  console.log(`In all, after a restart: ${requests} request`);

  const impatient = await get('/users/2', { timeout: '20ms' }).catch((error) => error);
  console.log(`A caller with 20 ms to spare: ${impatient.code}`);

  isDown = true;
  const failure = new Promise((resolve) => cache.once('error', resolve));
  // With refreshAfter: 0 the stored value is stale at once, so this starts a refresh.
  const user = await get('/users/1', { refreshAfter: 0 });
  console.log(`While the API is down: ${user.name}`);
  console.log(`The refresh failed in the background: ${(await failure).message}`);
} finally {
  await cache.close();
  server.close();
  server.closeAllConnections();
  await rm(directory, { recursive: true });
}
