// The fixture was made by version 1.0.0, and is never regenerated: what it kept in Redis (values are
// Latin-1), the log of a node that left before the last change, and the scripts that it sent.

import { copyFileSync, readFileSync } from 'node:fs';
import { join as joinPath } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { pendingLoader } from '../support/async-cache-contract.ts';
import { temporaryDirectory } from '../support/directory.ts';
import { eventually } from '../support/eventually.ts';
import { newFleet } from './nodes.ts';
import { lacksRedis, startRedis } from './servers.ts';

const fixture = (name) => new URL(`../fixtures/redis-1.0/${name}`, import.meta.url);
const [stored, scripts] = ['redis.json', 'scripts.json'].map((name) =>
  JSON.parse(readFileSync(fixture(name), 'utf8')),
);

describe.skipIf(lacksRedis)('beside version 1.0', () => {
  let server;
  beforeAll(async () => void (server = await startRedis()));
  afterAll(() => server.stop());

  /** The calls that a node of that version makes about the key `'k'`. */
  function oldNode(prefix) {
    const [log, entry] = [`${prefix}:{0}:log`, `${prefix}:{0}:e:s:k`];
    const run = (script, ...args) =>
      server.send('EVAL', script, 2, log, entry, 'old.0', 1e5, ...args);
    return {
      log,
      set: (n, lease = '', ids = '["s:k"]') => run(scripts.write, ids, lease, '', '', 'n', n, ''),
      get: async () => (await run(scripts.read, 1))[1][0][1],
      claim: async (lease) => (await run(scripts.claim, lease, 3_600_000, 0, ''))[2] === 1,
      release: (lease) => run(scripts.renew, lease, 0),
      changes: async () => (await run(scripts.changes, '-'))[1].map(([, fields]) => fields[3]),
    };
  }

  test.each([false, true])(
    'what it stored is read, and its node is warm (shared: %s)',
    async (shared) => {
      await server.send('FLUSHALL');
      for (const entry of stored.stream) await server.send('XADD', stored.log, ...entry);
      for (const [name, fields] of Object.entries(stored.hashes)) {
        for (const [field, value] of Object.entries(fields))
          await server.send('HSET', name, field, Buffer.from(value, 'latin1'));
      }
      const directory = temporaryDirectory();
      copyFileSync(fixture('cache.aof'), joinPath(directory, 'cache.aof'));
      const { tier, local } = await newFleet(server, { prefix: 'old{1}' })({
        directory,
        cache: { shared },
      });
      expect([local.has('text'), local.has('changed')]).toEqual([true, false]);
      local.clear();
      const tagged = [1.5, 7n, 'text', '\ud800', Buffer.of(255)];
      expect(await tier.keys({ tag: 'red' })).toEqual(tagged);
      const text = { a: [1, 2n], at: new Date(5), map: new Map([[1, Buffer.of(2)]]) };
      expect(await tier.getMany(tagged)).toEqual(['number key', -0, text, 'lone', null]);
      const others = await tier.getMany(['expiring', 'idle', 'loaded', 'changed']);
      expect([...others, await tier.increment('counter')]).toEqual([
        1,
        2,
        'by a loader',
        'after',
        4,
      ]);
    },
  );

  test('each reads the values of the other, and hears of its changes', async () => {
    const join = newFleet(server);
    const [{ tier }, old] = [await join(), oldNode(join.prefix)];
    await tier.set('k', 1, { cost: 5 });
    expect(await old.get()).toBe('1');
    await old.set(2);
    await eventually(async () => expect(await tier.get('k')).toBe(2));
    await tier.delete('k');
    await tier.clear();
    expect(await old.changes()).toEqual(['[]', '["s:k"]', '["s:k"]', '["s:k"]', '*']);
  });

  test('each waits for the load of the other, and a write of either wins over it', async () => {
    const join = newFleet(server, { lease: '1h' });
    const [{ tier }, old] = [await join(), oldNode(join.prefix)];
    expect(await old.claim('first')).toBe(true);
    const waiting = tier.fetch('k', () => 0);
    await tier.has('k');
    await old.set(1, 'first');
    expect(await waiting).toBe(1);

    expect(await old.claim('second')).toBe(true);
    await tier.delete('k');
    await old.set(2, 'second');
    const { loader, started, finish } = pendingLoader();
    const loading = tier.fetch('k', loader);
    await started;
    expect(await old.claim('third')).toBe(false);
    await old.set(3);
    finish(4);
    expect([await loading, await old.get()]).toEqual([4, '3']);
  });

  test('a lease of its own is not overdue because the one before it was', async () => {
    const join = newFleet(server, { lease: '1h' });
    const [{ tier }, old] = [await join(), oldNode(join.prefix)];
    await old.set(1);
    await old.claim('hung');
    await server.send('HSET', `${join.prefix}:{0}:e:s:k`, 'o', 'hung');
    await old.release('hung');
    expect(await old.claim('sound')).toBe(true);
    expect(await tier.fetch('k', () => 2, { refreshAfter: 0 })).toBe(1);
    await tier.flush();
    expect((await tier.stats()).loads).toBe(0);
  });

  test('its entries count towards the bound of the stream', async () => {
    const join = newFleet(server, { history: 1000 });
    const [{ tier }, old] = [await join(), oldNode(join.prefix)];
    for (let round = 0; round < 30; round++) {
      await old.set(1, '', JSON.stringify([`s:${'k'.repeat(10_000)}`]));
      await tier.set('k', 2);
    }
    expect(await server.send('MEMORY', 'USAGE', old.log, 'SAMPLES', 0)).toBeLessThan(120_000);
  });
});
