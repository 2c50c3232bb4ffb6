import { setImmediate } from 'node:timers/promises';
import { expect, test, vi } from 'vitest';
import { Cache } from '../../src/index.ts';
import { cacheError, captureWarnings, durableCache, record } from '../support/cache.ts';
import { checkInvariants } from '../support/invariants.ts';

test.each([undefined, 0])('each change is told in order (resident: %o)', async (resident) => {
  const { cache } = await durableCache({
    maxEntries: 2,
    policy: 'lru',
    maxResidentBytes: resident,
  });
  const told = [];
  for (const name of ['set', 'remove', 'clear']) {
    cache.on(name, (event = {}) => told.push([name, ...Object.values(event)].join(' ')));
  }
  cache.set('a', 1).set('a', 2).set('b', 3).set('c', 4).delete('b');
  cache.set('d', 5).expire('d', 0);
  cache.clear();
  expect(told).toEqual([
    ...['set a 1 false', 'remove a 1 replaced', 'set a 2 true', 'set b 3 false'],
    ...['remove a 2 evicted', 'set c 4 false', 'remove b 3 deleted'],
    ...['set d 5 false', 'remove d 5 expired', 'remove c 4 cleared', 'clear'],
  ]);
});

test('a listener finds the whole operation done', () => {
  const cache = new Cache({ maxEntries: 2 }).set('a', 1).set('b', 2);
  const seen = [];
  cache.on('remove', () => seen.push([...cache.keys()].join()));
  cache.setMany(Object.entries({ c: 3, d: 4 }));
  expect(seen).toEqual(['c,d', 'c,d']);
});

test('once fires once, and off undoes on and once', () => {
  const [once, removed] = [vi.fn(), vi.fn()];
  const cache = new Cache().once('set', once).on('set', removed).once('set', removed);
  cache.off('set', removed).off('set', removed).set('a', 1).set('b', 2);
  expect([once.mock.calls.length, removed.mock.calls.length]).toEqual([1, 0]);
});

test('an unknown event is refused', () => {
  expect(() => new Cache().on('evict', () => {})).toThrow(cacheError('ERR_CACHE_OPTION', 'remove'));
});

test('a listener that throws or rejects goes to error, and stops nothing', async () => {
  const cache = new Cache().on('set', () => JSON.parse('{')).on('set', () => Promise.reject('no'));
  const [sets, errors] = [record(cache, 'set'), record(cache, 'error')];
  cache.set('a', 1);
  await setImmediate();
  expect(sets).toHaveLength(1);
  expect(errors).toEqual([expect.any(SyntaxError), expect.objectContaining({ cause: 'no' })]);
});

test('a failure that nobody handles is a process warning', () => {
  const warnings = captureWarnings();
  const cache = new Cache().on('set', () => JSON.parse('{')).set('a', 1);
  cache.on('error', () => BigInt(0.5)).set('b', 2);
  expect(warnings).toEqual([expect.any(SyntaxError), expect.any(RangeError)]);
});

test('a long chain of listeners deleting dependents runs to its end', () => {
  const cache = new Cache();
  for (let i = 0; i < 50_000; i++) cache.set(i, i);
  cache.on('remove', ({ key }) => cache.delete(key + 1)).delete(0);
  expect(cache.size).toBe(0);
});

test('a listener that puts every victim back ends, with an error', () => {
  const cache = new Cache({ maxEntries: 2 }).set('a', 1).set('b', 2);
  const errors = record(cache, 'error');
  cache.on('remove', ({ key, value }) => cache.set(key, value)).set('c', 3);
  expect([cache.size, errors]).toEqual([2, [cacheError('ERR_CACHE_TOO_LARGE', 'Listeners')]]);
  checkInvariants(cache);
});

test('a listener that answers each set with ten more ends, with an error', () => {
  const cache = new Cache();
  const errors = record(cache, 'error');
  cache.on('set', () => Array.from({ length: 10 }, (_, i) => cache.set(i, i))).set('a', 1);
  expect([cache.size, errors]).toEqual([11, [cacheError('ERR_CACHE_TOO_LARGE', 'Listeners')]]);
});

test('a listener may close the cache', async () => {
  const { cache, reopen } = await durableCache();
  cache.once('set', () => cache.close()).setMany(Object.entries({ a: 1, b: 2 }));
  expect(Object.fromEntries(await reopen())).toEqual({ a: 1, b: 2 });
});

test('values on disk reach their listeners even if those replace the log meanwhile', async () => {
  const { cache } = await durableCache({ maxResidentBytes: 0, compaction: { minBytes: 0 } });
  cache.set('a', 1).set('b', 2);
  cache.once('remove', () => {
    while (cache.stats().compactions < 2) cache.set('filler', Buffer.alloc(50_000));
  });
  const removals = record(cache, 'remove');
  cache.deleteMany(['a', 'b']);
  expect(removals.slice(0, 2).map(({ value }) => value)).toEqual([1, 2]);
});
