import fs from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { cacheError, durableCache } from '../../support/cache.ts';
import { systemError } from '../../support/faulty-disk.ts';

test("a write is refused if a background sync has taken the directory's error", async () => {
  const { cache, reopen } = await durableCache({ flush: 'always' });
  const { open } = fs.promises;
  // As on Linux, only descriptors that were open when the writeback failed are told of it.
  const opens = vi.spyOn(fs, 'openSync');
  let failure;
  onTestFinished(() => void vi.restoreAllMocks());
  vi.spyOn(fs.promises, 'open').mockImplementationOnce(async (...args) => {
    const sync = () => new Promise((_, reject) => (opens.mockClear(), (failure = reject)));
    return Object.assign(await open(...args), { sync });
  });
  vi.spyOn(fs, 'fsyncSync').mockImplementation((descriptor) => {
    const isNew = opens.mock.results.some(({ value }) => value === descriptor);
    if (failure && !isNew) throw systemError('EIO');
  });

  const compacting = cache
    .on('error', () => {})
    .set('k', 'old')
    .compact();
  await vi.waitUntil(() => failure, 30_000);
  expect(() => cache.set('k', 'new')).toThrow(cacheError('ERR_CACHE_IO', 'EIO'));
  failure(systemError('EIO'));
  vi.restoreAllMocks();
  await expect(compacting).rejects.toEqual(cacheError('ERR_CACHE_IO', 'EIO'));
  expect((await reopen()).get('k')).toBe('old');
});
