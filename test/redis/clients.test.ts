import { once } from 'node:events';
import { connect as connectTo, createServer } from 'node:net';
import { join as joinPath } from 'node:path';
import { fileURLToPath } from 'node:url';
import { buildSync } from 'esbuild';
import {
  afterAll,
  beforeAll,
  beforeEach,
  describe,
  expect,
  onTestFinished,
  test,
  vi,
} from 'vitest';
import { Cache } from '../../src/index.ts';
import { withRedis } from '../../src/redis/index.ts';
import { CONTRACT } from '../support/async-cache-contract.ts';
import { cacheError, captureWarnings } from '../support/cache.ts';
import { temporaryDirectory } from '../support/directory.ts';
import { eventually } from '../support/eventually.ts';
import { startNode, startScript } from '../support/process.ts';
import { stopTime } from '../support/stopped-time.ts';
import { isFullVolume } from '../support/volume.ts';
import { connect, disconnect, LIBRARIES, load } from './libraries.ts';
import { behind, clientOf, newFleet } from './nodes.ts';
import { lacksRedis, startRedis } from './servers.ts';

const IOREDIS = LIBRARIES.filter((library) => library.startsWith('io'));

beforeEach(() => void captureWarnings());

test.each([
  [{}, {}, 'a Cache'],
  [new Cache(), {}, 'client'],
  [new Cache(), { prefix: '' }, 'prefix'],
  [new Cache(), { lease: Infinity }, 'lease'],
  [new Cache(), { ttl: 1 }, "'ttl'"],
  ...[0, 1.5, 1025, '4', Infinity].map((shards) => [new Cache(), { shards }, 'shards']),
])('bad arguments are refused by name (%#)', async (cache, options, named) => {
  await expect(withRedis(cache, {}, options)).rejects.toEqual(
    cacheError('ERR_CACHE_OPTION', named),
  );
});

const lazyIoredis = (options) => new (load('ioredis'))({ lazyConnect: true, ...options });

test.each([
  ['createClientPool', () => load('redis').createClientPool()],
  ['createSentinel', () => load('redis').createSentinel({ name: 'main', sentinelRootNodes: [] })],
  ['node-redis 4', () => load('redis4').createClient()],
  ['node-redis 4', () => load('redis4').createCluster({ rootNodes: [] })],
  ['a promise', () => Promise.resolve()],
  ["role: 'slave'", () => lazyIoredis({ role: 'slave' })],
  ['a mock', () => Object.assign(lazyIoredis(), { callBuffer: async () => null })],
  ['keyPrefix', () => lazyIoredis({ keyPrefix: Buffer.of(255) })],
])('a client that cannot work is refused by name: %s', async (named, make) => {
  await expect(withRedis(new Cache(), make())).rejects.toEqual(
    cacheError('ERR_CACHE_OPTION', named),
  );
});

