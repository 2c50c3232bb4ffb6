import { runInNewContext } from 'node:vm';
import { expect, test } from 'vitest';
import { Cache } from '../../src/index.ts';
import { MAX_KEY_BYTES } from '../../src/contract/limits.ts';
import { cacheError, durableCache } from '../support/cache.ts';

const KEYS = [
  ...['', '1', 'é', '😀', '\ud800', '\udc00', '\ufffd', '\ufeffbom', '\0b1', '__proto__'],
  'k'.repeat(MAX_KEY_BYTES),
  ...[0, 1, -1.5, Infinity, -Infinity, 2 ** 53, 1n, -(10n ** 40n)],
  ...[Buffer.from('1'), new Uint8Array([0, 255]), new Uint8Array(0)],
];

test('keys of all types stay apart, and come back as they were', async () => {
  const { cache, reopen } = await durableCache();
  KEYS.forEach((key, i) => cache.set(key, i));
  await cache.compact();
  expect([...(await reopen())]).toStrictEqual(KEYS.map((key, i) => [key, i]));
});

test('0 and -0 are one key', () => {
  expect([...new Cache().set(-0, 'a').set(0, 'b')]).toEqual([[0, 'b']]);
});

test('bytes compare by content, whatever their class, offset or realm', () => {
  const cache = new Cache().set(Buffer.from([9, 1, 2]).subarray(1), 'found');
  expect(cache.get(new Uint8Array([1, 2]))).toBe('found');
  expect(cache.get(runInNewContext('new Uint8Array([1, 2])'))).toBe('found');
});

test('changing the bytes of a key, given or listed, does not change the entry', () => {
  const key = new Uint8Array([1]);
  const cache = new Cache<Uint8Array>().set(key, 'a');
  key[0] = 2;
  [...cache.keys()][0][0] = 3;
  expect([...cache]).toEqual([[new Uint8Array([1]), 'a']]);
});

test.each([null, undefined, NaN, {}, ['a'], true, Symbol('a'), new Uint16Array(1)])(
  '%o is refused as a key',
  (key) => {
    const cache = new Cache();
    for (const method of ['get', 'peek', 'has', 'set', 'delete', 'take']) {
      expect(() => cache[method](key, 1)).toThrow(cacheError('ERR_CACHE_KEY'));
    }
  },
);

test('a key past the limit is refused', () => {
  for (const key of ['é'.repeat(MAX_KEY_BYTES / 2 + 1), Buffer.alloc(MAX_KEY_BYTES + 1)]) {
    expect(() => new Cache().set(key, 1)).toThrow(cacheError('ERR_CACHE_TOO_LARGE', 'key'));
  }
});
