// What a call costs must follow the size of the call, and not that of the cache or its history.

import fs from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Cache } from '../../src/index.ts';
import { durableCache } from '../support/cache.ts';
import { temporaryDirectory } from '../support/directory.ts';
import { startScript } from '../support/process.ts';
import { volume } from '../support/volume.ts';

const SIZES = volume([500, 5000], [5000, 50_000]);

/** Each is called with the numbers from 0, in a cache of tagged entries with the keys `key(i)`. */
const CALLS = {
  'a page of a tag': `cache.list({ tag: 'all', limit: 10, after: key(10 * i) })`,
  'a page of a tag, backwards': `cache.list({ tag: 'all', limit: 10, order: 'desc' })`,
  'a page of a tag that changes': `cache.set('new' + i, 0, { tags }).list({ tag: 'all', limit: 10 })`,
  'a page of a prefix': `cache.list({ prefix: 'key', limit: 10, after: key(10 * i) })`,
  'a tagged overwrite': `cache.set(key(7), i, { tags: i % 2 ? tags : ['other'] })`,
  'the hottest keys': `cache.list({ order: 'hottest', limit: 10 })`,
  'deleteWhere with a prefix': `cache.deleteWhere({ prefix: key(i) })`,
  'deleteWhere with a small tag': `cache.set(i, 0, { tags: ['few'] }).deleteWhere({ tag: 'few' })`,
  'deleteWhere with a limit': `cache.deleteWhere({ tag: 'all', limit: 2 })`,
  'size and stats': `cache.size + cache.stats().entries`,
};

test('a call does no more work in a cache of ten times the size', async () => {
  // V8 counts each call of a function and each pass through a block, whatever the machine's speed.
  const source = `
    import { Session } from 'node:inspector/promises';
    const session = new Session();
    session.connect();
    await session.post('Profiler.enable');
    await session.post('Profiler.startPreciseCoverage', { callCount: true, detailed: true });
    const { Cache } = await import('aof-cache');
    async function takeCount() {
      const { result } = await session.post('Profiler.takePreciseCoverage');
      const functions = result.flatMap(({ url, functions }) => (url.startsWith('file:') && !url.includes('[eval') ? functions : []));
      return functions.flatMap(({ ranges }) => ranges).reduce((sum, { count }) => sum + count, 0);
    }
    const [tags, key] = [['all'], (i) => 'key' + String(i).padStart(6, '0')];
    const counts = {};
    for (const size of ${JSON.stringify(SIZES)}) {
      const cache = new Cache({ maxEntries: 2 * size, ttl: '1h' });
      for (let i = 0; i < size; i++) cache.set(key((i * 7919) % size), i, { tags });
      for (const [name, body] of Object.entries(${JSON.stringify(CALLS)})) {
        const call = eval('(i) => ' + body);
        // The first calls may build an index.
        for (let i = 0; i < 2; i++) call(i);
        await takeCount();
        for (let i = 2; i < 22; i++) call(i);
        (counts[name] ??= []).push(await takeCount());
      }
    }
    console.log(JSON.stringify(counts));`;
  const counts = JSON.parse(await startScript(source).nextLine());
  expect(Object.keys(counts)).toEqual(Object.keys(CALLS));
  expect(Object.entries(counts).filter(([, [small, large]]) => !(large < 2 * small))).toEqual([]);
});

test('overwrites of a tagged entry delete from no Map or Set, which slows as it grows', () => {
  const cache = new Cache().set('a', 0, { tags: ['x', 'y'] }).set('b', 0, { tags: ['x'] });
  const spies = [Map, Set].map(({ prototype }) => vi.spyOn(prototype, 'delete'));
  for (let i = 0; i < 100; i++) cache.set('a', i, { tags: i % 2 ? ['x'] : ['y'] }).increment('a');
  const deletions = spies.map((spy) => spy.mock.calls.length);
  vi.restoreAllMocks();
  expect(deletions).toEqual([0, 0]);
});

test('match is asked only about as many keys as a page needs', () => {
  const cache = new Cache();
  for (let i = 0; i < 1000; i++) cache.set(i, 0, { tags: ['all'] });
  for (const part of [{ tag: 'all', after: 500 }, { order: 'hottest' }, { order: 'desc' }]) {
    const match = vi.fn(() => true);
    cache.list({ ...part, match, limit: 10 });
    expect(match).toHaveBeenCalledTimes(10);
  }
});

test.each([
  ['list', (cache) => cache.list()],
  ['keys of a tag', (cache) => [...cache.keys({ tag: 'all' })]],
  ['iteration', (cache) => [...cache]],
  ['getMany', (cache, keys) => cache.getMany(keys)],
  ['size', (cache) => cache.size],
  ['deleteWhere', (cache) => cache.deleteWhere({})],
  ['deleteMany', (cache, keys) => cache.deleteMany(keys)],
  ['purgeExpired', (cache) => cache.purgeExpired()],
])("%s over expired entries syncs once at most under 'always'", async (_, call) => {
  let now = 0;
  const { cache } = await durableCache({ flush: 'always', expiry: 'lazy', clock: () => now });
  const keys = Array.from({ length: 200 }, (_, i) => i);
  cache.setMany(new Map(keys.map((key) => [key, 0])), { ttl: 10, tags: ['all'] });
  now = 10;
  const syncs = vi.spyOn(fs, 'fdatasyncSync');
  onTestFinished(() => syncs.mockRestore());
  call(cache, keys);
  expect(syncs.mock.calls.length).toBeLessThanOrEqual(1);
  expect(cache.size).toBe(0);
});

test('a loop that never yields keeps no memory for the logs that it has replaced', async () => {
  const source = `
    import { Cache } from 'aof-cache';
    const cache = await Cache.open(process.argv[1], { compaction: { minBytes: 0 } });
    let next = 0;
    function retainedAfter(compactions) {
      while (cache.stats().compactions < compactions) {
        for (let i = 0; i < 1000; i++) cache.set(next++ % 5000, i);
      }
      gc(), gc();
      return process.memoryUsage().arrayBuffers;
    }
    const early = retainedAfter(${volume(2, 5)});
    console.log(retainedAfter(${volume(12, 25)}) - early);`;
  const { nextLine } = startScript(source, [temporaryDirectory()], {
    node: [process.execPath, '--expose-gc'],
  });
  // Ten indexes of 5,000 entries take 1 MB.
  expect(Number(await nextLine())).toBeLessThan(500_000);
});
