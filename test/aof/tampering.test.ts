// A log that keeps its name while somebody replaces what is in it.

import fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { Cache } from '../../src/index.ts';
import { cacheError, captureWarnings, durableCache, record } from '../support/cache.ts';
import { eventually } from '../support/eventually.ts';
import { openers, share } from '../support/sharing.ts';

const logOf = (directory) => join(directory, 'cache.aof');
const stored = (directory) => [...Cache.openSync(directory, { readOnly: true, onDamage: 'throw' })];

async function anotherLog() {
  const { cache, logPath } = await durableCache();
  await cache.set('other', 0).close();
  return fs.readFileSync(logPath);
}

describe('under an exclusive cache', () => {
  test('a log that is emptied fails the next flush, and is then written anew', async () => {
    captureWarnings();
    const { cache, directory, logPath } = await durableCache();
    await cache.set('before', 1).flush();
    fs.truncateSync(logPath);
    await expect(cache.set('during', 2).flush()).rejects.toEqual(
      cacheError('ERR_CACHE_IO', 'emptied'),
    );
    await eventually(() => cache.set('after', 3).flush());
    expect(stored(directory)).toEqual([...cache]);
    expect(cache.get('after')).toBe(3);
  });

  test('a log that is copied over fails flushes and compactions', async () => {
    captureWarnings();
    const { cache, directory, logPath } = await durableCache();
    await cache.set('before', 1).flush();
    fs.writeFileSync(logPath, await anotherLog());
    await expect(cache.compact()).rejects.toEqual(cacheError('ERR_CACHE_IO', 'replaced'));
    expect(stored(directory)).toEqual([['other', 0]]);
    await expect((async () => cache.set('during', 2).flush())()).rejects.toEqual(
      cacheError('ERR_CACHE_IO', 'replaced'),
    );
  });
});

describe('shared openers', () => {
  test.each([
    ['emptied', async () => '', []],
    ['copied over', anotherLog, [['other', 0]]],
  ])('go on with what is in a log that is %s', async (_, contents, entries) => {
    const [a, b, directory] = openers({}, {});
    const errors = [record(a, 'error'), record(b, 'error')];
    await a.set('before', 1).flush();
    fs.writeFileSync(logOf(directory), await contents());
    await eventually(() => expect(errors.flat()).toHaveLength(2));
    expect([[...a], [...b]]).toEqual([entries, entries]);
    await b.set('after', 2).flush();
    const all = [...entries, ['after', 2]];
    expect([[...a], [...share(directory)]]).toEqual([all, all]);
    expect(errors).toEqual(Array(2).fill([cacheError('ERR_CACHE_IO', 'replaced')]));
  });
});
