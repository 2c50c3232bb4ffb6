// Large values under a limit on the disk, and on a volume that fills.

import { describe, expect, test } from 'vitest';
import { cacheError, captureWarnings, durableCache, record } from '../../support/cache.ts';
import { eventually } from '../../support/eventually.ts';
import { faultyDisk } from '../../support/faulty-disk.ts';
import { blobsOf, bytesIn } from '../../support/log-bytes.ts';
import { share } from '../../support/sharing.ts';
import { noise, openSource, sourceOf } from '../../support/streams.ts';
import { oneIn, volume } from '../../support/volume.ts';

const MIB = 2 ** 20;
const LIMIT = 16 * MIB;
const BYTES = noise(LIMIT + MIB);
const value = (mebibytes) => BYTES.subarray(0, mebibytes * MIB);
const stream = (mebibytes) => sourceOf(value(mebibytes), 65_536);

/** A cache under the limit, and the most that its directory has held just before a file went or shrank. */
async function limited(options) {
  const disk = faultyDisk();
  const made = await durableCache({ maxDiskBytes: LIMIT, ...disk.options, ...options });
  let peak = 0;
  const measure = () => (peak = Math.max(peak, bytesIn(made.directory)));
  for (const call of ['remove', 'rename', 'truncate'])
    disk.faults[call] = (proceed) => (measure(), proceed());
  return { ...made, measure, disk };
}

describe.each(oneIn(2, [false, true]))('under maxDiskBytes, with shared: %s', (shared) => {
  test('large values fill most of it, and every victim is announced with its value', async () => {
    const { cache, measure } = await limited({ shared });
    const evicted = record(cache, 'remove');
    for (let key = 0; key < 20; key++) cache.set(key, value(key === 15 ? 5 : 1));
    expect(cache.stats().bytes).toBeGreaterThan(0.8 * LIMIT);
    expect(evicted.map(({ value }) => value.length >= MIB)).toEqual(
      Array(20 - cache.size).fill(true),
    );
    expect(measure()).toBeLessThanOrEqual(LIMIT);
  });

  test('small values, batches, large ones and streams take turns in filling it', async () => {
    const { cache, measure } = await limited({ shared });
    for (let round = 0; round < volume(1, 5); round++) {
      for (let i = 0; i < 400; i++) cache.set(`small ${round} ${i}`, value(1 / 32));
      await cache.setStream(`stream ${round}`, stream(13));
      expect(cache.has(`stream ${round}`)).toBe(true);
      cache.set(`large ${round}`, value(1)).setMany([0, 1, 2].map((key) => [key, value(0.6)]));
      await Promise.all([3, 4, 5].map((key) => cache.setStream(key, stream(3))));
    }
    expect(measure()).toBeLessThanOrEqual(LIMIT);
  });

  test('a stream that would pass it is refused, and never evicts the entry that it was to replace', async () => {
    const { cache, directory, measure } = await limited({ shared, policy: 'lru' });
    await expect(cache.set('a', 'old').setStream('a', stream(17))).rejects.toEqual(
      cacheError('ERR_CACHE_TOO_LARGE', 'maxDiskBytes'),
    );
    expect([cache.get('a'), blobsOf(directory)]).toEqual(['old', []]);
    await expect(cache.set('a', value(9)).setStream('a', stream(10))).rejects.toEqual(
      cacheError('ERR_CACHE_FULL', 'maxDiskBytes'),
    );
    expect([cache.get('a').length, [...cache.keys({ order: 'hottest' })]]).toEqual([
      9 * MIB,
      ['a'],
    ]);
    expect(measure()).toBeLessThanOrEqual(LIMIT);
  });

  test('a lower limit deletes files at once', async () => {
    const { cache, directory } = await limited({ shared });
    for (let key = 0; key < 6; key++) cache.set(key, value(2));
    cache.configure({ maxDiskBytes: '8MiB' });
    expect([cache.size, bytesIn(directory) <= 8 * MIB]).toEqual([3, true]);
  });
});

test('other openers leave room for a stream that is being written', async () => {
  const { cache, directory, measure, disk } = await limited({ shared: true });
  const source = openSource(value(8));
  const storing = cache.setStream('stream', source);
  await eventually(() => expect(bytesIn(directory)).toBeGreaterThan(8 * MIB));
  const other = share(directory, disk.options);
  for (let key = 0; key < 400; key++) other.set(key, value(key % 100 === 0 ? 2 : 1 / 32));
  source.end(value(2));
  await storing;
  expect([other.get('stream').length, measure() <= LIMIT]).toEqual([10 * MIB, true]);
});

test.each(oneIn(2, [false, true]))(
  'a volume takes large values while they fit, with shared: %s',
  async (shared) => {
    captureWarnings();
    const disk = faultyDisk();
    const { cache, directory } = await durableCache({ shared, ...disk.options });
    disk.limit(directory, 8 * MIB);
    for (let i = 0; i < 8; i++) cache.set(i % 2, value(2));
    const files = blobsOf(directory).length;
    expect(() => cache.set('a', value(5))).toThrow(
      cacheError('ERR_CACHE_IO', /ENOSPC.*maxDiskBytes/),
    );
    expect(blobsOf(directory).length).toBeLessThanOrEqual(files);
    cache.delete(0);
    expect([...cache.set('a', value(5)).keys()]).toEqual([1, 'a']);
  },
);

test.each(['writeAsync', 'syncAsync', 'syncDirectoryAsync'])(
  'a stream is refused if %s fails',
  async (call) => {
    const disk = faultyDisk();
    const { cache, directory } = await durableCache({ ...disk.options, flushInterval: Infinity });
    disk.fail(call, 'EIO', 1);
    // Long enough for a sync in the background, whose failure a later one would not repeat.
    await expect(cache.set('a', 'old').setStream('a', stream(17))).rejects.toEqual(
      cacheError('ERR_CACHE_IO', 'EIO'),
    );
    expect([cache.get('a'), blobsOf(directory)]).toEqual(['old', []]);
  },
);
