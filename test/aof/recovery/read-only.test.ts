import { appendFileSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Cache } from '../../../src/index.ts';
import { cacheError, captureWarnings, durableCache, openCache } from '../../support/cache.ts';
import { temporaryDirectory } from '../../support/directory.ts';
import { flipBit } from '../../support/log-bytes.ts';
import { startScript } from '../../support/process.ts';
import { volume } from '../../support/volume.ts';

const readOnly = true;

test('a view shows the log as it was, whatever its writer does next', async () => {
  const { cache, directory } = await durableCache();
  await cache.set('a', 1).flush();
  const view = await openCache(directory, { readOnly });
  await cache.set('a', 2).set('b', 3).compact();
  expect([...view]).toEqual([['a', 1]]);
});

test('a view refuses every change', async () => {
  const view = await openCache((await durableCache()).directory, { readOnly });
  for (const method of ['set', 'delete', 'take', 'clear']) {
    expect(() => view[method]('a', 1)).toThrow(cacheError('ERR_CACHE_READ_ONLY'));
  }
  await expect(view.compact()).rejects.toEqual(cacheError('ERR_CACHE_READ_ONLY'));
});

test('a view cuts, repairs and evicts nothing on disk', async () => {
  captureWarnings();
  const { cache, directory, logPath, reopen } = await durableCache({ flush: 'os' });
  await cache.set('a', 'target').set('b', 2).set('c', 3).close();
  flipBit(logPath, 'target');
  appendFileSync(logPath, 'torn');
  const before = readFileSync(logPath);
  const view = await reopen({ readOnly, maxEntries: 1, policy: 'lru', persistReads: true });
  expect(view.recovery).toMatchObject({ entries: 2, truncatedBytes: 4, damagedFile: undefined });
  expect([view.size, view.get('c')]).toEqual([1, 3]);
  await view.close();
  expect([readdirSync(directory), readFileSync(logPath)]).toEqual([['cache.aof'], before]);
});

test('a view creates nothing: no log is an empty cache, and no directory an error', async () => {
  const directory = temporaryDirectory();
  expect((await openCache(directory, { readOnly })).size).toBe(0);
  const opening = Cache.open(join(directory, 'missing'), { readOnly });
  await expect(opening).rejects.toEqual(cacheError('ERR_CACHE_IO', 'ENOENT'));
  expect(readdirSync(directory)).toEqual([]);
});

test('views beside a busy writer are prefixes of its work, and find no damage', async () => {
  const directory = temporaryDirectory();
  const source = `
    import { Cache } from 'aof-cache';
    const options = { flush: 'always', compaction: { minBytes: 200_000 } };
    const cache = await Cache.open(process.argv[1], options);
    for (let i = 0; ; i++) {
      cache.set(i % 100, [i, 'x'.repeat(200)]);
      if (i === 100) console.log('full');
    }`;
  await startScript(source, [directory]).nextLine();
  for (let round = 0; round < volume(30, 200); round++) {
    const view = await Cache.open(directory, { readOnly, onDamage: 'throw' });
    const counts = [...view.values()].map(([count]) => count);
    expect([counts.length, Math.max(...counts) - Math.min(...counts)]).toEqual([100, 99]);
    await view.close();
  }
});
