import { setTimeout as sleep } from 'node:timers/promises';
import { beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { READ } from '../../src/redis/server/scripts/entries.ts';
import { CHANGES } from '../../src/redis/server/scripts/walks.ts';
import { deferred } from '../../src/runtime/deferred.ts';
import { cacheError, captureWarnings } from '../support/cache.ts';
import { temporaryDirectory } from '../support/directory.ts';
import { eventually } from '../support/eventually.ts';
import { startScript } from '../support/process.ts';
import { stopTime } from '../support/stopped-time.ts';
import { isFullVolume, volume } from '../support/volume.ts';
import { behind, clientOf, gateFor, newFleet } from './nodes.ts';
import { lacksRedis, startRedis } from './servers.ts';

const unavailable = cacheError('ERR_CACHE_UNAVAILABLE');
const unknown = cacheError('ERR_CACHE_OUTCOME_UNKNOWN');

describe.skipIf(lacksRedis)('when', () => {
  let server;
  let warnings;
  beforeEach(async () => {
    warnings = captureWarnings();
    server = await startRedis();
    onTestFinished(() => server.stop());
  });

  /** Runs `body` in a node that is another process. */
  function startNode(prefix, directory, body, library = 'ioredis') {
    const clients = {
      ioredis: `new library.default(url)`,
      redis: `await library.createClient({ url, pingInterval: 3_600_000 }).connect()`,
    };
    const source = `
      import { Cache } from 'aof-cache';
      import { withRedis } from 'aof-cache/redis';
      import * as library from '${library}';
      const url = 'redis://127.0.0.1:${server.port}';
      const client = ${clients[library]};
      const options = { prefix: '${prefix}', lease: 500, timeout: '1h' };
      const tier = await withRedis(await Cache.open(process.argv[1]), client, options);
      ${body}`;
    return startScript(source, [directory]);
  }

  test('Redis is down, local hits last for maxStale, and all resumes by itself', async () => {
    const { during } = stopTime();
    const { tier, client } = await newFleet(server, { maxStale: '2s' })();
    await tier.set('a', 1);
    await tier.flush();
    await server.kill();
    await eventually(() => expect(client.isReady).toBe(false));
    await expect(tier.set('a', 2)).rejects.toEqual(unavailable);
    await expect(tier.get('b')).rejects.toEqual(unavailable);
    expect([await tier.get('a'), await tier.fetch('b', () => 'loaded')]).toEqual([1, 'loaded']);
    await during(eventually(() => expect(tier.get('a')).rejects.toEqual(unavailable)));
    expect(warnings).toEqual([unavailable]);

    await server.start();
    await during(eventually(() => tier.set('c', 3)));
    expect(await tier.getMany(['a', 'b', 'c'])).toEqual([undefined, undefined, 3]);
  });

  test('Redis accepts and never answers, waits are bounded and misses reach the loader', async () => {
    const { during } = stopTime();
    const { tier } = await newFleet(server, { timeout: 500 })();
    await tier.setMany(Object.entries({ a: 1, b: 1 }));
    server.signal('SIGSTOP');
    const [write, fetched] = [tier.set('a', 2), tier.fetch('c', () => 'loaded')];
    await expect(during(write)).rejects.toEqual(unknown);
    await expect(tier.set('b', 2)).rejects.toEqual(unavailable);
    expect([await during(fetched), await tier.get('b')]).toEqual(['loaded', 1]);
    server.signal('SIGCONT');
    await during(eventually(async () => expect(await tier.getMany(['a', 'b'])).toEqual([2, 1])));
  });

  test.each([
    ['deleteWhere', (tier) => tier.deleteWhere({})],
    ['clear', (tier) => tier.clear()],
  ])('Redis has only just come out of a stall, %s works', async (_, remove) => {
    const { pass } = stopTime();
    const { tier } = await newFleet(server, { timeout: 50 })();
    await tier.set('a', 1);
    server.signal('SIGSTOP');
    const reading = tier.get('b');
    pass(50);
    await expect(reading).rejects.toEqual(unavailable);
    server.signal('SIGCONT');
    await remove(tier);
    expect(await tier.keys()).toEqual([]);
  });

  test('Redis is full, writes are refused and deletes work', async () => {
    const { tier } = await newFleet(server)();
    await tier.set('a', 1);
    server.cli('CONFIG', 'SET', 'maxmemory', '1');
    await expect(tier.set('a', 2)).rejects.toEqual(cacheError('ERR_CACHE_UNAVAILABLE', 'OOM'));
    expect([await tier.get('a'), await tier.delete('a')]).toEqual([1, true]);
  });

  test('Redis has evicted an entry, deleteWhere still takes its copy, and spares a newer one', async () => {
    const join = newFleet(server);
    const gate = gateFor(CHANGES);
    const [{ tier }, other] = [await nodeBehind(join, gate.relay), await join()];
    onTestFinished(gate.open);
    await tier.setMany(Object.entries({ evicted: 1, retagged: 1 }), { tags: ['t'] });
    gate.shut();
    await server.send('UNLINK', `${join.prefix}:{0}:e:s:evicted`);
    await other.tier.set('retagged', 2);
    expect(await tier.deleteWhere({ tag: 't' })).toBe(0);
    expect([await tier.get('evicted'), await tier.keys()]).toEqual([undefined, ['retagged']]);
  });

  test('Redis has lost an entry whose copy is still on its way, deleteWhere keeps that out', async () => {
    const join = newFleet(server);
    await (await join()).tier.set('a', 1, { tags: ['t'] });
    const gate = gateFor(READ);
    const { tier } = await nodeBehind(join, gate.relay);
    onTestFinished(gate.open);
    gate.shut();
    const reading = tier.get('a');
    await gate.reached;
    await server.send('UNLINK', `${join.prefix}:{0}:e:s:a`);
    await tier.deleteWhere({ tag: 't' });
    gate.open();
    await reading;
    await tier.flush();
    expect(await tier.get('a')).toBeUndefined();
  });

  test('Redis restarts from an older snapshot, nodes drop what it has lost', async () => {
    const join = newFleet(server);
    const [first, second] = [await join(), await join()];
    await first.tier.set('a', 'saved');
    server.cli('SAVE');
    await second.tier.set('a', 'lost');
    await eventually(async () => expect(await first.tier.get('a')).toBe('lost'));
    await server.kill();
    await server.start();
    for (const { tier } of [first, second]) {
      await eventually(async () => expect(await tier.get('a')).toBe('saved'));
    }
  });

  test.each([
    ['loses the write, the copy goes', 'saved', []],
    ['keeps the write, the node stays warm', 'ahead', ['kept']],
  ])(
    'a node crashes with a copy that is ahead of the stream, and Redis %s',
    async (_, value, warm) => {
      const join = newFleet(server);
      const gate = gateFor(CHANGES);
      const { tier, local, directory } = await nodeBehind(join, gate.relay);
      onTestFinished(gate.open);
      await tier.setMany(Object.entries({ a: 'saved', kept: 1 }));
      await tier.flush();
      await server.send('SAVE');
      gate.shut();
      await tier.set('a', 'ahead');
      await local.close();
      gate.open();
      if (value === 'saved') await server.kill().then(server.start);
      const back = await join({ directory });
      expect([[...back.local.keys()], await back.tier.get('a')]).toEqual([warm, value]);
    },
  );

  test('a node starts while Redis is down, it serves nothing until it has caught up', async () => {
    const join = newFleet(server);
    const { tier, client, directory, leave } = await join();
    await tier.set('a', 1);
    await leave();
    server.cli('SAVE');
    await server.kill();
    // Until the client has noticed, a node rightly waits for an answer for as long as its timeout.
    await eventually(() => expect(client.isReady).toBe(false));
    const node = await join({ directory, client });
    await expect(node.tier.get('a')).rejects.toEqual(unavailable);
    await server.start();
    await eventually(() => node.tier.has('b'));
    await node.tier.flush();
    expect([...node.local]).toEqual([['a', 1]]);
  });

  test('a node is killed, it comes back warm and true', async () => {
    const join = newFleet(server);
    const directory = temporaryDirectory();
    const body = `await tier.setMany([['kept', 1], ['changed', 1]]); await tier.flush(); console.log()`;
    const doomed = startNode(join.prefix, directory, body);
    await doomed.nextLine();
    await doomed.kill();
    await (await join()).tier.set('changed', 2);
    const { tier, local } = await join({ directory });
    expect([[...local], await tier.get('changed')]).toEqual([[['kept', 1]], 2]);
  });

  test('a node is killed while it loads, its lease runs out', async () => {
    const join = newFleet(server);
    const body = `tier.fetch('a', () => new Promise(() => console.log()))`;
    const doomed = startNode(join.prefix, temporaryDirectory(), body);
    await doomed.nextLine();
    const fetching = (await join()).tier.fetch('a', () => 'mine');
    await doomed.kill();
    expect(await fetching).toBe('mine');
  });

  test.runIf(isFullVolume)('a program closes only its client, it exits', async () => {
    const body = `await tier.set('a', 1); await new Promise((go) => setTimeout(go, 500)); await client.close()`;
    expect(await startNode('p', temporaryDirectory(), body, 'redis').exited).toMatchObject({
      code: 0,
    });
  });

  test("the client's queue is full, a write is known not to have been made", async () => {
    const client = await clientOf(server, 'redis', { commandsQueueMaxLength: 20 });
    const { tier } = await newFleet(server)({ client });
    const writes = Array.from({ length: 21 }, (_, i) => tier.set(i, i).catch((error) => error));
    expect((await Promise.all(writes)).at(-1)).toEqual(unavailable);
    expect(await tier.getMany([0, 20])).toEqual([0, undefined]);
  });

  test('a batch is large, each entry of the stream stays small, and all of it is heard', async () => {
    const join = newFleet(server);
    const [writer, reader] = [await join(), await join()];
    const keys = Array.from({ length: volume(2001, 20_001) }, (_, i) => `line\n${i}`);
    await reader.tier.setMany(['kept', ...keys].map((key) => [key, 1]));
    expect(await writer.tier.deleteMany(keys)).toBe(keys.length);
    const last = server.cli('XREVRANGE', `${join.prefix}:{0}:log`, '+', '-', 'COUNT', '2');
    expect(last.length).toBeLessThan(4000);
    await reader.tier.flush();
    expect([...reader.local.keys()]).toEqual(['kept']);
  });

  const nodeBehind = async (join, relay) => join({ client: behind(await clientOf(server), relay) });

  test('a delete lands during a read from Redis, no stale copy is left', async () => {
    const join = newFleet(server);
    const other = await join();
    await other.tier.set('a', 1);
    const [answered, released] = [deferred(), deferred()];
    const { tier, local } = await nodeBehind(join, async (script, send) => {
      const reply = await send();
      if (script.includes('local entries')) await (answered.resolve(), released.promise);
      return reply;
    });
    const reading = tier.get('a');
    await answered.promise;
    await other.tier.delete('a');
    await tier.flush();
    released.resolve();
    expect([await reading, local.has('a'), await tier.get('a')]).toEqual([1, false, undefined]);
  });

  test.each([
    ['read', (tier) => tier.get('a')],
    ['write', (tier) => tier.set('a', 2)],
  ])('a %s overtakes a write, as after a redirect, no stale copy is left', async (_, overtake) => {
    const released = deferred();
    const { tier } = await nodeBehind(newFleet(server), async (script, send) => {
      if (script.includes('local count')) await released.promise;
      return send();
    });
    await tier.set('a', 1);
    const deleting = tier.delete('a');
    await overtake(tier);
    released.resolve();
    await deleting;
    await tier.flush();
    expect(await tier.get('a')).toBeUndefined();
  });

  test('Redis loses a write that its node has not yet met in the stream, the copy goes', async () => {
    const gate = deferred();
    let isGated = false;
    const { tier, client } = await nodeBehind(newFleet(server), async (script, send) => {
      if (isGated && script.includes("'XRANGE'")) await gate.promise;
      return send();
    });
    await tier.flush();
    server.cli('SAVE');
    isGated = true;
    await sleep(50);
    await tier.set('a', 'lost');
    await server.kill();
    await server.start();
    await eventually(() => client.ping());
    gate.resolve();
    await eventually(async () => expect(await tier.get('a')).toBeUndefined());
  });
});
