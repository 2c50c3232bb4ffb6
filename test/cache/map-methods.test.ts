import { inspect } from 'node:util';
import { describe, expect, test } from 'vitest';
import { Cache, CacheError } from '../../src/index.ts';
import { cacheError, durableCache } from '../support/cache.ts';

describe.each([
  ['in memory', async (options?) => new Cache(options)],
  ['with a log', async (options?) => (await durableCache(options)).cache],
])('a cache %s', (_, create) => {
  test('stores, finds and removes like a Map', async () => {
    const cache = await create();
    expect(cache.set('a', 1).set('b', null)).toBe(cache);
    expect([cache.get('a'), cache.get('b'), cache.get('c')]).toEqual([1, null, undefined]);
    expect([cache.has('b'), cache.has('c'), cache.size]).toEqual([true, false, 2]);
    expect([cache.delete('a'), cache.delete('a')]).toEqual([true, false]);
    expect([cache.take('b'), cache.take('b'), cache.size]).toEqual([null, undefined, 0]);
  });

  test('iterates like a Map', async () => {
    const cache = await create();
    cache.set('b', 1).set('a', 2).set('b', 3);
    const visited = [];
    cache.forEach(function (value, key, owner) {
      this.push([key, value, owner === cache]);
    }, visited);
    expect([...cache.keys()]).toEqual(['b', 'a']);
    expect([...cache.values()]).toEqual([3, 2]);
    expect(Object.fromEntries(cache)).toEqual({ b: 3, a: 2 });
    expect(visited.flat()).toEqual(['b', 3, true, 'a', 2, true]);
  });

  test('ends a loop whose body deletes, re-inserts and adds entries', async () => {
    const cache = await create();
    cache.set('a', 1).set('b', 2).set('c', 3);
    const seen = [];
    for (const [key, value] of cache) {
      seen.push(key);
      cache.delete('b');
      cache.delete(key);
      cache.set(key, value).set(`${key}+`, value);
    }
    expect(seen).toEqual(['a', 'c']);
  });

  test('counts only get as a use', async () => {
    const cache = await create({ maxEntries: 2, policy: 'lru' });
    cache.set('a', 1).set('b', 2);
    expect([cache.peek('a'), cache.has('a'), [...cache].length]).toEqual([1, true, 2]);
    cache.set('c', 3);
    expect([cache.get('a'), cache.get('b'), cache.get('c'), cache.get('c')]).toEqual([
      ...[undefined, 2, 3, 3],
    ]);
    expect(cache.stats()).toMatchObject({ hits: 3, misses: 1, hitRate: 0.75, evictions: 1 });
  });

  test('refuses undefined as a value, and keeps the old one', async () => {
    const cache = await create();
    cache.set('a', 1);
    expect(() => cache.set('a', undefined)).toThrow(cacheError('ERR_CACHE_VALUE', 'undefined'));
    expect(cache.get('a')).toBe(1);
  });

  test('refuses every use once closed, and closes twice without harm', async () => {
    const cache = await create();
    cache.set('a', 1);
    const closing = cache.close();
    for (const method of ['get', 'peek', 'has', 'set', 'delete', 'take', 'clear', 'values']) {
      expect(() => cache[method]('a', 1)).toThrow(cacheError('ERR_CACHE_CLOSED'));
    }
    await expect(cache.flush()).rejects.toBeInstanceOf(CacheError);
    await expect(cache.compact()).rejects.toEqual(cacheError('ERR_CACHE_CLOSED'));
    await Promise.all([closing, cache.close(), cache[Symbol.asyncDispose]()]);
  });
});

test('a memory-only cache holds any value as it is', () => {
  const value = { method() {}, promise: Promise.resolve() };
  expect(new Cache().set('a', value).get('a')).toBe(value);
});

test('console.log shows what a cache holds', () => {
  expect(inspect(new Cache().set('a', 1))).toMatch(/^Cache .*entries: 1.*'adaptive'.*\[ 'a' \]/s);
});
