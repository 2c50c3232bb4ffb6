import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, beforeEach, describe, expect, test, vi } from 'vitest';
import { withRedis } from '../../src/redis/index.ts';
import { Random } from '../simulator/random.ts';
import { CONTRACT, pendingLoader } from '../support/async-cache-contract.ts';
import { cacheError, captureWarnings } from '../support/cache.ts';
import { eventually } from '../support/eventually.ts';
import { stopTime } from '../support/stopped-time.ts';
import { inTurn, volume } from '../support/volume.ts';
import { isOpen, LIBRARIES } from './libraries.ts';
import { newFleet } from './nodes.ts';
import { lacksRedis, startCluster, startRedis, startSentinel } from './servers.ts';

beforeEach(() => void captureWarnings());

const MINUTE = 60_000;

/** Redis's clock cannot be moved, so this brings the end of the lease under a prefix nearer. */
const AGE_LEASES = `
  for _, key in ipairs(redis.call('KEYS', ARGV[1] .. '*')) do
    if redis.call('TYPE', key).ok == 'hash' and redis.call('HEXISTS', key, 'e') == 1 then
      redis.call('HINCRBY', key, 'e', -ARGV[2])
      redis.call('PEXPIRE', key, redis.call('PTTL', key) - ARGV[2])
      return 1
    end
  end
  return 0`;

