import { readFileSync, statSync } from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Cache } from '../../../src/index.ts';
import { cacheError, durableCache, openCache } from '../../support/cache.ts';
import { faultyDisk } from '../../support/faulty-disk.ts';
import { checkInvariants } from '../../support/invariants.ts';
import { directoryWith } from '../../support/log-bytes.ts';
import { setPolicy } from '../../support/set-policy.ts';
import { isFullVolume } from '../../support/volume.ts';

const pairs = Object.entries;
const failOnC = (key) => key === 'c' && JSON.parse('{');

test.each([
  ['a refused value', {}, [...pairs({ a: 2, b: 2, c: () => {} })], 'ERR_CACHE_VALUE'],
  ['a refused key', {}, [...pairs({ a: 2 }), [null, 2]], 'ERR_CACHE_KEY'],
  ['something that is no pair', {}, [['a', 2], 'bc'], 'ERR_CACHE_OPTION'],
  ['too many entries', { maxEntries: 2 }, pairs({ b: 2, c: 2, d: 2 }), 'ERR_CACHE_TOO_LARGE'],
  ['no room', { maxEntries: 2, policy: 'none' }, pairs({ b: 2, c: 2 }), 'ERR_CACHE_FULL'],
  [
    'a policy that fails',
    { policy: setPolicy({ onSet: failOnC }) },
    pairs({ a: 2, b: 2, c: 2 }),
    'ERR_CACHE_POLICY',
  ],
])('a batch with %s stores nothing', async (_, options, batch, code) => {
  const { cache, reopen } = await durableCache(options);
  expect(() => cache.set('a', 1).setMany(batch)).toThrow(cacheError(code));
  checkInvariants(cache);
  expect([[...cache], [...(await reopen())]]).toEqual([[['a', 1]], [['a', 1]]]);
});

test('a batch that the disk refuses halfway stores and removes nothing', async () => {
  const disk = faultyDisk();
  const { cache, reopen } = await durableCache({ flush: 'os', ...disk.options });
  cache.set('a', 1);
  disk.fillAfter(10_000);
  const batch = [['a', ''], ...Array.from({ length: 10 }, (_, i) => [i, 'x'.repeat(3000)])];
  const ttl = (value) => value.length * 1000;
  expect(() => cache.setMany(batch, { ttl })).toThrow(cacheError('ERR_CACHE_IO'));
  disk.repair();
  checkInvariants(cache);
  expect([...(await reopen())]).toEqual([['a', 1]]);
  expect((await reopen()).setMany(batch, { ttl }).has('a')).toBe(false);
});

test('a batch for which memory runs out leaves no record behind, even while it stays out', async () => {
  const { cache, reopen } = await durableCache({ flush: 'os' });
  const batch = [['a', 'new'], ...Array.from({ length: 100 }, (_, i) => [i, 'x'.repeat(50_000)])];
  cache.set('a', 'old');
  const { allocUnsafeSlow } = Buffer;
  const spy = vi.spyOn(Buffer, 'allocUnsafeSlow').mockImplementation((bytes) => {
    if (bytes > 2e6) throw new RangeError('Array buffer allocation failed');
    return allocUnsafeSlow(bytes);
  });
  onTestFinished(() => spy.mockRestore());
  expect(() => cache.setMany(batch)).toThrow(RangeError);
  checkInvariants(cache.set('later', 1));
  expect(Object.fromEntries(await reopen())).toEqual({ a: 'old', later: 1 });
});

test('a batch of many frames that is torn anywhere is not there at all', async () => {
  const { cache, logPath } = await durableCache({ flush: 'os' });
  cache.set('before', 1);
  const start = statSync(logPath).size;
  cache.setMany(Array.from({ length: 100 }, (_, i) => [i, 'x'.repeat(300)]));
  const bytes = readFileSync(logPath);
  for (let length = start; length < bytes.length; length += 1009) {
    expect((await openCache(directoryWith(bytes.subarray(0, length)))).size).toBe(1);
  }
  expect((await openCache(directoryWith(bytes))).size).toBe(101);
});

test.runIf(isFullVolume)('a batch past the limit is refused without reading the rest', async () => {
  const same = (bytes) => bytes;
  const { cache } = await durableCache({ codec: { name: 'raw', encode: same, decode: same } });
  const value = Buffer.alloc(2 ** 26);
  function* endless() {
    for (let i = 0; ; i++) yield [i, value];
  }
  expect(() => cache.setMany(endless())).toThrow(cacheError('ERR_CACHE_TOO_LARGE', 'batch'));
});

test('a bad key stops deleteMany before it deletes, and one key is no batch', () => {
  const cache = new Cache().set('a', 1);
  expect(() => cache.deleteMany(['a', null])).toThrow(cacheError('ERR_CACHE_KEY'));
  expect(() => cache.deleteMany('a')).toThrow(cacheError('ERR_CACHE_OPTION', 'iterable'));
  expect(cache.getMany(new Set(['b', 'a']))).toEqual([undefined, 1]);
});

test('increment refuses a non-number on either side, and changes nothing', () => {
  const cache = new Cache().set('text', '1').set('number', 1);
  expect(() => cache.increment('text')).toThrow(cacheError('ERR_CACHE_VALUE', "'text'"));
  expect(() => cache.increment('number', '1')).toThrow(cacheError('ERR_CACHE_OPTION', 'step'));
  expect([...cache.values()]).toEqual(['1', 1]);
});

test('increment does not start again from zero when the disk cannot be read', async () => {
  const disk = faultyDisk();
  const { cache } = await durableCache({ flush: 'os', maxResidentBytes: 0, ...disk.options });
  cache.set('a', 41);
  disk.fail('read', 'EIO', 1);
  expect(() => cache.increment('a')).toThrow(cacheError('ERR_CACHE_IO'));
  expect(cache.increment('a')).toBe(42);
});

test('update and getOrSet stay consistent when their callback changes the cache', () => {
  const cache = new Cache({ maxEntries: 2 }).set('a', 1);
  cache.update('a', (value) => (cache.clear(), cache.set('b', 5), value + 1));
  expect(Object.fromEntries(cache)).toEqual({ a: 2, b: 5 });
  expect(cache.getOrSet('c', () => cache.set('c', 0).size)).toBe(2);
  expect(cache.get('c')).toBe(2);
  checkInvariants(cache);
});
