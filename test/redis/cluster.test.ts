import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { Keyspace } from '../../src/redis/server/keyspace.ts';
import { WRITE } from '../../src/redis/server/scripts/entries.ts';
import { SCAN } from '../../src/redis/server/scripts/walks.ts';
import { spreadTags } from '../../src/redis/server/spread.ts';
import { cacheError, captureWarnings } from '../support/cache.ts';
import { eventually } from '../support/eventually.ts';
import { stopTime } from '../support/stopped-time.ts';
import { isFullVolume, volume } from '../support/volume.ts';
import { DOCUMENTED_ACL } from './documented-acl.ts';
import { LIBRARIES } from './libraries.ts';
import { behind, clientOf, newFleet } from './nodes.ts';
import { beginMove, homeOf, isPromoted, quiesce } from './operations.ts';
import { lacksRedis, startCluster, startSentinel } from './servers.ts';

const unavailable = cacheError('ERR_CACHE_UNAVAILABLE');
const numbers = (length) => Array.from({ length }, (_, i) => i);

beforeEach(() => void captureWarnings());

describe.skipIf(lacksRedis)('on a cluster', () => {
  let cluster;
  beforeAll(async () => void (cluster = await startCluster()));
  afterAll(() => cluster.stop());

  /** A fleet of one shard, and the name of its stream. */
  function fleetOfOneShard(options) {
    const join = newFleet(cluster, { shards: 1, ...options });
    const layout = { keyPrefix: '', prefix: join.prefix, isCluster: true, shards: 1 };
    return { join, log: new Keyspace(layout).log(0) };
  }

  test.each([1, 3, 64, volume(100, 1024)])(
    'each of %i shards has its own range of slots',
    async (count) => {
      const slotOf = (tag) => cluster.nodes[0].send('CLUSTER', 'KEYSLOT', `p:{${tag}}:log`);
      const slots = await Promise.all(spreadTags('p', count).map(slotOf));
      expect(slots.map((slot) => Math.floor((slot * count) / 16_384))).toEqual(numbers(count));
    },
  );

  test('each number of shards is a cache of its own, on every master', async () => {
    const join = newFleet(cluster);
    const nodes = [await join(), await join({ shards: 16 }), await join({ shards: 3 })];
    for (const [i, { tier }] of nodes.entries()) await tier.setMany(numbers(60).map((n) => [n, i]));
    for (const node of cluster.nodes)
      expect(await node.send('KEYS', `${join.prefix}:{3-*}:e:*`)).not.toEqual([]);
    await nodes[1].tier.clear();
    for (const { local } of nodes) local.clear();
    expect(await Promise.all(nodes.map(({ tier }) => tier.get(7)))).toEqual([0, undefined, 2]);
  });

  describe.each(LIBRARIES)('with %s', (library) => {
    test("the client's keyPrefix is honoured, even with braces", async () => {
      const join = newFleet(cluster, { shards: 2 });
      for (const keyPrefix of ['a*:', '{a}:', 'a{']) {
        const { tier } = await join({ client: await clientOf(cluster, library, { keyPrefix }) });
        expect(await tier.keys()).toEqual([]);
        await tier.setMany(numbers(9).entries());
        expect(await tier.keys()).toEqual(numbers(9));
      }
      const client = await clientOf(cluster, library, { keyPrefix: 'a{}' });
      await expect(join({ client })).rejects.toEqual(cacheError('ERR_CACHE_OPTION', 'keyPrefix'));
    });

    test('while a slot is on two nodes, no scan reports success, and nothing is half done', async () => {
      // With less than the first pause left, a call is not retried. Time stands still for its answer.
      stopTime();
      const { join, log } = fleetOfOneShard({ library, timeout: 1 });
      const { tier, local } = await join();
      await tier.setMany(numbers(20).entries(), { tags: ['t'] });
      const { left, move, finish } = await beginMove(cluster.nodes, log);
      await move((await left()).filter((name) => /:n:1\d$/.test(name)));
      await tier.set(0, 'over', { tags: ['t'] });
      expect([await tier.increment(1), await tier.deleteMany([2, 2])]).toEqual([2, 1]);
      const scans = [tier.keys(), tier.deleteWhere({ tag: 't' }), tier.clear(), tier.delete(10)];
      const refusal = {
        status: 'rejected',
        reason: cacheError('ERR_CACHE_UNAVAILABLE', 'TRYAGAIN'),
      };
      expect(await Promise.allSettled(scans)).toEqual(scans.map(() => refusal));
      await finish();
      local.clear();
      expect(await tier.getMany([0, 1, 2, 10])).toEqual(['over', 2, undefined, 10]);
      expect(await tier.deleteWhere({ tag: 't' })).toBe(19);
    });

    test('the documented permissions do, even for a key that has been moved', async () => {
      const prefix = `pages:${library}`;
      const { join, log } = fleetOfOneShard({ prefix });
      const user = { username: 'app', password: 'secret' };
      for (const node of cluster.nodes)
        await node.send(
          'ACL',
          'SETUSER',
          'app',
          'reset',
          'on',
          '>secret',
          ...DOCUMENTED_ACL.cluster,
        );
      const client = await clientOf(cluster, library, { defaults: user, redisOptions: user });
      const { tier, local } = await join({ client });
      await tier.set('a', 1);
      const { left, move, finish } = await beginMove(cluster.nodes, log);
      onTestFinished(finish);
      await move(await left());
      local.clear();
      expect(await tier.increment('a')).toBe(2);
    });

    test('calls wait for a slot that is being moved, and keep their order', async () => {
      const { join, log } = fleetOfOneShard({ library });
      const { tier } = await join();
      await tier.set('old', 1);
      const { from, finish } = await beginMove(cluster.nodes, log);
      await from.send('CONFIG', 'RESETSTAT');
      const calls = [tier.set('a', 1), tier.increment('a', 2)];
      await eventually(async () =>
        expect(await from.info('errorstat_TRYAGAIN')).toMatch(/=([5-9]|\d\d)/),
      );
      await finish();
      calls.push(tier.increment('a', 4), tier.get('a'));
      expect(await Promise.all(calls)).toEqual([undefined, 3, 7, 7]);
    });
  });

  test('TRYAGAIN is retried only within the timeout, and is then known to have changed nothing', async () => {
    const { pass } = stopTime();
    const { join, log } = fleetOfOneShard({ timeout: '1m' });
    let tries = 0;
    const client = behind(await clientOf(cluster), (script, send) =>
      send().finally(() => script === WRITE && ++tries === 3 && pass(59_999)),
    );
    const { tier } = await join({ client });
    const { finish } = await beginMove(cluster.nodes, log);
    onTestFinished(finish);
    await expect(tier.set('a', 1)).rejects.toEqual(cacheError('ERR_CACHE_UNAVAILABLE', 'TRYAGAIN'));
    expect(tries).toBe(3);
  });

  test.each([
    ['clear', (tier) => tier.clear()],
    ['deleteWhere', (tier) => tier.deleteWhere({ tag: 't' })],
  ])('%s misses nothing if the slot is moved between two of its pages', async (_, remove) => {
    const { join, log } = fleetOfOneShard();
    let scans = 0;
    const client = behind(await clientOf(cluster), async (script, send) => {
      if (script === SCAN && ++scans === 2) await (await beginMove(cluster.nodes, log)).finish();
      return send();
    });
    const { tier } = await join({ client, cache: { maxEntries: 1 } });
    await tier.setMany(numbers(1500).entries(), { tags: ['t'] });
    await remove(tier);
    expect([scans > 2, await tier.keys()]).toEqual([true, []]);
  });

  /** A node, and enough keys to reach every shard. Time is stopped. */
  async function impatientNode() {
    const { during } = stopTime();
    const { tier, client } = await newFleet(cluster, { timeout: 500 })();
    return { tier, client, keys: numbers(100), during };
  }

  test('a batch that reaches only some shards is in doubt', async () => {
    const { tier, keys, during } = await impatientNode();
    cluster.nodes[0].signal('SIGSTOP');
    onTestFinished(() => void cluster.nodes[0].signal('SIGCONT'));
    const writing = tier.setMany(keys.entries());
    // The timeout starts to run once a sound shard has answered.
    await Promise.any(keys.map((key) => tier.has(key)));
    await expect(during(writing)).rejects.toEqual(cacheError('ERR_CACHE_OUTCOME_UNKNOWN'));
    const outcomes = await Promise.allSettled(keys.map((key) => tier.get(key)));
    expect(new Set(outcomes.map(({ status }) => status)).size).toBe(2);
    cluster.nodes[0].signal('SIGCONT');
    await during(eventually(async () => expect(await tier.getMany(keys)).toEqual(keys)));
  });

  test('calls to a dead node fail at once after the first, and resume when it is back', async () => {
    const { tier, client, keys, during } = await impatientNode();
    await tier.flush();
    await sleep(100);
    await cluster.nodes[0].kill();
    await eventually(() =>
      expect(client.masters.map((node) => node.client?.isReady)).toContain(false),
    );
    await expect(during(tier.getMany(keys))).rejects.toEqual(unavailable);
    await expect(tier.setMany(keys.entries())).rejects.toEqual(
      cacheError('ERR_CACHE_UNAVAILABLE', 'stopped answering'),
    );
    await cluster.nodes[0].start();
    await during(eventually(() => tier.setMany(keys.entries())));
    expect(await tier.getMany(keys)).toEqual(keys);
  });
});

