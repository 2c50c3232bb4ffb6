import { setImmediate } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { Cache } from '../../../src/index.ts';
import { Random } from '../../simulator/random.ts';
import { cacheError, durableCache, record } from '../../support/cache.ts';
import { faultyDisk } from '../../support/faulty-disk.ts';
import { bytesIn } from '../../support/log-bytes.ts';
import { openers } from '../../support/sharing.ts';
import { volume } from '../../support/volume.ts';

const MIB = 2 ** 20;
const LIMIT = 8 * MIB;
const valueOf = (key, bytes = 20_000) => Buffer.alloc(bytes, String(key));

/** A cache whose directory is measured after every write to any of its files. */
async function watched(options) {
  const disk = faultyDisk();
  const made = await durableCache({ maxDiskBytes: LIMIT, ...options, ...disk.options });
  const seen = { peak: 0, written: 0 };
  disk.faults.write = (proceed) => {
    const count = proceed();
    seen.written += count;
    seen.peak = Math.max(seen.peak, bytesIn(made.directory));
    return count;
  };
  return { ...made, seen, errors: record(made.cache, 'error') };
}

describe.each([
  ['an exclusive cache', {}],
  ['a shared cache', { shared: true }],
])('under maxDiskBytes, %s', (_, options) => {
  test.each(volume([false], [false, true]))(
    'never passes it, and mostly holds values (yielding: %o)',
    async (yields) => {
      const { cache, directory, seen, errors, reopen } = await watched(options);
      const random = new Random(Number(process.env.SEED ?? 1));
      for (let i = 0; i < volume(400, 4000); i++) {
        const key = random.chance(0.3) ? random.below(20) : i + 20;
        cache.set(key, valueOf(key, random.chance(0.02) ? LIMIT / 9 : random.between(1, 60_000)));
        if (yields) await setImmediate();
      }
      expect([errors, cache.stats().diskBytes]).toEqual([[], bytesIn(directory)]);
      expect(cache.stats().bytes).toBeGreaterThan(0.48 * LIMIT);
      const keys = [...cache.keys()];
      expect([...(await reopen({ onDamage: 'throw' })).keys()]).toEqual(keys);
      expect(seen.peak).toBeLessThanOrEqual(LIMIT);
    },
  );

  test("refuses writes under 'none', until something is deleted", async () => {
    const { cache, seen } = await watched({ ...options, policy: 'none' });
    const fill = () => {
      for (let i = 0; ; i++) cache.set(i, valueOf(i, 200_000));
    };
    expect(fill).toThrow(cacheError('ERR_CACHE_FULL'));
    for (let i = 0; i < 40; i++) cache.set(0, valueOf(i, 200_000));
    cache.delete(1);
    expect(cache.set('new', valueOf(1, 190_000)).has('new')).toBe(true);
    expect(seen.peak).toBeLessThanOrEqual(LIMIT);
  });

  test('stays under it when it starts from a backup', async () => {
    const { cache } = await durableCache({ maxDiskBytes: LIMIT });
    const { cache: empty, logPath, seen, reopen } = await watched(options);
    for (let i = 0; i < 40; i++) cache.set(i, valueOf(i, 200_000));
    await empty.close();
    await cache.backup(logPath);
    const restored = await reopen();
    expect([...restored.keys()]).toEqual([...cache.keys()]);
    for (let i = 0; i < 40; i++) restored.set('hot', valueOf(i, 200_000));
    expect(seen.peak).toBeLessThanOrEqual(LIMIT);
  });

  test('shrinks at once to a limit from configure, or from the next open', async () => {
    const { cache, directory, reopen } = await durableCache(options);
    for (let i = 0; i < 100; i++) cache.set(i, valueOf(i, 200_000));
    cache.configure({ maxDiskBytes: '12MiB' });
    expect(bytesIn(directory)).toBeLessThanOrEqual(12 * MIB);
    const reopened = await reopen({ maxDiskBytes: '8MiB' });
    expect(bytesIn(directory)).toBeLessThanOrEqual(LIMIT);
    expect(reopened.size).toBeGreaterThan(20);
    for (const [key, value] of reopened) expect(value.equals(valueOf(key, 200_000))).toBe(true);
  });
});

