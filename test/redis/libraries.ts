// The client libraries that the tier drives, by their names in package.json.

import { once } from 'node:events';
import { createRequire } from 'node:module';
import { volume } from '../support/volume.ts';

export const LIBRARIES = ['redis', 'ioredis', ...volume([], ['iovalkey', 'redis5', 'ioredis6'])];

/** Each takes a good part of a second to load, so only those that a run uses are. */
export const load = createRequire(import.meta.url);

const host = '127.0.0.1';

/**
 * A connected client. `address` has the `port` of one server, the `ports` of a cluster, or the port
 * of a `sentinel`.
 */
export async function connect(address, library = 'redis', options = {}) {
  const isIoredis = library.startsWith('io');
  const client = (isIoredis ? newIoredis : newNodeRedis)(load(library), address, options);
  client.on('error', () => {});
  if (!isIoredis) await client.connect();
  else if (!options.lazyConnect) await once(client, 'ready');
  return client;
}

export const isOpen = (client) => client.isOpen ?? client.status !== 'end';

export function disconnect(client) {
  if (client.status !== undefined) client.disconnect();
  else if (client.isOpen) client.destroy();
}

function newNodeRedis({ createClient, createCluster }, { port, ports }, options) {
  const socketTo = (each) => ({ host, port: each, reconnectStrategy: 20 });
  if (ports === undefined) return createClient({ socket: socketTo(port), ...options });
  return createCluster({
    rootNodes: ports.map((each) => ({ ...options.defaults, socket: socketTo(each) })),
    ...options,
  });
}

function newIoredis({ default: Redis, Cluster }, { port, ports, sentinel }, options) {
  if (ports !== undefined)
    return new Cluster(
      ports.map((each) => ({ host, port: each })),
      options,
    );
  const where = sentinel ? { sentinels: [{ host, port: sentinel }], name: 'main' } : { host, port };
  return new Redis({ ...where, retryStrategy: () => 20, disconnectTimeout: 0, ...options });
}