describe.skipIf(lacksRedis)('with a real Redis', () => {
  let server;
  beforeAll(async () => void (server = await startRedis()));
  afterAll(() => server.stop());

  test.each(['redis', ...IOREDIS])(
    '%s keeps each keyPrefix apart, channels too',
    async (library) => {
      const join = newFleet(server);
      const joinAs = async (keyPrefix, each = library) =>
        join({ client: await clientOf(server, each, { keyPrefix }) });
      const [staging, other, twin] = [
        await joinAs('s*'),
        await joinAs('st'),
        await joinAs(Buffer.from('s*'), 'redis'),
      ];
      await staging.tier.set('a', 1);
      await other.tier.set('b', 2);
      expect([await other.tier.get('a'), await twin.tier.get('a')]).toEqual([undefined, 1]);
      expect(await server.send('EXISTS', `s*${join.prefix}:{0}:e:s:a`)).toBe(1);
      const log = `s*${join.prefix}:{0}:log`;
      await eventually(async () =>
        expect(await server.send('PUBSUB', 'NUMSUB', log)).toEqual([log, 2]),
      );
      await staging.tier.clear();
      expect(await other.tier.keys()).toEqual(['b']);
      for (const { tier } of [staging, twin]) await tier.close();
      await eventually(async () =>
        expect(await server.send('PUBSUB', 'NUMSUB', log)).toEqual([log, 0]),
      );
    },
  );

  describe.each(IOREDIS)('%s', (library) => {
    test.each([
      { lazyConnect: true, enableOfflineQueue: false },
      { stringNumbers: true, enableAutoPipelining: true, showFriendlyErrorStack: true },
    ])('works with %j', async (options) => {
      const { tier } = await newFleet(server)({ client: await clientOf(server, library, options) });
      for (const name of [
        'applies calls in the order in which they were made',
        'takes every form of lifetime',
        'answers queries',
        'wraps a function',
      ]) {
        await CONTRACT[name](tier);
        await tier.clear();
      }
    });

    test('does not repeat a write whose reply was lost', async () => {
      let isCutting = false;
      const proxy = createServer((near) => {
        const far = connectTo(server.port, '127.0.0.1');
        for (const [one, other] of [
          [near, far],
          [far, near],
        ])
          one.on('error', () => {}).on('close', () => other.destroy());
        near.pipe(far);
        far.on('data', (bytes) =>
          isCutting && bytes.includes('$2\r\n41')
            ? ((isCutting = false), far.destroy())
            : near.write(bytes),
        );
      }).listen(0, '127.0.0.1');
      await once(proxy, 'listening');
      const client = await connect(proxy.address(), library);
      onTestFinished(() => (disconnect(client), void proxy.close()));
      const { tier } = await newFleet(server)({ client });
      isCutting = true;
      await expect(tier.increment('n', 41)).rejects.toEqual(
        cacheError('ERR_CACHE_OUTCOME_UNKNOWN', 'lost'),
      );
      expect(await eventually(() => tier.get('n'))).toBe(41);
    });

    test('does not send a write later that timed out in its queue', async () => {
      const client = await clientOf(server, library, { retryStrategy: () => 3_600_000 });
      const join = newFleet(server);
      const { pass } = stopTime();
      const { tier } = await join({ client, timeout: 50 });
      await tier.flush();
      client.stream.destroy();
      const writing = tier.set('late', 1).catch((error) => error);
      pass(50);
      expect(await writing).toEqual(cacheError('ERR_CACHE_UNAVAILABLE', 'no answer'));
      await eventually(() => expect(client.status).toBe('reconnecting'));
      await client.connect();
      expect(await client.exists(`${join.prefix}:{0}:e:s:late`)).toBe(0);
    });

    test('lets a program exit that closes only its client', async () => {
      const source = `
        import { Cache } from 'aof-cache';
        import { withRedis } from 'aof-cache/redis';
        import Redis from '${library}';
        const client = new Redis(${server.port}, '127.0.0.1');
        const tier = await withRedis(new Cache(), client, { prefix: 'exit', timeout: '1h' });
        await tier.set('a', 1);
        while ((await client.pubsub('CHANNELS', 'exit:*')).length === 0);
        await client.quit();`;
      expect(await startScript(source).exited).toMatchObject({ code: 0 });
    });
  });

  test.each([{ clientSideCache: { maxEntries: 10 } }, { emitInvalidate: true }])(
    'with %o, no script makes many reads among many keys',
    async (options) => {
      const client = await clientOf(server, 'redis', { RESP: 3, ...options });
      const { tier } = await newFleet(server)({ client, cache: { maxEntries: 1 } });
      const keys = Array.from({ length: 500 }, (_, i) => `key${i}`);
      /** How often `work` has had Redis read a hash, and the most keys that it has given a script. */
      async function observe(work) {
        await server.send('CONFIG', 'RESETSTAT');
        const spy = vi.spyOn(client, 'sendCommand').mockClear();
        await work();
        const stats = await server.send('INFO', 'commandstats');
        const counts = [...stats.matchAll(/_(?:hmget|hget|hexists|pttl):calls=(\d+)/g)];
        const most = Math.max(...spy.mock.calls.map(([words]) => Number(words[2])));
        return { reads: counts.reduce((sum, [, calls]) => sum + Number(calls), 0), most };
      }
      const write = () =>
        tier.setMany(
          keys.map((key) => [key, 1]),
          { ttl: '1h', tags: ['t'] },
        );
      expect(await observe(write)).toEqual({ reads: 0, most: 501 });
      expect((await observe(() => tier.getMany(keys))).most).toBe(33);
      expect((await observe(() => tier.keys({ tag: 't' }))).most).toBe(33);
      expect(await observe(() => tier.deleteMany(keys))).toEqual({ reads: 0, most: 501 });
    },
  );

  test.each(Object.keys(CONTRACT))('ioredis with stringNumbers %s', async (name) => {
    const client = await clientOf(server, 'ioredis', { stringNumbers: true });
    await CONTRACT[name]((await newFleet(server)({ client })).tier);
  });

  test('a refusal is known as one whatever the class of its error is called', async () => {
    const client = behind(await clientOf(server), (_, send) =>
      send().catch(({ message }) => Promise.reject(new (class t extends Error {})(message))),
    );
    const { tier } = await newFleet(server)({ client });
    await server.send('CONFIG', 'SET', 'maxmemory', 1);
    onTestFinished(() => server.send('CONFIG', 'SET', 'maxmemory', 0));
    await expect(tier.set('a', 1)).rejects.toEqual(cacheError('ERR_CACHE_UNAVAILABLE', 'OOM'));
    expect(await tier.get('a')).toBeUndefined();
  });

  test.runIf(isFullVolume).each([
    ['redis', `await require('redis').createClient({ url }).connect()`],
    ['ioredis', `new (require('ioredis'))(url)`],
  ])('a program that is minified with %s tells a refusal from a doubt', async (_, client) => {
    const contents = `
      import { Cache } from './src/index.ts';
      import { withRedis } from './src/redis/index.ts';
      const url = 'redis://127.0.0.1:${server.port}';
      const tier = await withRedis(new Cache(), ${client}, { timeout: '1h' });
      console.log(await tier.set('a', 1).catch(({ code }) => code), await tier.delete('a'));
      process.exit();`;
    const outfile = joinPath(temporaryDirectory(), 'program.mjs');
    const resolveDir = fileURLToPath(new URL('../..', import.meta.url));
    const js = "const require = process.getBuiltinModule('module').createRequire(import.meta.url);";
    const options = { bundle: true, minify: true, platform: 'node', format: 'esm', banner: { js } };
    buildSync({ ...options, stdin: { contents, resolveDir }, outfile, logLevel: 'error' });
    await server.send('CONFIG', 'SET', 'maxmemory', 1);
    onTestFinished(() => server.send('CONFIG', 'SET', 'maxmemory', 0));
    expect(await startNode([outfile]).nextLine()).toBe('ERR_CACHE_UNAVAILABLE false');
  });
});
