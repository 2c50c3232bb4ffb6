import { createStorage } from 'unstorage';
import { describe, expect, test } from 'vitest';
import { createDriver } from '../../src/adapters/unstorage.ts';
import { Cache } from '../../src/index.ts';
import { cacheError } from '../support/cache.ts';
import { HOUR, hoursLeft, TIERS } from './tiers.ts';

const storageOver = (cache) => createStorage({ driver: createDriver(cache) });

describe.each(TIERS)('unstorage over $name', ({ start }) => {
  test('finds its items, raw values and metadata after a restart', async () => {
    const { cache, restart } = await start();
    const before = storageOver(cache);
    await before.setItem('users/ada', { name: 'Ada' });
    await before.setItemRaw('photo', Uint8Array.of(0, 255));
    await before.setMeta('photo', { type: 'png' });
    const after = storageOver(await restart());
    expect(await after.getItem('users:ada')).toEqual({ name: 'Ada' });
    expect(await after.getItemRaw('photo')).toStrictEqual(Uint8Array.of(0, 255));
    expect(await after.getMeta('photo')).toEqual({ type: 'png' });
  });

  test('a removal that follows a mixed batch is not undone by it', async () => {
    const driver = createDriver((await start()).cache);
    const items = [
      { key: 'a', value: 1, options: { ttl: 3600 } },
      { key: 'b', value: 2 },
    ];
    await Promise.all([driver.setItems(items), driver.removeItem('b')]);
    expect(await driver.getKeys()).toEqual(['a']);
  });

  test('answers a miss with null', async () => {
    const storage = storageOver((await start()).cache);
    await storage.setItem('a', 0);
    expect([await storage.hasItem('a'), await storage.getItem('a')]).toEqual([true, 0]);
    await storage.removeItem('a');
    expect(await storage.hasItem('a')).toBe(false);
    expect([await storage.getItem('a'), await storage.getItemRaw('a')]).toEqual([null, null]);
    expect(await storage.getItems(['a'])).toEqual([{ key: 'a', value: null }]);
    expect(await storage.getMeta('a')).toEqual({});
  });

  test('counts lifetimes in seconds, and takes 0 as none', async () => {
    const { cache } = await start();
    const storage = storageOver(cache);
    await storage.setItem('a', 1, { ttl: 3600 });
    await storage.setItemRaw('b', Buffer.of(1), { ttl: 0 });
    const items = [
      { key: 'c', value: 3 },
      { key: 'd', value: [4], options: { ttl: 3 * 3600 } },
    ];
    await storage.setItems(items, { ttl: 2 * 3600 });
    const hours = [...'abcd'].map((key) => hoursLeft(cache, `unstorage:${key}`));
    expect(await Promise.all(hours)).toEqual([1, Infinity, 2, 3]);
    expect((await storage.getItems(['d', 'c'])).map(({ value }) => value)).toEqual([[4], 3]);
    expect((await storage.getMeta('a')).ttl).toBeCloseTo(3600, -2);
    await expect(storage.setItem('a', 1, { ttl: '1h' })).rejects.toEqual(
      cacheError('ERR_CACHE_OPTION', 'seconds'),
    );
  });

  test('stores items with different ttls whole or not at all', async () => {
    const storage = storageOver((await start()).cache);
    const items = ['a', 'b', 'x'.repeat(300_000)].map((key, i) => ({
      key,
      value: i,
      options: { ttl: 3600 + i },
    }));
    await expect(storage.setItems(items)).rejects.toEqual(cacheError('ERR_CACHE_TOO_LARGE'));
    expect(await storage.getKeys()).toEqual([]);
  });

  test("lists and clears by base, and spares the cache's other keys", async () => {
    const { cache } = await start();
    const driver = createDriver(cache);
    const storage = createStorage().mount('data', driver);
    await cache.setMany([1, 'a:1'].map((key) => [key, 'own']));
    await storage.setItems(
      ['a:1', 'a:b:2', 'ab:3'].map((key) => ({ key: `data:${key}`, value: 0 })),
    );
    expect(await storage.getKeys('data:a')).toEqual(['data:a:1', 'data:a:b:2']);
    await driver.clear('a', {});
    expect(await storage.getKeys()).toEqual(['data:ab:3']);
    await storage.clear('data');
    await storage.dispose();
    expect([...(await cache.keys({}))]).toEqual([1, 'a:1']);
  });
});

test.each([
  ...['60', 60n].map((ttl) => [ttl, 60_000]),
  ...[undefined, null, false, '', '0', NaN].map((ttl) => [ttl, HOUR]),
  [0.5, 500],
  [Infinity, Infinity],
  [-1, undefined],
])('the ttl %o stores for %o ms', async (ttl, expected) => {
  const cache = new Cache({ ttl: HOUR, clock: () => 0 });
  const storage = storageOver(cache);
  await storage.setItem('a', 1, { ttl });
  await storage.setItemRaw('b', Buffer.of(1), { ttl });
  await storage.setItems([{ key: 'c', value: 1 }], { ttl });
  await storage.setItems([{ key: 'd', value: 1, options: { ttl } }], { ttl: 1 });
  expect([...'abcd'].map((key) => cache.remainingTtl(`unstorage:${key}`))).toEqual(
    Array(4).fill(expected),
  );
});
