import { readdirSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { deflateRawSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { plainForm } from '../../../src/aof/format/form.ts';
import { Body } from '../../../src/cache/entries/body.ts';
import { Cache } from '../../../src/index.ts';
import { cacheError, durableCache, record } from '../../support/cache.ts';
import { blobsOf, bytesIn } from '../../support/log-bytes.ts';
import { noise, prose } from '../../support/streams.ts';

const FOLDER = fileURLToPath(new URL('../../../node_modules/eslint/lib/rules/', import.meta.url));

test('real scripts take a third, count in full, and are read without the option', async () => {
  const names = readdirSync(FOLDER).filter((name) => name.endsWith('.js'));
  const entries = names.map((name) => [name, readFileSync(FOLDER + name, 'utf8')]);
  const [plain, small] = [await durableCache(), await durableCache({ compression: true })];
  const [plainStats, smallStats] = [plain, small].map(({ cache }) =>
    cache.setMany(entries).stats(),
  );
  expect(smallStats.bytes).toBe(plainStats.bytes);
  expect(smallStats.logBytes).toBeLessThan(plainStats.logBytes / 3);
  await small.cache.compact();
  const again = await small.reopen({ compression: false });
  expect([again.stats().bytes, [...again]]).toEqual([plainStats.bytes, entries]);
});

test('a value that does not shrink is stored as it is', async () => {
  const { cache, directory, logPath } = await durableCache({ compression: true, flush: 'os' });
  cache.set('small', noise(3000)).set('large', noise(2e6, 1));
  expect(readFileSync(logPath).includes(noise(3000))).toBe(true);
  expect(readFileSync(blobsOf(directory)[0]).includes(noise(200_000, 1))).toBe(true);
});

test('maxDiskBytes counts what is stored', async () => {
  const { cache, directory } = await durableCache({ compression: true, maxDiskBytes: '8MiB' });
  const value = prose(2e6);
  for (let key = 0; key < 6; key++)
    cache.set(key, value).set(`small ${key}`, value.subarray(0, 900_000));
  expect([cache.size, bytesIn(directory) < 4e6]).toEqual([12, true]);
});

test.each([
  ['more than it says', 1000],
  ['less than it says', 2e6],
  ['past the limit on values', 600 * 2 ** 20],
])('a record that expands to %s is damage', async (_, length) => {
  const { cache, reopen } = await durableCache();
  cache.set(
    'a',
    new Body(
      { ...plainForm(length), isRaw: true, isDeflated: true },
      deflateRawSync(Buffer.alloc(1e6)),
    ),
  );
  const again = await reopen();
  const errors = record(again, 'error');
  expect([again.get('a'), errors]).toEqual([
    undefined,
    [cacheError('ERR_CACHE_DAMAGED', 'compressed')],
  ]);
});

test('the option is a flag, and needs files', async () => {
  await expect(durableCache({ compression: 'gzip' })).rejects.toEqual(
    cacheError('ERR_CACHE_OPTION', 'compression'),
  );
  expect(() => new Cache({ compression: true })).toThrow(
    cacheError('ERR_CACHE_OPTION', 'needs a cache with files'),
  );
});
