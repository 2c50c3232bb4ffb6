import { spawn, spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { createClient } from 'redis';
import { inScratchDirectory } from '../scratch.mjs';
import { withChild } from './child.mjs';

/** The version of the redis-server on the path, or `undefined` if there is none. */
export function redisVersion() {
  return spawnSync('redis-server', ['--version'], { encoding: 'utf8' }).stdout?.match(
    /v=(\S+)/,
  )?.[1];
}

function startServer(directory, path) {
  const log = ['--appendonly', 'no', '--save', ''];
  const args = ['--port', '0', '--unixsocket', path, '--dir', directory, ...log];
  const server = spawn('redis-server', args, { stdio: ['ignore', 'pipe', 'inherit'] });
  const ready = new Promise((resolve) => {
    createInterface({ input: server.stdout }).on('line', (line) => {
      if (/ready to accept connections/i.test(line)) resolve();
    });
  });
  return { server, ready };
}

/** Calls `work(connect)` with a new, empty server on a Unix socket, and closes the clients after. */
export function withRedisServer(work) {
  return inScratchDirectory((directory) => {
    const path = join(directory, 'redis.sock');
    const { server, ready } = startServer(directory, path);
    const clients = [];
    async function connect() {
      clients.push(await createClient({ socket: { path, reconnectStrategy: false } }).connect());
      return clients.at(-1);
    }
    return withChild(server, ready, () =>
      work(connect).finally(() => clients.forEach((client) => client.destroy())),
    );
  });
}
