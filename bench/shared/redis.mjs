import { spawn, spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { createClient, RESP_TYPES } from 'redis';
import { packr } from '../race/packr.mjs';
import { inScratchDirectory } from '../scratch.mjs';
import { withChild } from './child.mjs';

/** Redis holds bytes, so its users pick an encoding. Both take part, and the faster one counts. */
const ENCODINGS = {
  json: (client) => ({
    get: (key) => client.get(key).then(JSON.parse),
    set: (key, value) => client.set(key, JSON.stringify(value)),
  }),
  msgpack(client) {
    const binary = client.withTypeMapping({ [RESP_TYPES.BLOB_STRING]: Buffer });
    return {
      get: (key) => binary.get(key).then((bytes) => packr.unpack(bytes)),
      set: (key, value) => binary.set(key, packr.pack(value)),
    };
  },
};

/** The version of the redis-server on the path, or `undefined` if there is none. */
export function redisVersion() {
  return spawnSync('redis-server', ['--version'], { encoding: 'utf8' }).stdout?.match(
    /v=(\S+)/,
  )?.[1];
}

function startServer(directory, path, durable) {
  // With everysec, Redis too answers a write once the operating system has it.
  const log = ['--appendonly', durable ? 'yes' : 'no', '--appendfsync', 'everysec', '--save', ''];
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
export function withRedisServer({ durable }, work) {
  return inScratchDirectory((directory) => {
    const path = join(directory, 'redis.sock');
    const { server, ready } = startServer(directory, path, durable);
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

/** Calls `work(store)` with node-redis connected to a new, empty server. */
export function withRedis({ encoding, durable }, work) {
  return withRedisServer({ durable }, async (connect) =>
    work(ENCODINGS[encoding](await connect())),
  );
}
