import { expect, test, vi } from 'vitest';
import { Cache } from '../../../src/index.ts';
import { cacheError, durableCache, openCache } from '../../support/cache.ts';
import { temporaryDirectory } from '../../support/directory.ts';
import { faultyDisk } from '../../support/faulty-disk.ts';
import { setPolicy } from '../../support/set-policy.ts';

const KEYS = [-1, 2, 2n, 10n, 11, '', 'a', 'a:1', 'a:2x', 'a\uffff', 'b:1', '\uffff', Buffer.of(1)];

function filled(keys = KEYS, options = {}) {
  const cache = new Cache(options);
  for (const key of keys.toReversed()) cache.set(key, 0, { tags: /1/.test(key) ? ['one'] : [] });
  return cache;
}

test.each([
  [{}, KEYS],
  [{ order: 'desc' }, KEYS.toReversed()],
  [{ prefix: 'a:' }, ['a:1', 'a:2x']],
  [{ prefix: 'a', order: 'desc', limit: 2 }, ['a\uffff', 'a:2x']],
  [{ prefix: '\uffff' }, ['\uffff']],
  [{ prefix: '' }, KEYS.slice(5, -1)],
  [{ suffix: '1' }, ['a:1', 'b:1']],
  [{ contains: ':2' }, ['a:2x']],
  [{ match: /:\d/g }, ['a:1', 'a:2x', 'b:1']],
  [{ match: (key) => typeof key === 'bigint' }, [2n, 10n]],
  [{ gte: 2n, lt: 'a' }, [2n, 10n, 11, '']],
  [{ tag: 'one' }, [-1, 10n, 11, 'a:1', 'b:1']],
  [{ tag: 'one', prefix: 'b' }, ['b:1']],
  [{ tag: 'other' }, []],
  [{ after: 'a:15', limit: 1 }, ['a:2x']],
  [{ after: 2n, order: 'desc' }, [2, -1]],
  [{ limit: 0 }, []],
])('%o selects its keys, to list and to delete', (query, keys) => {
  const cache = filled();
  expect(cache.list(query)).toEqual(keys.map((key) => [key, 0]));
  expect([...cache.keys(query)]).toEqual(keys);
  for (const each of [cache, filled()]) {
    expect(each.deleteWhere(query)).toBe(keys.length);
    expect([...each.keys({})]).toEqual(KEYS.filter((key) => !keys.includes(key)));
  }
});

test.each(['asc', 'desc'])('pages cover every key once while entries go (%s)', (order) => {
  const keys = Array.from({ length: 1000 }, (_, i) => i);
  const cache = filled(keys);
  const seen = [];
  for (let page; (page = [...cache.keys({ order, limit: 300, after: seen.at(-1) })]).length;) {
    seen.push(...page);
    cache.delete(page.at(-1));
  }
  expect(seen).toEqual(order === 'asc' ? keys : keys.toReversed());
});

test("'hottest' follows the policy, which must be able to rank", () => {
  const cache = filled(['a', 'b', 'c'], { policy: 'lru' });
  cache.get('c');
  expect([...cache.keys({ order: 'hottest' })]).toEqual(['c', 'a', 'b']);
  expect([...cache.keys({ order: 'hottest', after: 'c', limit: 1 })]).toEqual(['a']);
  const unranked = filled(['a'], { policy: setPolicy() });
  expect(() => unranked.list({ order: 'hottest' })).toThrow(cacheError('ERR_CACHE_OPTION', 'rank'));
});

test('keys skips what is deleted while it is being read', () => {
  const cache = filled(['a', 'b', 'c']);
  expect(Array.from(cache.keys({}), (key) => (cache.delete('b'), key))).toEqual(['a', 'c']);
});

test('a match function that changes the cache still ends', () => {
  const cache = filled(Array.from({ length: 500 }, (_, i) => i));
  const match = (key) => cache.delete(key) && Boolean(cache.set(key + 500, 0));
  expect([...cache.keys({ match })].length).toBeLessThan(1000);
  expect([...cache.keys({})]).toHaveLength(500);
});

test('tags survive a restart, and listing keys decodes no values', async () => {
  const decode = vi.fn((bytes) => bytes[0]);
  const codec = { name: 'byte', encode: (value) => Uint8Array.of(value), decode };
  const { cache, reopen } = await durableCache({ codec });
  cache
    .set('a', 1, { tags: ['x', '\ud800'] })
    .set('b', 2, { tags: ['x'] })
    .set('b', 3);
  await cache.compact();
  const reopened = await reopen();
  expect([...reopened.keys({ tag: 'x' }), ...reopened.keys({ tag: '\ud800' })]).toEqual(['a', 'a']);
  expect([reopened.deleteWhere({ prefix: 'a' }), [...reopened.keys({})]]).toEqual([1, ['b']]);
  expect(decode).not.toHaveBeenCalled();
});

test.each([
  [{ prefx: 'a' }, 'prefix, suffix'],
  [{ prefix: 1 }, 'prefix'],
  [{ match: 'a*' }, 'RegExp'],
  [{ gte: null }, 'gte'],
  [{ order: 'up' }, "'desc'"],
  [{ limit: -1 }, 'limit'],
  [{ order: 'hottest', after: 'absent' }, 'after'],
  ['a', 'an object'],
  [undefined, 'an object'],
])('deleteWhere(%o) is refused by name, and deletes nothing', (query, named) => {
  const cache = filled();
  expect(() => cache.deleteWhere(query)).toThrow(cacheError('ERR_CACHE_OPTION', named));
  expect(cache.size).toBe(KEYS.length);
});

test.each([
  ['red', 'ERR_CACHE_OPTION'],
  [[1], 'ERR_CACHE_OPTION'],
  [['x'.repeat(2 ** 20)], 'ERR_CACHE_TOO_LARGE'],
])('bad tags are refused (%#)', (tags, code) => {
  expect(() => new Cache().set('a', 1, { tags })).toThrow(cacheError(code, 'tags'));
});

test('deleteWhere fails, and removes nothing, if the disk withholds a key', async () => {
  const [directory, disk] = [temporaryDirectory(), faultyDisk()];
  const cache = await openCache(directory, { ...disk.options, flush: 'os', maxResidentBytes: 0 });
  cache.set('a:1', 1).set('a:2', 2);
  disk.fail('read', 'EIO', 1);
  expect(() => cache.deleteWhere({ prefix: 'a:' })).toThrow(cacheError('ERR_CACHE_IO'));
  expect([cache.size, cache.deleteWhere({ prefix: 'a:' })]).toEqual([2, 2]);
});
