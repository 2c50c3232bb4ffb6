import { describe, expect, test } from 'vitest';
import { THRESHOLDS } from '../../../src/cache/options/settings.ts';
import { BUILT_IN_POLICIES } from '../../../src/policies/built-in.ts';
import { durableCache, openCache } from '../../support/cache.ts';
import { faultyDisk } from '../../support/faulty-disk.ts';
import { bytesIn, copyOf } from '../../support/log-bytes.ts';
import { setPolicy } from '../../support/set-policy.ts';
import { volume } from '../../support/volume.ts';

const LARGE = volume(40_000, 1_000_000);
const VALUE = 'v'.repeat(100);
const LAZY = { [THRESHOLDS]: { checkedBytes: 0 } };

function fill(cache, count) {
  for (let i = 0; i < count; i++) cache.set(`key${i}`, VALUE);
}

/** Opens a cache, and counts the bytes that it reads and writes. */
async function openCounting(directory, options) {
  const disk = faultyDisk();
  const moved = { read: 0, write: 0 };
  for (const call of ['read', 'write']) {
    disk.faults[call] = (proceed) => {
      const count = proceed();
      moved[call] += count;
      return count;
    };
  }
  return { cache: await openCache(directory, { ...LAZY, ...options, ...disk.options }), moved };
}

test.each([
  [LARGE / 20, false],
  [LARGE, false],
  [LARGE, true],
])('a short run on %i entries costs a few pages (compacted: %o)', async (count, compacts) => {
  const filled = await durableCache();
  fill(filled.cache, count);
  if (compacts) await filled.cache.compact();
  await filled.cache.close();

  const { cache, moved } = await openCounting(filled.directory);
  expect(cache.size).toBe(count);
  expect(moved.read).toBeLessThan(64 * 1024);
  for (let i = 0; i < 20; i++) expect(cache.get(`key${(i * 7919) % count}`)).toBe(VALUE);
  await cache.set('new', VALUE).close();
  expect(moved.read).toBeLessThan(1024 * 1024);
  expect(moved.write).toBeLessThan(64 * 1024);
});

test('an open after a kill replays only what follows the last checkpoint', async () => {
  const { cache, directory } = await durableCache({
    compaction: false,
    [THRESHOLDS]: { busyRecords: 500, pageBytesPerRecord: Infinity },
  });
  // Few keys, since each checkpoint writes the pages that have changed.
  for (let i = 0; i < LARGE; i++) cache.set(i % 1000, `${VALUE}${i}`);
  await cache.flush();
  const killed = copyOf(directory);
  expect(bytesIn(killed)).toBeGreaterThan(4e6);
  const { cache: reopened, moved } = await openCounting(killed, {
    compaction: false,
  });

  expect(moved.read).toBeLessThan(1e6);
  expect([...reopened]).toEqual([...cache]);
});

test.each([
  { policy: 'adaptive', value: 'w'.repeat(100), isHeard: false },
  { policy: 'adaptive', value: 'w'.repeat(101), isHeard: true },
  { policy: 'adaptive', value: 'w'.repeat(100), cost: 2, isHeard: true },
  { policy: 'adaptive', value: 'w'.repeat(100), persistReads: true, isHeard: true },
  { policy: 'lru', value: 'w'.repeat(100), isHeard: true },
])(
  'after a kill, only overwrites that say next to nothing are kept from the policy (%#)',
  async ({ value, cost, isHeard, ...options }) => {
    const { cache, directory } = await durableCache({ ...options, compaction: false });
    const hottest = (each) => [...each.keys({ order: 'hottest', limit: 5 })];
    fill(cache, 100);
    await cache.compact();
    const before = hottest(cache);
    for (let i = 0; i < 12_000; i++) cache.set(`key${i % 50}`, value, { cost });
    await cache.flush();
    const reopened = await openCache(copyOf(directory), options);
    expect([...reopened]).toEqual([...cache]);
    expect(hottest(cache)).not.toEqual(before);
    expect(hottest(reopened)).toEqual(isHeard ? hottest(cache) : before);
  },
);

test('checkpoints that each replace the last count as garbage', async () => {
  const options = { compaction: { minBytes: 0 }, [THRESHOLDS]: { restingRecords: 1 } };
  const { cache, reopen } = await durableCache(options);
  fill(cache, 300);
  const sizes = [];
  // A policy that asks for the whole history makes every open a replay, and every page a new one.
  for (let run = 0; run < 40; run++) {
    const policy = setPolicy({ name: 'own', restore: () => {} });
    sizes.push((await reopen({ policy })).set('a', run).stats().logBytes);
  }
  expect(Math.max(...sizes)).toBeLessThan(6 * sizes[0]);
});

describe.each(Object.keys(BUILT_IN_POLICIES))('%s', (policy) => {
  test('goes on as if unbroken through a series of short runs', async () => {
    const options = { ...LAZY, policy, maxEntries: policy === 'none' ? 2000 : 1200 };
    const [unbroken, restarted] = [await durableCache(options), await durableCache(options)];
    let { cache } = restarted;
    for (const each of [unbroken.cache, cache]) fill(each, 1500);
    for (let run = 0; run < 4; run++) {
      cache = await restarted.reopen();
      for (const each of [unbroken.cache, cache]) {
        for (let i = 0; i < 30; i++) each.get(`key${(i * i * 31 + run) % 1500}`);
        for (let i = 0; i < 10 * (run % 3); i++) each.set(`run${run}:${i}`, VALUE);
      }
    }
    const hottest = (each) => [...each.keys({ order: 'hottest' })];
    expect(hottest(await restarted.reopen())).toEqual(hottest(unbroken.cache));
  });
});