test('tiny entries, whose checkpoints outweigh them, stay under the limit too', async () => {
  const { cache, seen, errors } = await watched({});
  for (let i = 0; i < volume(70_000, 600_000); i++) cache.set(i, i);
  expect(cache.stats().evictions).toBeGreaterThan(0);
  await cache.close();
  expect([errors, seen.peak <= LIMIT]).toEqual([[], true]);
});

describe('in a crowded log, the default policy', () => {
  const value = Buffer.alloc(4096);

  function skewed(keys) {
    const random = new Random(1);
    return () => Math.floor(keys * (random.below(1e6) / 1e6) ** 5);
  }

  async function readThrough(maxDiskBytes, reads, keyOf) {
    const disk = faultyDisk();
    const { cache, reopen } = await durableCache({ maxDiskBytes, ...disk.options });
    let written = 0;
    disk.faults.write = (proceed) => {
      const count = proceed();
      written += count;
      return count;
    };
    for (let i = 0; i < reads; i++) {
      const key = keyOf(i);
      if (cache.get(key) === undefined) cache.set(key, value);
    }
    const { misses, hitRate } = cache.stats();
    return { cache, reopen, hitRate, amplification: written / (misses * value.length) };
  }

  test('lets enough entries leave young that each byte is written at most 2.5 times', async () => {
    const { amplification } = await readThrough(4 * LIMIT, 100_000, skewed(75_000));
    expect(amplification).toBeLessThan(2.5);
  });

  test('does not give up a loop for that', async () => {
    // The cache holds about 5,000, so 81% would be the most, less the first of twenty passes.
    const { hitRate } = await readThrough(4 * LIMIT, 125_000, (i) => i % 6250);
    expect(hitRate).toBeGreaterThan(0.7);
  });

  test('writes each byte of a loop under five times, even at the least limit', async () => {
    const { amplification } = await readThrough(LIMIT, 32_000, (i) => i % 1600);
    expect(amplification).toBeLessThan(5);
  });

  test('ranks its entries the same after a restart', async () => {
    const { cache, reopen } = await readThrough(LIMIT, 20_000, skewed(20_000));
    const ranking = [...cache.keys({ order: 'hottest' })];
    expect([...(await reopen()).keys({ order: 'hottest' })]).toEqual(ranking);
  });
});

test('the limit belongs to a shared directory', () => {
  const [, other, directory] = openers({ maxDiskBytes: '8MiB' }, {});
  for (let i = 0; i < 60; i++) other.set(i, valueOf(i, 200_000));
  expect(bytesIn(directory)).toBeLessThanOrEqual(LIMIT);
});

test('a batch of over an eighth of the limit is refused, as is a value past it, and neither evicts', async () => {
  const { cache } = await durableCache({ maxDiskBytes: LIMIT });
  const refused = cacheError('ERR_CACHE_TOO_LARGE', 'maxDiskBytes');
  const batch = ['b', 'c'].map((key) => [key, Buffer.alloc(MIB / 2)]);
  expect(() => cache.set('a', 1).setMany(batch)).toThrow(refused);
  expect(() => cache.set('b', Buffer.alloc(LIMIT))).toThrow(refused);
  expect([...cache.keys()]).toEqual(['a']);
});

test('the limit needs files, and room for the log', async () => {
  const refused = (text) => cacheError('ERR_CACHE_OPTION', text);
  expect(() => new Cache({ maxDiskBytes: '1GB' })).toThrow(refused('maxDiskBytes'));
  expect(() => new Cache().configure({ maxDiskBytes: '1GB' })).toThrow(refused('maxDiskBytes'));
  await expect(durableCache({ maxDiskBytes: '8MB' })).rejects.toEqual(refused('8388608'));
  expect(new Cache().stats().diskBytes).toBe(0);
});

test.each([
  ['500B', 500],
  ['2kB', 2000],
  ['1.5 KiB', 1536],
  ['0.002MB', 2000],
])('a size of %o is %i bytes', (maxBytes, bytes) => {
  const cache = new Cache({ maxBytes, sizeOf: (value) => value });
  expect(cache.set('fits', bytes).size).toBe(1);
  expect(() => cache.set('larger', bytes + 1)).toThrow(cacheError('ERR_CACHE_TOO_LARGE'));
});

test.each(['', '500', 'MB', '-1MB', '5 parsecs', '1,5GB'])('%o is no size', (maxBytes) => {
  expect(() => new Cache({ maxBytes })).toThrow(cacheError('ERR_CACHE_OPTION', 'maxBytes'));
});
