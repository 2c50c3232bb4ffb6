import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { Cache } from '../../src/index.ts';
import { cacheError, captureWarnings, durableCache, openCache } from '../support/cache.ts';
import { temporaryDirectory } from '../support/directory.ts';
import { eventually } from '../support/eventually.ts';
import { faultyDisk } from '../support/faulty-disk.ts';
import { flipBit } from '../support/log-bytes.ts';

const newTarget = () => join(temporaryDirectory(), 'cache.aof');
const restored = (target) => openCache(dirname(target), { readOnly: true, onDamage: 'throw' });

/** Fills several slices. */
function fill(cache) {
  for (let i = 0; i < 40; i++) cache.set(i, String(i).repeat(50_000));
  return new Map(cache.set('last', 'written'));
}

describe.each([
  ['an exclusive cache', {}],
  ['a shared cache', { shared: true }],
])('a backup of %s', (_, options) => {
  test('is the cache as at the call, while writes and a compaction go on', async () => {
    const disk = faultyDisk();
    // The copy gets no further than its first slice until the log has been replaced.
    const [key] = Object.getOwnPropertySymbols(disk.options);
    const { timers } = disk.options[key];
    let gate;
    const nextTurn = (callback) => {
      if (gate === undefined) return timers.nextTurn(callback);
      void gate.promise.then(callback);
    };
    disk.options[key].timers = { ...timers, nextTurn };
    const { cache } = await durableCache({ ...options, ...disk.options });
    const [expected, target] = [fill(cache), newTarget()];
    let open;
    gate = { promise: new Promise((resolve) => (open = resolve)) };
    const backup = cache.backup(target);
    gate = undefined;
    cache.clear();
    await cache.set('later', 1).compact();
    expect(fs.existsSync(target)).toBe(false);
    open();
    await backup;
    expect(new Map(await restored(target))).toEqual(expected);
  });

  test('is waited for by close, and has the mode of the log', async () => {
    const { cache, logPath } = await durableCache(options);
    const [expected, target] = [fill(cache), newTarget()];
    await cache.compact();
    fs.chmodSync(logPath, 0o640);
    void cache.backup(target);
    await cache.close();
    expect(fs.readdirSync(dirname(target))).toEqual(['cache.aof']);
    expect(fs.statSync(target).mode & 0o777).toBe(0o640);
    expect(new Map(await restored(target))).toEqual(expected);
    await expect(cache.backup(target)).rejects.toEqual(cacheError('ERR_CACHE_CLOSED'));
  });

  test('says that all of it is synced', async () => {
    const { cache } = await durableCache(options);
    const target = newTarget();
    await cache.set('a', 'unsynced').backup(target);
    flipBit(target, 'unsynced');
    await expect(restored(target)).rejects.toEqual(cacheError('ERR_CACHE_DAMAGED'));
  });

  test.each(['write', 'syncAsync', 'rename'])('leaves the last one if %s fails', async (call) => {
    const disk = faultyDisk();
    const { cache } = await durableCache({ ...options, ...disk.options });
    const target = newTarget();
    await cache.set('a', 1).backup(target);
    await cache.set('a', 2).flush();
    disk.fail(call, 'ENOSPC', 1);
    await expect(cache.backup(target)).rejects.toEqual(cacheError('ERR_CACHE_IO', target));
    expect(fs.readdirSync(dirname(target))).toEqual(['cache.aof']);
    expect([...(await restored(target))]).toEqual([['a', 1]]);
  });

  test('is refused if the log is damaged', async () => {
    const { cache, logPath } = await durableCache(options);
    const target = newTarget();
    await cache.set('a', 'broken').flush();
    flipBit(logPath, 'broken');
    await expect(cache.backup(target)).rejects.toEqual(cacheError('ERR_CACHE_DAMAGED'));
    expect(fs.readdirSync(dirname(target))).toEqual([]);
  });
});

test("a shared cache's backup has the others' writes, and none from a deleted directory", async () => {
  captureWarnings();
  const { cache, directory } = await durableCache({ shared: true });
  (await openCache(directory, { shared: true })).set('a', 1);
  const target = newTarget();
  await cache.backup(target);
  expect([...(await restored(target))]).toEqual([['a', 1]]);
  fs.rmSync(directory, { recursive: true });
  await eventually(() => expect(cache.size).toBe(0));
  await cache.backup(target);
  expect((await restored(target)).size).toBe(0);
});

test("a view's backup is what the view shows, though the log has been replaced", async () => {
  const { cache, directory } = await durableCache({ flush: 'os' });
  cache.set('a', 1);
  const [view, target] = [await openCache(directory, { readOnly: true }), newTarget()];
  await cache.set('a', 2).compact();
  await view.backup(target);
  expect([...(await restored(target))]).toEqual([['a', 1]]);
});

test('a log of version 1 stays one', async () => {
  const [original, target] = [newTarget(), newTarget()];
  fs.copyFileSync(new URL('../fixtures/v1/everything.aof', import.meta.url), original);
  await (await restored(original)).backup(target);
  expect(fs.readFileSync(target).equals(fs.readFileSync(original))).toBe(true);
});

test('a backup needs a directory, and a target that is not the log', async () => {
  const refused = (text) => cacheError('ERR_CACHE_OPTION', text);
  await expect(new Cache().backup(newTarget())).rejects.toEqual(refused('Cache.open'));
  const { cache, directory, logPath } = await durableCache();
  const link = newTarget();
  fs.symlinkSync(logPath, link);
  for (const path of [logPath, link, `${logPath}.tmp`])
    await expect(cache.backup(path)).rejects.toEqual(refused('own log'));
  await expect(cache.backup(directory)).rejects.toEqual(refused('regular file'));
  await expect(cache.backup('')).rejects.toEqual(refused('a path'));
});
