// Four nodes on a real cluster, through reshards, a failover and kills. Two share a directory.
//
// With RELEASE=path/to/dist, the other two run that build, and the fleet has the layout of 1.0.

import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { performance } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { Keyspace } from '../../src/redis/server/keyspace.ts';
import { beginMove, homeOf, isPromoted, mastersOf, quiesce } from '../redis/operations.ts';
import { isReplicating, startCluster } from '../redis/servers.ts';
import { Random } from '../simulator/random.ts';
import { buildDirectory } from '../support/built.ts';
import { eventually } from '../support/eventually.ts';
import { failure } from './failure.ts';
import { History } from './redis-history.ts';
import { Tally } from './tally.ts';

const release = process.env.RELEASE;
const OPTIONS = {
  prefix: 'p',
  maxStale: 500,
  lease: 1000,
  history: 2000,
  ...(release ? {} : { shards: 12 }),
};
const TAGS = 10;
/** Long, so that streams without a bound would grow by megabytes. */
const KEYS = Array.from({ length: 200 }, (_, i) => `${i}:`.padEnd(400, '.'));
const CALLS_BETWEEN_EVENTS = 1000;
/** What the keys may grow by, and all that Redis uses, in which buffers come and go. */
const SLACK_KIB = { keys: 256, used: 1536 };

const METHODS = Object.entries({
  get: 600,
  set: 220,
  fetch: 120,
  delete: 55,
  deleteWhere: 4,
  clear: 0.5,
}).map(([method, share]) => ({ method, weight: 2 * share }));

/** Runs a fleet for each of `count` seeds from `seed` on. */
export async function shakeFleets({ seed, count }) {
  const tally = new Tally();
  for (const end = seed + count; seed < end; seed++) {
    const cluster = await startCluster({ hasReplicas: true });
    const home = mkdtempSync(join(tmpdir(), 'aof-fleet-'));
    const nodes = [
      { library: 'redis', directory: 'a', release },
      { library: release ? 'redis' : 'ioredis', directory: 'b', release },
      { library: 'iovalkey', directory: 'c', cache: { shared: true } },
      { library: 'redis5', directory: release ? 'd' : 'c', cache: { shared: !release } },
    ].map((each, number) => {
      const directory = join(home, each.directory);
      return new Node(number, { ...each, directory, ports: cluster.ports, options: OPTIONS });
    });
    try {
      await shake(new Random(seed), cluster.nodes, nodes, tally);
    } catch (error) {
      throw failure('redis', seed, error);
    } finally {
      await Promise.all(nodes.map((node) => node.kill()));
      await cluster.stop();
      rmSync(home, { recursive: true });
    }
  }
  return tally;
}

async function shake(random, servers, nodes, tally) {
  await Promise.all(nodes.map((node) => node.start()));
  const traffic = new Traffic(tally);
  const callers = [...nodes, ...nodes].map((node) => traffic.run(node, random.fork()));
  const keyspace = new Keyspace({ ...OPTIONS, keyPrefix: '', isCluster: true });
  const anyLog = () => keyspace.log(random.pick(keyspace.shards));

  const events = {
    async reshard() {
      const { left, move, finish } = await beginMove(servers, anyLog(), (others) =>
        random.pick(others),
      );
      for (let step = 0, names; step < 6 && (names = await left()).length > 0; step++) {
        await move(
          Array.from({ length: 3 }, () => random.pick(names)).filter(
            (name, i, all) => all.indexOf(name) === i,
          ),
        );
        await sleep(random.below(500));
      }
      await finish();
    },
    async failover() {
      const { master } = await homeOf(servers, anyLog());
      const replica = await quiesce(servers, master);
      await master.kill();
      await isPromoted(replica);
      await master.start();
      await isReplicating(master);
    },
    async kill() {
      const node = random.pick(nodes);
      await node.kill();
      await traffic.pass(random.below(500));
      await node.start();
    },
    async stall() {
      const node = random.pick(nodes);
      node.signal('SIGSTOP');
      await sleep(random.below(1500));
      node.signal('SIGCONT');
    },
  };

  async function direct() {
    await traffic.pass(3 * CALLS_BETWEEN_EVENTS);
    const before = await memoryOf(servers);
    for (const name of [
      'reshard',
      'kill',
      'stall',
      'failover',
      'kill',
      'reshard',
      'kill',
      'stall',
      'reshard',
      'kill',
    ]) {
      await events[name]();
      tally.add('events', name);
      await traffic.pass(CALLS_BETWEEN_EVENTS);
    }
    for (const [kind, kib] of Object.entries(await memoryOf(servers))) {
      tally.add(`KiB in Redis, ${kind}`, 'before', before[kind]);
      tally.add(`KiB in Redis, ${kind}`, 'grown', kib - before[kind]);
      assert.ok(
        kib - before[kind] < SLACK_KIB[kind],
        `Redis grew from ${before[kind]} to ${kib} KiB.`,
      );
    }
  }
  await Promise.all([direct().finally(() => traffic.stop()), ...callers]);
  await eventually(async () => {
    const views = await Promise.all(
      nodes.map((node) => node.call({ method: 'getMany', key: KEYS })),
    );
    for (const { result, code } of views) assert.deepEqual(code ?? result, views[0].result);
  });
}

