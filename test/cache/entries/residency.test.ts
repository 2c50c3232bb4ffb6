import { expect, test } from 'vitest';
import { cacheError, durableCache, record } from '../../support/cache.ts';
import { faultyDisk, systemError } from '../../support/faulty-disk.ts';

const KEYS = Array.from({ length: 100 }, (_, key) => key);
const valueOf = (key) => ({ text: String(key).padEnd(6000, '.') });

/** A cache that has yet to read any of its entries, each of which has a frame to itself. */
async function reopened() {
  const disk = faultyDisk();
  const { cache, reopen } = await durableCache({ ...disk.options, flush: 'os' });
  for (const key of KEYS) cache.set(key, valueOf(key));
  return { cache: await reopen(), disk };
}

test('a value stays in memory from its second read', async () => {
  const { cache } = await reopened();
  const [first, second, third] = [cache.get(7), cache.get(7), cache.get(7)];
  expect(first).toEqual(valueOf(7));
  expect(second).not.toBe(first);
  expect(third).toBe(second);
});

test('an entry does not inherit the read of the one whose slot it takes', async () => {
  const { cache } = await durableCache({ maxEntries: 10, policy: 'lru' });
  for (const key of KEYS) cache.set(key, valueOf(key)).get(key);
  expect(cache.stats()).toMatchObject({ evictions: 90, residentBytes: 0 });
});

test.each([2, 8])(
  'reading %i neighbours takes at most twice their bytes from the disk',
  async (count) => {
    const { cache, disk } = await reopened();
    let bytes = 0;
    disk.faults.read = (proceed, _into, _offset, length) => ((bytes += length), proceed());
    for (const key of KEYS.slice(40, 40 + count)) expect(cache.get(key)).toEqual(valueOf(key));
    expect(bytes).toBeGreaterThan(count * 6000);
    expect(bytes).toBeLessThan(2 * count * 6000);
  },
);

test('entries that are read in the order of their writes share system calls', async () => {
  const { cache, disk } = await reopened();
  let reads = 0;
  disk.faults.read = (proceed) => (reads++, proceed());
  expect(KEYS.map((key) => cache.get(key))).toEqual(KEYS.map(valueOf));
  expect(reads).toBeLessThan(KEYS.length / 2);
});

test('reading ahead into a bad sector costs only the entry that lies there', async () => {
  const { cache, disk } = await reopened();
  const errors = record(cache, 'error');
  const bad = 100_000;
  disk.faults.read = (proceed, _into, _offset, length, position) => {
    if (position <= bad && position + length > bad) throw systemError('EIO');
    return proceed();
  };
  expect(KEYS.filter((key) => cache.get(key) === undefined)).toHaveLength(1);
  await expect.poll(() => errors).toEqual([cacheError('ERR_CACHE_IO')]);
});