test.skipIf(lacksRedis || !isFullVolume)('64 shards give eight masters a like share', async () => {
  const cluster = await startCluster({ masters: 8 });
  onTestFinished(() => cluster.stop());
  await (await newFleet(cluster, { shards: 64 })()).tier.setMany(numbers(8000).entries());
  for (const node of cluster.nodes)
    expect(Math.abs((await node.send('DBSIZE')) - 1000)).toBeLessThan(150);
});

test('the tags of shards never change', () => {
  expect(spreadTags('pages', 3)).toEqual(['3-9077g7', '3-9077gd', '3-9077g8']);
});

describe.skipIf(lacksRedis || !isFullVolume)('after a failover', () => {
  async function everyNodeResumes(server, libraries, failOver) {
    const join = newFleet(server, { timeout: '1s' });
    const nodes = await Promise.all(libraries.map((library) => join({ library })));
    const keys = numbers(100);
    for (const { tier } of nodes) await eventually(() => tier.setMany(keys.entries()));
    await failOver(join.prefix);
    for (const [i, { tier }] of nodes.entries()) {
      const values = keys.map(() => i);
      await eventually(() => tier.setMany(values.entries()));
      for (const other of nodes)
        await eventually(async () => expect(await other.tier.getMany(keys)).toEqual(values));
    }
  }

  test.each(['SIGKILL', 'SIGSTOP'])(
    'from a master that got %s, every client resumes',
    async (signal) => {
      const cluster = await startCluster({ hasReplicas: true });
      onTestFinished(() => cluster.stop());
      await everyNodeResumes(cluster, LIBRARIES, async (prefix) => {
        const { master } = await homeOf(cluster.nodes, `${prefix}:{0}:log`);
        const replica = await quiesce(cluster.nodes, master);
        master.signal(signal);
        await isPromoted(replica);
      });
    },
  );

  test('by Sentinel, every client resumes', async () => {
    const servers = await startSentinel();
    onTestFinished(() => servers.stop());
    await everyNodeResumes(servers, ['ioredis', 'ioredis6', 'iovalkey'], async () => {
      await servers.nodes[0].kill();
      await isPromoted(servers.nodes[1]);
    });
  });
});
