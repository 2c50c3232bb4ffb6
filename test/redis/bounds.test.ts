import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { DELETE, WRITE } from '../../src/redis/server/scripts/entries.ts';
import { CHANGES, SCAN } from '../../src/redis/server/scripts/walks.ts';
import { cacheError, captureWarnings } from '../support/cache.ts';
import { eventually } from '../support/eventually.ts';
import { stopTime } from '../support/stopped-time.ts';
import { volume } from '../support/volume.ts';
import { behind, clientOf, gateFor, newFleet } from './nodes.ts';
import { lacksRedis, startRedis } from './servers.ts';

const KIB = 1024;
const keysOf = (length, bytes = 0) => Array.from({ length }, (_, i) => `k${i}`.padEnd(bytes, '.'));
const bytesOf = (item) => [item].flat(Infinity).reduce((sum, word) => sum + (word?.length ?? 0), 0);

describe.skipIf(lacksRedis)('however much is stored,', () => {
  let server;
  beforeAll(async () => void (server = await startRedis()));
  afterAll(() => server.stop());
  beforeEach(async () => {
    captureWarnings();
    await server.send('FLUSHALL');
  });

  const streamBytes = ({ prefix }) =>
    server.send('MEMORY', 'USAGE', `${prefix}:{0}:log`, 'SAMPLES', 0);

  /** A node, and the most keys and bytes of its calls and their replies. */
  async function watchedNode(join, options) {
    const most = { keys: 0, sent: 0, received: 0 };
    const client = behind(await clientOf(server), async (_, send, words) => {
      const reply = await send();
      most.keys = Math.max(most.keys, Number(words[2]) - 1);
      most.sent = Math.max(most.sent, bytesOf(words));
      most.received = Math.max(most.received, bytesOf(reply));
      return reply;
    });
    return { ...(await join({ client, cache: { maxEntries: 10 }, ...options })), most };
  }

  test.each([
    ['batches', keysOf(100, 60)],
    ['long keys', keysOf(1, 6000)],
  ])('the stream keeps to its bytes under %s, and to half of them at least', async (_, keys) => {
    const history = volume(2000, 100_000);
    const join = newFleet(server, { history });
    const { tier } = await join();
    for (let sent = 0; sent < 3 * 80 * history; sent += 6000) await tier.deleteMany(keys);
    expect(await streamBytes(join)).toBeGreaterThan(40 * history);
    // The allocator rounds sizes up.
    expect(await streamBytes(join)).toBeLessThan(1.5 * 80 * history);
  });

  test('a full Redis removes in every way, and gets back the memory of the stream', async () => {
    const join = newFleet(server);
    const [{ tier }, other] = [await join(), await join()];
    await other.tier.setMany(
      keysOf(6).map((key) => [key, 1]),
      { tags: ['t'] },
    );
    await tier.deleteMany(keysOf(1000, 2000).slice(0, 500));
    const before = await streamBytes(join);
    await server.send('CONFIG', 'SET', 'maxmemory', 1);
    onTestFinished(() => server.send('CONFIG', 'SET', 'maxmemory', 0));
    await other.tier.flush();
    await expect(tier.set('a', 1)).rejects.toEqual(
      cacheError('ERR_CACHE_UNAVAILABLE', 'maxmemory'),
    );
    expect(await streamBytes(join)).toBeLessThan(before / 2);

    await tier.set('k0', 1, { ttl: 0 });
    expect([await tier.delete('k1'), await tier.expire('k2', '1h')]).toEqual([true, true]);
    expect(await tier.deleteWhere({ tag: 't', limit: 2 })).toBe(2);
    await other.tier.flush();
    expect([...other.local.keys()]).toEqual(['k4', 'k5']);
    await server.send('UNLINK', `${join.prefix}:{0}:log`);
    expect(await tier.keys()).toEqual(['k4', 'k5']);
    await tier.clear();
    expect([await tier.get('k4'), await server.send('DBSIZE')]).toEqual([undefined, 1]);
  });

  test.each([
    ['deleteWhere', (tier) => tier.deleteWhere({ prefix: 'k' })],
    ['clear', (tier) => tier.clear()],
  ])('%s works in pages', async (_, remove) => {
    const join = newFleet(server);
    const { tier, most } = await watchedNode(join);
    const fill = `for i = 1, ARGV[2] do redis.call('HSET', ARGV[1] .. i, 'n', 1, 'c', 1) end`;
    await server.send('EVAL', fill, 0, `${join.prefix}:{0}:e:s:k`, volume(2500, 400_000));
    await remove(tier);
    expect([await server.send('DBSIZE'), most.keys <= 2000]).toEqual([1, true]);
  });

  test('long keys, values and tags make pages short', async () => {
    const { tier, most } = await watchedNode(newFleet(server));
    const [longKeys, keys, long] = [keysOf(60, 20 * KIB), keysOf(12), 'x'.repeat(100 * KIB)];
    for (const key of longKeys) await tier.set(key, 1);
    for (const key of keys) await tier.set(key, long, { tags: [long] });
    expect((await tier.getMany([...keys, ...longKeys])).indexOf(undefined)).toBe(-1);
    expect(await tier.keys({ tag: long })).toEqual(keys.toSorted());
    expect(await tier.deleteWhere({})).toBe(72);
    expect(most.received).toBeLessThan(900 * KIB);
    expect(most.sent).toBeLessThan(1100 * KIB);
  });

  test('a batch beyond 8 MiB goes in pages, which later calls wait for', async () => {
    const { tier, most } = await watchedNode(newFleet(server));
    const large = Buffer.alloc(3 * KIB * KIB);
    const calls = [tier.setMany(keysOf(3).map((key) => [key, large])), tier.delete('k2')];
    expect(await Promise.all(calls)).toEqual([undefined, true]);
    expect([most.keys, await tier.keys()]).toEqual([2, ['k0', 'k1']]);
  });

  test('calls that follow a removal in pages, or a clear, come after it', async () => {
    const { tier } = await newFleet(server)();
    const keys = keysOf(2001);
    await Promise.all([tier.deleteMany(keys), tier.set(keys[2000], 1)]);
    expect(await tier.keys()).toEqual([keys[2000]]);
    const calls = [tier.clear(), tier.get(keys[2000]), tier.increment(keys[2000], 5)];
    expect(await Promise.all(calls)).toEqual([undefined, undefined, 5]);
    expect(await tier.get(keys[2000])).toBe(5);
  });

  test.each(['flush', 'close'])('%s waits for the last page of a change', async (method) => {
    const { tier } = await newFleet(server)();
    const keys = keysOf(8, 200 * KIB);
    await tier.set(keys.at(-1), 1);
    const deleting = tier.deleteMany(keys);
    await tier[method]();
    expect([await server.send('DBSIZE'), await deleting]).toEqual([1, 1]);
  });

  test.each([
    [DELETE, (tier) => tier.deleteMany(keysOf(2001))],
    [WRITE, (tier) => tier.setMany(keysOf(2).map((key) => [key, Buffer.alloc(5 * KIB * KIB)]))],
  ])('a change whose second page is refused is in doubt (%#)', async (paged, change) => {
    const client = behind(await clientOf(server), async (script, send) => {
      const reply = await send();
      if (script === paged) await server.send('CONFIG', 'SET', 'min-replicas-to-write', 1);
      return reply;
    });
    onTestFinished(() => server.send('CONFIG', 'SET', 'min-replicas-to-write', 0));
    const { tier } = await newFleet(server)({ client });
    await expect(change(tier)).rejects.toEqual(
      cacheError('ERR_CACHE_OUTCOME_UNKNOWN', 'NOREPLICAS'),
    );
  });

  test('a scan that keeps meeting another server fails', async () => {
    const client = behind(await clientOf(server), async (script, send) => {
      // A server that has been a replica has a new history.
      if (script === SCAN)
        for (const to of [
          ['127.0.0.1', 0],
          ['NO', 'ONE'],
        ])
          await server.send('REPLICAOF', ...to);
      return send();
    });
    const { tier } = await newFleet(server)({ client });
    await server.send('EVAL', `for i = 1, 2500 do redis.call('SET', i, 1) end`, 0);
    await expect(tier.clear()).rejects.toEqual(
      cacheError('ERR_CACHE_OUTCOME_UNKNOWN', 'changed its server'),
    );
  });

  test('a node that was away catches up in pages, and stays warm', async () => {
    const join = newFleet(server);
    const [away, writer] = [await join(), await join()];
    await away.tier.setMany(Object.entries({ kept: 1, changed: 1 }));
    await away.leave();
    await writer.tier.deleteMany([...keysOf(600, 2 * KIB), 'changed']);
    const { local, most } = await watchedNode(join, { directory: away.directory });
    expect([[...local.keys()], most.received < 550 * KIB]).toEqual([['kept'], true]);
  });

  test('a page that is late is not asked for again until it has come, and then a smaller one', async () => {
    const { during } = stopTime();
    const gate = gateFor(CHANGES);
    const asked = [];
    let [last, probes] = [Promise.resolve(), 0];
    // Replies keep their order, as on one connection.
    const client = behind(await clientOf(server), (script, send, words) => {
      if (script === CHANGES) asked.push(Number(words.at(-2)));
      else probes++;
      return (last = Promise.all([last, gate.relay(script, send)]).then(([, reply]) => reply));
    });
    const { tier } = await newFleet(server)({ client, timeout: 20 });
    await eventually(async () => expect(await server.info('pubsub_channels')).toBe('1'));
    await tier.flush();
    gate.shut();
    const before = asked.length;
    await during(tier.flush());
    await during(eventually(() => expect(probes).toBeGreaterThan(1)));
    expect(asked).toHaveLength(before + 1);
    gate.open();
    await during(eventually(() => expect(asked[before + 1]).toBe(asked[before] / 4)));
  });
});
