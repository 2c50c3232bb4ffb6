import assert from 'node:assert/strict';
import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { eventually } from '../support/eventually.ts';
import { connect, disconnect } from './libraries.ts';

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
  // A sentinel needs a file to keep its state in.
  const config = join(directory, 'redis.conf');
  writeFileSync(config, 'repl-diskless-sync-delay 0\n');
  const args = [config, '--bind', '127.0.0.1', '--port', port, '--dir', directory, ...flags];
  if (!flags.includes('--sentinel')) args.push('--save', '');
  const cli = (...words) =>
    execFileSync('redis-cli', ['-p', port, ...words], { encoding: 'utf8', stdio: 'pipe' }).trim();
  let child, admin;
  /** Like `cli`, without a process for each command. */
  async function send(...words) {
    // A sentinel cuts the connections of a server whose role it changes.
    if (admin.status === 'end') await admin.connect();
    return admin.call(...words);
  }
  async function start() {
    child = spawn('redis-server', args, { stdio: 'ignore' });
    await once(child, 'spawn');
    // Without timers of its own, which a test may have stopped.
    const options = { lazyConnect: true, enableReadyCheck: false, retryStrategy: null };
    admin = await connect({ port }, 'ioredis', options);
    await eventually(() => send('PING'));
  }
  async function kill() {
    disconnect(admin);
    if (child.kill('SIGKILL')) await once(child, 'exit');
  }
  await start();
  return {
    port,
    cli,
    send,
    start,
    kill,
    signal: (name) => child.kill(name),
    /** One field of `INFO`. */
    info: async (name) => new RegExp(`^${name}:(.*)`, 'm').exec(await send('INFO', 'all'))?.[1],
    connect: (library, options) => connect({ port }, library, options),
    stop: () => kill().then(() => rmSync(directory, { recursive: true })),
  };
}

/** A real Redis Cluster. Its `nodes` are the masters, and then a replica for each if it has any. */
export async function startCluster({ masters = 3, hasReplicas = false } = {}) {
  const nodes = [];
  // Only a cluster that can fail over needs to give up on a node soon.
  const flags = [
    '--cluster-enabled',
    'yes',
    '--cluster-node-timeout',
    hasReplicas ? 2000 : 600_000,
  ];
  for (let i = 0; i < (hasReplicas ? 2 : 1) * masters; i++) {
    const busPort = await freePort();
    const node = await startRedis(...flags, '--cluster-port', busPort);
    const [from, to] = [i, i + 1].map((each) => Math.round((each * 16_384) / masters));
    if (i < masters) await node.send('CLUSTER', 'ADDSLOTSRANGE', from, to - 1);
    await node.send('CLUSTER', 'SET-CONFIG-EPOCH', i + 1);
    for (const other of nodes) await other.send('CLUSTER', 'MEET', '127.0.0.1', node.port, busPort);
    nodes.push({ ...node, id: await node.send('CLUSTER', 'MYID') });
  }
  for (const [i, replica] of nodes.slice(masters).entries())
    await eventually(() => replica.send('CLUSTER', 'REPLICATE', nodes[i].id));
  for (const replica of nodes.slice(masters)) await isReplicating(replica);
  for (const node of nodes) {
    await eventually(async () => {
      assert.match(await node.send('CLUSTER', 'INFO'), /state:ok/);
      const replicas = (await node.send('CLUSTER', 'NODES')).match(/slave/g) ?? [];
      assert.equal(replicas.length, nodes.length - masters);
    });
  }
  const ports = nodes.map(({ port }) => port);
  return {
    nodes,
    ports,
    connect: (library, options) => connect({ ports }, library, options),
    stop: () => Promise.all(nodes.map((node) => node.stop())),
  };
}

/** A master and a replica, which are its `nodes`, and a sentinel. Only ioredis can connect. */
export async function startSentinel() {
  const master = await startRedis();
  const replica = await startRedis('--replicaof', '127.0.0.1', master.port);
  await isReplicating(replica);
  const sentinel = await startRedis('--sentinel');
  await sentinel.send('SENTINEL', 'MONITOR', 'main', '127.0.0.1', master.port, 1);
  await sentinel.send('SENTINEL', 'SET', 'main', 'down-after-milliseconds', 2000);
  await eventually(async () => {
    assert.match(String(await sentinel.send('SENTINEL', 'REPLICAS', 'main')), /link-status,ok/);
  });
  return {
    nodes: [master, replica],
    connect: (library = 'ioredis', options) =>
      connect({ sentinel: sentinel.port }, library, options),
    stop: () => Promise.all([master, replica, sentinel].map((node) => node.stop())),
  };
}

/** Resolves once `replica` follows its master. */
export function isReplicating(replica) {
  return eventually(async () => assert.equal(await replica.info('master_link_status'), 'up'));
}
