// Fills a cache in a child process, kills the child with SIGKILL, and shows what came back.

import { fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Cache } from 'aof-cache';

const USERS = 10_000;

async function fill(directory) {
  const cache = await Cache.open(directory);
  for (let id = 1; id <= USERS; id++) {
    cache.set(`user:${id}`, { id, name: `User ${id}`, roles: new Set(['reader']) });
  }
  cache.delete('user:2');
  await cache.flush();
  process.send(cache.size);
  // Still open, and waiting to be killed.
  process.on('message', () => {});
}

async function crashAndRecover() {
  const directory = await mkdtemp(join(tmpdir(), 'aof-cache-'));
  const child = fork(fileURLToPath(import.meta.url), [directory]);
  const [stored] = await once(child, 'message');
  console.log(`The child process stored ${stored} entries.`);

  child.kill('SIGKILL');
  await once(child, 'exit');
  console.log('It was killed with SIGKILL, and never closed its cache.');

  const cache = await Cache.open(directory);
  console.log(`Reopened: ${cache.size} entries came back.`);
  console.log('user:1 is', cache.get('user:1'));
  console.log('user:2 was deleted, and is', cache.get('user:2'));
  await cache.close();
  await rm(directory, { recursive: true });
}

await (process.argv[2] ? fill(process.argv[2]) : crashAndRecover());
