import fs from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { cacheError, durableCache } from '../../support/cache.ts';
import { systemError } from '../../support/faulty-disk.ts';

/** As on Linux: a failed writeback is reported once to each descriptor, to whoever asks first. */
function failingWriteback() {
  const told = new Set();
  const disk = { hasFailed: false, waiting: [] };
  const look = (descriptor) => {
    if (!disk.hasFailed || told.has(descriptor)) return null;
    told.add(descriptor);
    return systemError('EIO');
  };
  vi.spyOn(fs, 'fdatasyncSync').mockImplementation((descriptor) => {
    const error = look(descriptor);
    if (error) throw error;
  });
  // A background sync looks when the test says so, and is heard of later still.
  vi.spyOn(fs, 'fdatasync').mockImplementation((descriptor, done) => {
    disk.waiting.push(() => done.bind(null, look(descriptor)));
  });
  onTestFinished(() => void vi.restoreAllMocks());
  return disk;
}

async function withSyncUnderWay() {
  const { cache, reopen } = await durableCache({ flush: 'always', persistReads: true });
  const disk = failingWriteback();
  // A hit is written without a sync, which leaves the flush something to do.
  cache.set('k', 'old').get('k');
  const flushed = cache.flush();
  await vi.waitUntil(() => disk.waiting.length > 0, 30_000);
  disk.hasFailed = true;
  return { cache, reopen, flushed, look: disk.waiting[0] };
}

test.each(['background', 'blocking'])(
  'both syncs fail when the %s one looks first',
  async (first) => {
    const { cache, reopen, flushed, look } = await withSyncUnderWay();
    const answer = first === 'background' ? look() : undefined;
    expect(() => cache.set('k', 'new')).toThrow(cacheError('ERR_CACHE_IO', 'EIO'));
    (answer ?? look())();
    vi.restoreAllMocks();
    await expect(flushed).rejects.toEqual(cacheError('ERR_CACHE_IO', 'EIO'));
    expect((await reopen()).get('k')).toBe('old');
  },
);
