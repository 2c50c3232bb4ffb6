import { expect, test } from 'vitest';
import { Cache } from '../../../src/index.ts';
import { cacheError, captureWarnings, durableCache } from '../../support/cache.ts';

const byLength = { sizeOf: (value) => value.length, policy: 'lru' } as const;

test('an entry counts as its encoded key and value, with or without a log', async () => {
  const { cache, reopen } = await durableCache();
  // Three bytes of key, and five of text after one byte of MessagePack.
  expect(new Cache({ maxBytes: 100 }).set('key', 'value').stats().bytes).toBe(9);
  expect(cache.set('key', 'value').stats().bytes).toBe(9);
  expect((await reopen()).stats().bytes).toBe(9);
});

test('a large entry evicts as many others as it needs', () => {
  const cache = new Cache({ maxBytes: 10, ...byLength });
  cache.set('a', '123').set('b', '123').set('c', '123').set('d', '123456');
  expect([...cache.keys()]).toEqual(['c', 'd']);
});

test('an overwrite that grows is stored even if its own key is the victim', () => {
  const cache = new Cache({ maxBytes: 10, ...byLength });
  cache.set('a', '12345').set('b', '12345').set('a', '1234567890');
  expect([...cache]).toEqual([['a', '1234567890']]);
});

test('a value larger than maxBytes is refused, and nothing is evicted', () => {
  const cache = new Cache({ maxBytes: 10, ...byLength }).set('a', '123');
  expect(() => cache.set('a', 'x'.repeat(11))).toThrow(cacheError('ERR_CACHE_TOO_LARGE', '(10)'));
  expect([...cache]).toEqual([['a', '123']]);
});

test.each([-1, NaN, Infinity, '3', undefined])('sizeOf returning %o is refused', (size) => {
  const cache = new Cache({ sizeOf: () => size });
  expect(() => cache.set('a', 1)).toThrow(cacheError('ERR_CACHE_OPTION', 'sizeOf'));
  expect(cache.size).toBe(0);
});

test('a memory-only cache estimates what it cannot encode', () => {
  class Node {
    self = this;
    text = 'x'.repeat(1000);
  }
  const { bytes } = new Cache({ maxBytes: 5000 }).set('a', new Node()).stats();
  expect(bytes).toBeGreaterThan(1000);
  expect(bytes).toBeLessThan(1100);
});

test('sizes follow the sizeOf of the present run', async () => {
  const { cache, reopen } = await durableCache(byLength);
  cache.set('a', '123').set('b', '12345');
  expect((await reopen()).stats().bytes).toBe(8);
  expect((await reopen({ sizeOf: () => 100 })).stats().bytes).toBe(200);
});

test('a sizeOf that fails on stored values costs no data', async () => {
  const warnings = captureWarnings();
  const { cache, reopen } = await durableCache();
  cache.set('a', null).set('b', null);
  expect((await reopen(byLength)).size).toBe(2);
  expect(warnings).toHaveLength(1);
});

test('smaller limits apply after replay, and those evictions last', async () => {
  const { cache, reopen } = await durableCache({ policy: 'lru' });
  for (let i = 0; i < 5; i++) cache.set(i, i);
  const smaller = await reopen({ maxEntries: 2 });
  expect([[...smaller.keys()], smaller.recovery.entries]).toEqual([[3, 4], 5]);
  expect([...(await reopen()).keys()]).toEqual([3, 4]);
});

test('configure measures a cache that had no limit in bytes, and keeps its order', () => {
  const cache = new Cache({ policy: 'lru' }).set('a', 1).set('b', 2).set('c', 3);
  cache.get('a');
  cache.configure({ maxBytes: 4 });
  expect([[...cache.keys()], cache.stats().bytes]).toEqual([['a', 'c'], 4]);
});
