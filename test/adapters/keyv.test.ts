import { createCache } from 'cache-manager';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { createKeyv, KeyvAof } from '../../src/adapters/keyv.ts';
import { Cache } from '../../src/index.ts';
import { openShared } from '../../src/multiprocess/index.ts';
import { cacheError, captureWarnings, record } from '../support/cache.ts';
import { temporaryDirectory } from '../support/directory.ts';
import { HOUR, hoursLeft, TIERS } from './tiers.ts';

afterAll(() => {
  vi.doUnmock('keyv');
  vi.resetModules();
});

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
      const errors = record(keyv, 'error');
      captureWarnings();
      await keyv.disconnect();
      expect(await keyv.set('a', 1)).toBe(true);
      await cache.close();
      expect(await keyv.set('a', 2)).toBe(false);
      expect(errors).toEqual([cacheError('ERR_CACHE_CLOSED')]);
    });

    test('stores a batch whole or not at all, while the clock runs and ttls differ', async () => {
      const { cache } = await start();
      const keyv = create(cache);
      const errors = record(keyv, 'error');
      captureWarnings();
      let now = Date.now();
      const clock = vi.spyOn(Date, 'now').mockImplementation(() => (now += (now % 7) + 1));
      onTestFinished(() => clock.mockRestore());
      const writes = [1, 1, 1, 2, 3].map((hours, i) => ({
        key: `${i}`,
        value: i,
        ttl: hours * HOUR,
      }));
      const tooLong = { key: 'x'.repeat(300_000), value: 0, ttl: HOUR };
      expect(await keyv.setMany([...writes, tooLong])).not.toContain(true);
      expect([await hoursLeftOfAll(cache), errors]).toEqual([
        [],
        [cacheError('ERR_CACHE_TOO_LARGE')],
      ]);
      await keyv.setMany(writes);
      expect(await hoursLeftOfAll(cache)).toEqual([1, 1, 1, 2, 3]);
    });
  });

  test.each([{}, { emitErrors: false }, { throwOnErrors: true }])(
    'reports each failure once, with %o',
    async (options) => {
      const cache = new Cache();
      const keyv = create(cache, options);
      const failures = record(cache, 'error');
      await cache.close();
      const calls = await Promise.allSettled([
        keyv.get('a'),
        keyv.getMany(['a']),
        keyv.set('a', 1),
        keyv.setMany([{ key: 'a', value: 1 }]),
        keyv.delete('a'),
        keyv.deleteMany(['a']),
        keyv.clear(),
      ]);
      expect(failures).toEqual(calls.map(() => cacheError('ERR_CACHE_CLOSED')));
    },
  );

  test('takes a namespace and keys that are not strings', async () => {
    const keyv = create(new Cache(), { namespace: 42, useKeyPrefix: false });
    await keyv.set(new URL('file:///a'), 'url');
    await keyv.setMany([
      { key: 1, value: 'old' },
      { key: '1', value: 'new', ttl: HOUR },
    ]);
    expect(await entriesOf(keyv)).toEqual([
      ['1', 'new'],
      ['file:///a', 'url'],
    ]);
    expect([await keyv.deleteMany([1, '1'])].flat()).not.toContain(false);
  });

  test.each([{ id: 1 }, Object.create(null), Symbol('a'), Buffer.of(255)])(
    'refuses the key %o, whose text others share',
    async (key) => {
      const cache = new Cache();
      const failures = record(cache, 'error');
      await create(cache, { useKeyPrefix: false })
        .on('error', () => {})
        .set(key, 1);
      expect([cache.size, failures]).toEqual([0, [cacheError('ERR_CACHE_KEY', 'Pass a string')]]);
    },
  );

  test('writes a batch in two calls at most, and lists only as far as it iterates', async () => {
    const cache = new Cache();
    const [setMany, keys] = [vi.spyOn(cache, 'setMany'), vi.spyOn(cache, 'keys')];
    const keyv = create(cache);
    await keyv.setMany(
      Array.from({ length: 2000 }, (_, i) => ({ key: `${i}`, value: i, ttl: i * HOUR })),
    );
    expect(setMany).toHaveBeenCalledTimes(2);
    await keyv.iterator().next();
    expect(keys.mock.calls).toEqual([[expect.objectContaining({ limit: 100 })]]);
    const values = (await entriesOf(keyv)).map(([, value]) => value);
    expect(values.sort((a, b) => a - b)).toEqual([...Array(2000).keys()]);
    expect(keys).toHaveBeenCalledTimes(1 + 3);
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

test.each([
  ...['60000', ' 6e4 ', 60_000n, '1m'].map((ttl) => [ttl, 60_000]),
  ...[undefined, null, false, '', 0, '0', NaN].map((ttl) => [ttl, HOUR]),
  [60_000.5, 60_000.5],
  [Infinity, Infinity],
  [-1, undefined],
  ['-1', undefined],
])('cache-manager with the ttl %o stores for %o ms', async (ttl, expected) => {
  const cache = new Cache({ ttl: HOUR, clock: () => 0 });
  const manager = createCache({ stores: [createKeyv(cache)], ttl });
  await manager.wrap('a', () => 1);
  await manager.mset([{ key: 'b', value: 2 }]);
  expect([...'ab'].map((key) => cache.remainingTtl(`keyv:keyv:keyv:${key}`))).toEqual([
    expected,
    expected,
  ]);
});

test('what cache-manager swallows goes to the error event, or else to a warning', async () => {
  const cache = new Cache();
  const manager = createCache({ stores: [createKeyv(cache)] });
  const warnings = captureWarnings();
  await manager.wrap('a', () => 1, 'soon');
  const errors = record(cache, 'error');
  await manager.mset([{ key: 'a', value: 1n }]);
  expect(warnings).toEqual([cacheError('ERR_CACHE_OPTION', /milliseconds.*'soon'/)]);
  expect(errors).toEqual([expect.any(TypeError)]);
});

test('what Keyv swallows over a shared cache goes to a warning', async () => {
  const cache = await openShared(temporaryDirectory());
  await cache.close();
  const warnings = captureWarnings();
  expect(await createKeyv(cache).get('a')).toBeUndefined();
  expect(warnings).toEqual([cacheError('ERR_CACHE_CLOSED')]);
});

test('Keyv 6 still rejects when its errors have no listener', async () => {
  const module = await vi.importActual('keyv6');
  vi.resetModules();
  vi.doMock('keyv', () => module);
  const adapter = await import('../../src/adapters/keyv.ts');
  const cache = new Cache().on('error', () => {});
  await cache.close();
  await expect(adapter.createKeyv(cache).set('a', 1)).rejects.toEqual(
    cacheError('ERR_CACHE_CLOSED'),
  );
});

test('refuses a cache that was not awaited', () => {
  expect(() => createKeyv(Promise.resolve())).toThrow(
    cacheError('ERR_CACHE_OPTION', /await.*Promise/),
  );
});
