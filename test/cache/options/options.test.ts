import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Cache } from '../../../src/index.ts';
import { cacheError } from '../../support/cache.ts';
import { temporaryDirectory } from '../../support/directory.ts';

test.each([
  [{ max: 10 }, "'max' in the options. Use maxEntries."],
  [{ stdTTL: 60 }, 'milliseconds and not seconds'],
  [{ maxbytes: 10 }, 'Use maxBytes.'],
  [{ policy: class {} }, 'makes'],
  ['./data', 'Cache.open'],
  [{ maxEntries: 0 }, 'maxEntries'],
  [{ maxEntries: 1.5 }, 'maxEntries'],
  [{ maxEntries: '10' }, 'maxEntries'],
  [{ maxBytes: NaN }, 'maxBytes'],
  [{ sizeOf: 3 }, 'sizeOf'],
  [{ policy: 'toString' }, "'lru'"],
  [{ policy: { evict() {} } }, 'policy.onGet'],
  [{ flush: 'always' }, 'Cache.open'],
  [null, 'an object'],
  [100, 'an object'],
])('new Cache(%o) is refused by name', (options, named) => {
  expect(() => new Cache(options)).toThrow(cacheError('ERR_CACHE_OPTION', named));
});

test.each([
  [{ flush: true }, "'always'"],
  [{ flushInterval: '1 second' }, "'30s'"],
  [{ flushInterval: 0 }, 'flushInterval'],
  [{ compaction: true }, 'compaction'],
  [{ compaction: { growth: 1 } }, 'compaction.growth'],
  [{ compaction: { every: '1m' } }, "'every'"],
  [{ maxResidentBytes: -1 }, 'maxResidentBytes'],
  [{ codec: JSON }, 'codec.name'],
  [{ codec: { name: 'json', encode() {} } }, 'codec.decode'],
  [{ onDamage: 'ignore' }, 'onDamage'],
  [{ readOnly: 'yes' }, 'readOnly'],
])('Cache.open with %o is refused by name, and creates nothing', async (options, named) => {
  const parent = temporaryDirectory();
  const opening = Cache.open(join(parent, 'cache'), options);
  await expect(opening).rejects.toEqual(cacheError('ERR_CACHE_OPTION', named));
  expect(readdirSync(parent)).toEqual([]);
});

test.each([undefined, '', 3])('%o is refused as a directory', async (directory) => {
  await expect(Cache.open(directory)).rejects.toEqual(cacheError('ERR_CACHE_OPTION', 'directory'));
});

test('a message shows control characters escaped', () => {
  expect(() => new Cache({ '\x1b[2J': 1 })).toThrow(cacheError('ERR_CACHE_OPTION', '\\x1B[2J'));
});

test('a huge limit allocates nothing up front', () => {
  const before = process.memoryUsage().arrayBuffers;
  const cache = new Cache({ maxEntries: 1e9, maxBytes: 1e15 }).set('a', 1);
  expect(process.memoryUsage().arrayBuffers - before).toBeLessThan(1e6);
  expect(cache.get('a')).toBe(1);
});

test("a number in place of a write's options, as node-cache takes, is refused with its unit", () => {
  const cache = new Cache();
  expect(() => cache.set('a', 1, 60)).toThrow(cacheError('ERR_CACHE_OPTION', 'ttl'));
  expect(cache.size).toBe(0);
});