/** The memory of the masters, without the backlog for replicas, which fills up to a size of its own. */
async function memoryOf(servers) {
  const sum = `local bytes = 0
    for _, key in ipairs(redis.call('KEYS', '*')) do
      bytes = bytes + (redis.call('MEMORY', 'USAGE', key, 'SAMPLES', 0) or 0)
    end
    return bytes`;
  const bytes = { keys: 0, used: 0 };
  for (const master of await mastersOf(servers)) {
    bytes.keys += await master.send('EVAL', sum, 0);
    bytes.used +=
      (await master.info('used_memory')) - (await master.info('mem_total_replication_buffers'));
  }
  return { keys: bytes.keys >> 10, used: bytes.used >> 10 };
}

/** Random calls, each checked as it ends. */
class Traffic {
  #history = new History(OPTIONS.maxStale);
  #tally;
  #values = 0;
  #successes = 0;
  #isStopped = false;

  constructor(tally) {
    this.#tally = tally;
  }

  async run(node, random) {
    try {
      while (!this.#isStopped) {
        const index = random.below(KEYS.length);
        const { method } = random.weighted(METHODS);
        // The scans of 1.0 miss entries during a reshard, which no other node can make up for.
        if (node.setup.release && ['deleteWhere', 'clear'].includes(method)) continue;
        if (!(await this.#call(node, method, index))) await sleep(10);
      }
    } finally {
      this.stop();
    }
  }

  /** Resolves once `count` more calls have succeeded. */
  async pass(count) {
    const goal = this.#successes + count;
    await eventually(() =>
      assert.ok(this.#isStopped || this.#successes >= goal, 'The fleet is stuck.'),
    );
  }

  stop() {
    this.#isStopped = true;
  }

  async #call(node, method, index) {
    const writes = method === 'set' || method === 'fetch';
    const call = { node: node.number, method, key: index, start: performance.now() };
    if (writes) this.#history.beginWrite(Object.assign(call, { value: ++this.#values }));
    const message = { method, key: KEYS[index], value: call.value, tag: String(index % TAGS) };
    const { code, result, isLocal } = await node.call(message);
    this.#tally.add('outcomes', code ?? (isLocal ? 'local hit' : 'from Redis'));
    assert.match(code ?? 'killed', /^(killed|ERR_CACHE_(UNAVAILABLE|OUTCOME_UNKNOWN))$/);
    // A script of 1.0 can be refused halfway.
    call.wasRefused = code === 'ERR_CACHE_UNAVAILABLE' && !node.setup.release;
    if (code !== undefined) return false;
    call.end = performance.now();
    this.#successes++;
    if (method !== 'get' && method !== 'fetch') {
      const covers = { deleteWhere: (key) => key % TAGS === index % TAGS, clear: () => true }[
        method
      ];
      this.#history.noteChange(call, covers ? [...KEYS.keys()].filter(covers) : [index]);
    } else if (result !== undefined) this.#history.check(call, result);
    return true;
  }
}

/** A process of the fleet. */
class Node {
  #child;
  #pending = new Map();
  #calls = 0;
  #isUp = false;

  constructor(number, setup) {
    this.number = number;
    this.setup = setup;
  }

  async start() {
    const program = join(buildDirectory(), 'test/torture/redis-node.mjs');
    const options = { execArgv: ['--no-warnings'], serialization: 'advanced' };
    const child = (this.#child = fork(program, [JSON.stringify(this.setup)], options));
    child.on('error', () => undefined);
    child.on('exit', (status) => {
      this.#isUp = false;
      for (const end of this.#pending.values())
        end({ code: status === null ? 'killed' : 'crashed' });
    });
    const [first] = await Promise.race([once(child, 'message'), once(child, 'exit')]);
    assert.equal(first, 'ready');
    child.on('message', (reply) => this.#pending.get(reply.id)?.(reply));
    this.#isUp = true;
  }

  async call(message) {
    if (!this.#isUp) return { code: this.#child.exitCode === null ? 'killed' : 'crashed' };
    const id = this.#calls++;
    this.#child.send({ id, ...message });
    return new Promise((end) => this.#pending.set(id, end)).finally(() => this.#pending.delete(id));
  }

  signal(name) {
    this.#child.kill(name);
  }

  async kill() {
    if (this.#child?.kill('SIGKILL')) await once(this.#child, 'exit');
  }
}
