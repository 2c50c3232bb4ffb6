import { expect, test } from 'vitest';
import { Cache, LruPolicy } from '../../src/index.ts';
import { cacheError, captureWarnings, durableCache, record } from '../support/cache.ts';

/** Lower case sets a key and upper case gets it. Returns the victims, in order. */
function victims(policy, script) {
  const cache = new Cache({ maxEntries: 3, policy });
  const removals = record(cache, 'remove');
  for (const letter of script) {
    if (letter < 'a') cache.get(letter.toLowerCase());
    else cache.set(letter, 0);
  }
  return removals.flatMap(({ key, reason }) => (reason === 'evicted' ? key : [])).join('');
}

test('FIFO ignores hits and overwrites', () => {
  expect(victims('fifo', 'abcAadef')).toBe('abc');
});

test('LRU goes by the last hit or write', () => {
  expect(victims('lru', 'abcAbdef')).toBe('cab');
});

test('LFU goes by hits, and breaks ties by recency', () => {
  expect(victims('lfu', 'abcAACdeEEEf')).toBe('bdc');
  expect(victims('lfu', 'abcBACdDDeEEfFF')).toBe('bac');
});

test('a warm LFU cache adapts to a new hot set', () => {
  const cache = new Cache({ maxEntries: 100, policy: 'lfu' });
  const request = (from, rounds) => {
    for (let i = 0; i < rounds * 100; i++) {
      if (cache.get(from + (i % 100)) === undefined) cache.set(from + (i % 100), 0);
    }
  };
  request(0, 1000);
  request(100, 60);
  expect([...cache.keys()].filter((key) => key < 100)).toEqual([]);
});

test("'none' refuses a new key when full, and takes overwrites", () => {
  const cache = new Cache({ maxEntries: 1, policy: 'none' }).set('a', 1);
  expect(() => cache.set('b', 2)).toThrow(cacheError('ERR_CACHE_FULL'));
  expect([...cache.set('a', 3)]).toEqual([['a', 3]]);
});

test("'none' keeps everything when opened with a smaller limit", async () => {
  const { cache, reopen } = await durableCache({ policy: 'none' });
  cache.set('a', 1).set('b', 2);
  const warnings = captureWarnings();
  expect((await reopen({ maxEntries: 1 })).size).toBe(2);
  expect(warnings).toEqual([cacheError('ERR_CACHE_FULL')]);
});

test('an instance of a built-in serves one cache', () => {
  const policy = new LruPolicy();
  expect(victims(policy, 'abcAd')).toBe('b');
  expect(() => new Cache({ policy })).toThrow(cacheError('ERR_CACHE_OPTION', 'new one'));
});