describe
  .skipIf(lacksRedis)
  .each([
    ['one Redis', startRedis],
    ['a Redis Cluster', startCluster],
    ...volume([], [['Sentinel', startSentinel]]),
  ])('with %s', (_, start) => {
  let server;
  beforeAll(async () => void (server = await start()));
  afterAll(() => server.stop());

  const setups = [
    ...LIBRARIES.filter((library) => start !== startSentinel || library.startsWith('io')).map(
      (library) => ({ library }),
    ),
    { cache: { shared: true } },
    ...(start === startCluster ? [{ shards: 5 }] : []),
  ];

  describe.each(Object.keys(CONTRACT).map((name, turn) => [name, turn]))(
    'a node %s',
    (name, turn) => {
      test.each(inTurn(setups, turn))('given %j', async (setup) => {
        await CONTRACT[name]((await newFleet(server, setup)()).tier);
      });
    },
  );

  test('a copy keeps the remaining ttl and the tags, and serves without Redis', async () => {
    const join = newFleet(server);
    const [writer, reader] = [await join(), await join()];
    await writer.tier.set('a', { n: 1 }, { ttl: '1h', tags: ['t'] });
    await sleep(50);
    await reader.tier.flush();
    expect(await reader.tier.get('a')).toEqual({ n: 1 });
    expect(reader.local.remainingTtl('a')).toBeLessThanOrEqual(3_599_951);
    expect(reader.local.remainingTtl('a')).toBeGreaterThan(3_500_000);
    expect(reader.local.inspect('a').tags).toEqual(['t']);
    expect(await reader.tier.get('a')).toBe(reader.local.peek('a'));
  });

  test.each([
    ['set', (tier) => tier.set('a', 2), 2],
    ['increment', (tier) => tier.increment('a'), 2],
    ['delete', (tier) => tier.delete('a'), undefined],
    ['deleteWhere', (tier) => tier.deleteWhere({ prefix: 'a' }), undefined],
    ['expire', (tier) => tier.expire('a', 1), undefined],
    ['clear', (tier) => tier.clear(), undefined],
  ])('%s reaches the other nodes', async (_name, change, expected) => {
    const join = newFleet(server);
    const [writer, reader] = [await join(), await join({ library: 'ioredis' })];
    await reader.tier.set('a', 1);
    expect(reader.local.has('a')).toBe(true);
    await change(writer.tier);
    await eventually(async () => expect(await reader.tier.get('a')).toBe(expected));
  });

  test('nodes converge after racing writes', async () => {
    const join = newFleet(server);
    const nodes = [
      await join(),
      await join({ library: 'ioredis' }),
      await join({ cache: { shared: true } }),
    ];
    const keys = Array.from({ length: 8 }, (_key, i) => `k${i}`);
    async function race({ tier }, seed) {
      const random = new Random(seed);
      for (let i = 0; i < volume(30, 150); i++) {
        const key = random.pick(keys);
        const method = random.pick(['set', 'set', 'get', 'get', 'delete', 'increment', 'fetch']);
        await tier[method](key, { set: i, increment: 1, fetch: () => i }[method]);
      }
    }
    await Promise.all([...nodes, ...nodes].map(race));
    const truth = await (await join()).tier.getMany(keys);
    for (const { tier } of nodes) {
      await tier.flush();
      expect(await tier.getMany(keys)).toEqual(truth);
    }
  });

  test('one load serves the fleet, however many leases it lasts', async () => {
    const { pass } = stopTime();
    const join = newFleet(server, { lease: '1h', timeout: '1d' });
    const nodes = [await join(), await join(), await join()];
    const { started, finish, ...pending } = pendingLoader();
    const loader = vi.fn(pending.loader);
    const fetchOn = ({ tier }) => tier.fetch('a', loader, { timeout: '1d' });
    // A node's calls reach Redis in order, so this one's answer follows any claim or renewal.
    const roundTrip = () => Promise.all(nodes.map(({ tier }) => tier.has('a')));
    const fetches = nodes.map(fetchOn);
    await started;
    for (let step = 0; step < 7; step++) {
      const age = (each) => each.send('EVAL', AGE_LEASES, 0, join.prefix, 20 * MINUTE);
      const masters = start === startSentinel ? [server.nodes[0]] : (server.nodes ?? [server]);
      expect(await Promise.all(masters.map(age))).toContain(1);
      pass(20 * MINUTE);
      await roundTrip();
    }
    nodes.push(await join());
    fetches.push(fetchOn(nodes.at(-1)));
    await roundTrip();
    finish('loaded');
    const results = await Promise.all(fetches);
    expect([results, loader.mock.calls.length]).toEqual([nodes.map(() => 'loaded'), 1]);
  });

  test("another node's write wins over a load, and a failed load frees the key", async () => {
    const join = newFleet(server, { lease: '1h' });
    const [first, second] = [await join(), await join()];
    const { loader, started, finish } = pendingLoader();
    const fetching = first.tier.fetch('a', loader);
    await started;
    await second.tier.delete('a');
    finish('stale');
    expect([await fetching, await first.tier.get('a')]).toEqual(['stale', undefined]);
    await expect(first.tier.fetch('a', () => JSON.parse('{'))).rejects.toThrow(SyntaxError);
    expect(await second.tier.fetch('a', () => 'fresh')).toBe('fresh');
  });

  test('a node that restarts catches up, and stays warm', async () => {
    const join = newFleet(server);
    const [node, other] = [await join(), await join()];
    await node.tier.setMany(Object.entries({ kept: 1, changed: 1 }));
    await node.local.compact();
    await node.leave();
    await other.tier.set('changed', 2);
    expect([...(await join({ directory: node.directory })).local]).toEqual([['kept', 1]]);
  });

  test('a node drops its copies if the history has been trimmed, or was of another prefix', async () => {
    const join = newFleet(server, { history: 1 });
    const [node, other] = [await join(), await join()];
    await node.tier.set('a', 1);
    await node.leave();
    const keys = Array.from({ length: 100 }, (_key, i) => `key ${i}`);
    for (let batch = 0; batch < 5; batch++)
      await Promise.all(
        Array.from({ length: 4 }, () => other.tier.deleteMany(keys.map((key) => key.padEnd(500)))),
      );
    const back = await join({ directory: node.directory });
    expect([back.local.size, await back.tier.get('a'), back.local.size]).toEqual([0, 1, 1]);
    await back.leave();
    expect((await newFleet(server)({ directory: node.directory })).local.size).toBe(0);
  });

  test('prefixes and keys are plain text', async () => {
    const prefixes = ['p', 'p*', 'p?', '[p]', 'pp', '{p}', '%7Bp%7D', 'p:{0}:e:s', 'p\\'];
    const keys = ['*', '{', '{}', '{a}', '}', 'é'];
    const nodes = await Promise.all(prefixes.map((prefix) => newFleet(server, { prefix })()));
    for (const { tier } of nodes) await tier.setMany(keys.map((key) => [key, 1]));
    for (const { tier } of nodes) {
      expect(await tier.keys()).toEqual(keys.toSorted());
      await tier.clear();
      expect(await tier.keys()).toEqual([]);
    }
  });

  test('an idle entry stays in Redis, which must see each use', async () => {
    const { tier, local } = await newFleet(server)();
    await tier.set('a', 1, { idle: '1h' });
    await sleep(300);
    const usedAfter = Date.now();
    expect([await tier.get('a'), local.size]).toEqual([1, 0]);
    const left = await tier.remainingTtl('a');
    expect(Date.now() + left).toBeGreaterThanOrEqual(usedAfter + 60 * MINUTE);
  });

  test('numbers come back exactly', async () => {
    const { tier, local } = await newFleet(server)();
    const numbers = [-0, NaN, Infinity, -Infinity, 0.1, 2 ** 53, 5e-324, 1e308];
    await tier.setMany(numbers.entries());
    local.clear();
    expect(await tier.getMany(numbers.keys())).toEqual(numbers);
    expect([await tier.increment(4, 0.2), await tier.increment(7, 1e308)]).toEqual([
      0.1 + 0.2,
      Infinity,
    ]);
  });

  test('close leaves the client and the cache open', async () => {
    const { tier, local, client } = await newFleet(server)();
    await expect(withRedis(local, client)).rejects.toEqual(
      cacheError('ERR_CACHE_OPTION', 'already'),
    );
    await tier.close();
    expect([isOpen(client), local.set('a', 1).size]).toEqual([true, 1]);
  });
});
