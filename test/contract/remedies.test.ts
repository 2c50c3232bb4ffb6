import { expect, test } from 'vitest';
import { cacheError, durableCache } from '../support/cache.ts';
import { faultyDisk } from '../support/faulty-disk.ts';

test.each([
  ['EROFS', 'readOnly: true'],
  ['EACCES', 'Check who owns'],
  ['ENOSPC', 'Free some space'],
  ['EDQUOT', 'Free some space'],
  ['EFBIG', 'maxDiskBytes'],
  ['EMFILE', 'ulimit -n'],
  ['EBUSY', 'mount its directory'],
])(
  '%s comes with its remedy from a write, a flush, a compaction and an open',
  async (code, remedy) => {
    const disk = faultyDisk();
    const { cache, reopen } = await durableCache({ ...disk.options, flush: 'os' });
    const failure = cacheError('ERR_CACHE_IO', new RegExp(`${code}.*${remedy}`));
    cache.on('error', () => {}).set('a', 1);
    disk.fail('write', code);
    expect(() => cache.set('b', 2)).toThrow(failure);
    cache.delete('a');
    await expect(cache.flush()).rejects.toEqual(failure);
    await expect(cache.compact()).rejects.toEqual(failure);
    disk.repair();
    disk.fail('open', code);
    await expect(reopen()).rejects.toEqual(failure);
  },
);
