import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createClient, createCluster } from 'redis';
import { eventually } from '../support/eventually.ts';

/** Whether to skip the tests that need Redis. In CI they run regardless, and so fail without it. */
export const lacksRedis = !process.env.CI && spawnSync('redis-server', ['-v']).error !== undefined;

if (lacksRedis) console.warn('Skipping the Redis tests: redis-server is not installed.');

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** A real redis-server on loopback, which saves only when told to. */
export async function startRedis(...flags) {
  const directory = mkdtempSync(join(tmpdir(), 'aof-redis-'));
  const port = await freePort();
  const args = ['--bind', '127.0.0.1', '--port', port, '--dir', directory, '--save', '', ...flags];
  const cli = (...words) =>
    execFileSync('redis-cli', ['-p', port, ...words], { encoding: 'utf8', stdio: 'pipe' }).trim();
  let child;
  async function start() {
    child = spawn('redis-server', args, { stdio: 'ignore' });
    await once(child, 'spawn');
    await eventually(() => cli('DBSIZE').match(/^\d+$/).length);
  }
  async function kill() {
    if (child.kill('SIGKILL')) await once(child, 'exit');
  }
  await start();
  return {
    port,
    cli,
    start,
    kill,
    signal: (name) => child.kill(name),
    connect: () => connected(createClient({ socket: socketTo(port), commandOptions })),
    stop: () => kill().then(() => rmSync(directory, { recursive: true })),
  };
}

/** A real Redis Cluster of three masters. */
export async function startCluster() {
  const nodes = [];
  for (let i = 0; i < 3; i++) {
    nodes.push(await startRedis('--cluster-enabled', 'yes', '--cluster-port', await freePort()));
  }
  nodes[0].cli(
    '--cluster',
    'create',
    ...nodes.map(({ port }) => `127.0.0.1:${port}`),
    '--cluster-yes',
  );
  for (const node of nodes) {
    // This takes seconds, too long to start a redis-cli for each look.
    const client = await node.connect();
    await eventually(async () => (await client.clusterInfo()).match(/state:ok/).length).finally(
      () => client.destroy(),
    );
  }
  const rootNodes = nodes.map(({ port }) => ({ socket: socketTo(port) }));
  return {
    nodes,
    connect: () => connected(createCluster({ rootNodes, commandOptions })),
    stop: () => Promise.all(nodes.map((node) => node.stop())),
  };
}

/** Without the client's own timeout, the only one is that which a test gives its node. */
const commandOptions = { timeout: undefined };

const socketTo = (port) => ({ host: '127.0.0.1', port, reconnectStrategy: 20 });

const connected = (client) => client.on('error', () => {}).connect();
