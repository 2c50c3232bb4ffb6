import { createCache } from 'cache-manager';
import { beforeAll, describe, expect, test, vi } from 'vitest';
import { createKeyv, KeyvAof } from '../../src/adapters/keyv.ts';
import { cacheError } from '../support/cache.ts';
import { HOUR, hoursLeft, TIERS } from './tiers.ts';

async function entriesOf(keyv) {
  const entries = [];
  for await (const entry of keyv.iterator()) entries.push(entry);
  return entries;
}

async function hoursLeftOfAll(cache) {
  return Promise.all([...(await cache.keys({}))].map((key) => hoursLeft(cache, key)));
}

describe.each([
  { version: 5, host: 'keyv', unserialized: { serialize: undefined, deserialize: undefined } },
  { version: 6, host: 'keyv6', unserialized: { serialization: false } },
])('Keyv $version', ({ host, unserialized }) => {
  let Keyv, create;
  beforeAll(async () => {
    const module = await vi.importActual(host);
    vi.resetModules();
    vi.doMock('keyv', () => module);
    ({ Keyv } = module);
    ({ createKeyv: create } = await import('../../src/adapters/keyv.ts'));
  });

  describe.each(TIERS)('over $name', ({ start }) => {
    test('finds its data after a restart, also through a plain Keyv', async () => {
      const { cache, restart } = await start();
      const keyv = create(cache, { namespace: 'users' });
      expect(keyv).toBeInstanceOf(Keyv);
      await keyv.set('ada', { photo: Buffer.of(1) });
      const plain = new Keyv(new KeyvAof(await restart()), { namespace: 'users' });
      expect(await plain.get('ada')).toEqual({ photo: Buffer.of(1) });
    });

    const namespaces = ['a', 'ab', 'a:b', 'a%3Ab', undefined];
    test.each(namespaces)('clears and iterates namespace %s alone', async (cleared) => {
      const { cache } = await start();
      const own = ['a:key', 'keyv', 1, 2n, Buffer.from('keyv:a:')];
      await cache.setMany(own.map((key) => [key, 'own']));
      const keyvs = namespaces.map((namespace) => create(cache, { namespace }));
      await Promise.all(keyvs.map((keyv, index) => keyv.set('b:key', index)));
      await keyvs[namespaces.indexOf(cleared)].clear();
      expect(await Promise.all(keyvs.map(entriesOf))).toEqual(
        namespaces.map((namespace, index) => (namespace === cleared ? [] : [['b:key', index]])),
      );
      expect(await cache.getMany(own)).toEqual(own.map(() => 'own'));
    });

    test("keeps namespaces apart without Keyv's prefix and serialiser", async () => {
      const { cache } = await start();
      const options = { useKeyPrefix: false, ...unserialized };
      const [a, b] = ['a', 'b'].map((namespace) => create(cache, { namespace, ...options }));
      await Promise.all([a.set('key', new Date(1)), b.set('key', 2)]);
      await b.clear();
      expect([await entriesOf(a), await entriesOf(b)]).toEqual([[['key', new Date(1)]], []]);
    });

    test('gives the cache each lifetime, and takes 0 as none', async () => {
      const { cache } = await start();
      const keyv = create(cache, { ttl: HOUR });
      await Promise.all([keyv.set('a', 1), keyv.set('b', 1, 2 * HOUR), keyv.set('c', 1, 0)]);
      await new KeyvAof(cache).set('z', 1, 0);
      expect((await hoursLeftOfAll(cache)).sort()).toEqual([1, 2, Infinity, Infinity]);
    });

    test("takes batches, in which the last write wins and the cache's ttl fills in", async () => {
      const { cache } = await start({ ttl: '5h' });
      const keyv = create(cache);
      const writes = [
        { key: 'a', value: 1 },
        { key: 'b', value: 'old', ttl: HOUR },
        { key: 'c', value: 3, ttl: HOUR },
        { key: 'b', value: 2 },
      ];
      expect(await keyv.setMany(writes)).toEqual([true, true, true, true]);
      expect(await keyv.getMany(['a', 'b', 'absent'])).toEqual([1, 2, undefined]);
      expect(await hoursLeftOfAll(cache)).toEqual([5, 5, 1]);
      expect([await keyv.deleteMany(['a', 'a', 'b'])].flat()).not.toContain(false);
      expect(await keyv.hasMany(['a', 'b', 'c'])).toEqual([false, false, true]);
    });

    test('iterates over many pages while entries are removed', async () => {
      const keyv = create((await start()).cache);
      await keyv.setMany(Array.from({ length: 250 }, (_, i) => ({ key: `${1000 + i}`, value: i })));
      const values = [];
      for await (const [, value] of keyv.iterator()) {
        if (values.push(value) === 1) await keyv.delete('1249');
      }
      expect(values).toEqual([...Array(249).keys()]);
    });

    test('leaves the cache open on disconnect, and reports a closed one', async () => {
      const { cache } = await start();
      const keyv = create(cache);
      const errors = [];
      keyv.on('error', (error) => errors.push(error));
      await keyv.disconnect();
      expect(await keyv.set('a', 1)).toBe(true);
      await cache.close();
      expect(await keyv.set('a', 2)).toBe(false);
      expect(errors).toEqual([cacheError('ERR_CACHE_CLOSED')]);
    });
  });
});

test.each(TIERS)('cache-manager finds its data after a restart of $name', async ({ start }) => {
  const { cache, restart } = await start();
  const before = createCache({ stores: [createKeyv(cache)], ttl: HOUR });
  await before.mset([{ key: 'a', value: { n: 1 } }]);
  await before.wrap('b', () => 'first');
  const after = createCache({ stores: [createKeyv(await restart())] });
  expect([await after.get('a'), await after.wrap('b', () => 'again')]).toEqual([{ n: 1 }, 'first']);
});

test('refuses a cache that was not awaited', () => {
  expect(() => createKeyv(Promise.resolve())).toThrow(cacheError('ERR_CACHE_OPTION', 'Promise'));
});
