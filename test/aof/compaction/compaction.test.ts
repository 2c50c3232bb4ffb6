import { readdirSync, statSync } from 'node:fs';
import { setImmediate, setTimeout } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { THRESHOLDS } from '../../../src/cache/options/settings.ts';
import { Cache } from '../../../src/index.ts';
import { durableCache, FLUSH_MODES, record } from '../../support/cache.ts';
import { temporaryDirectory } from '../../support/directory.ts';
import { blockUntil, eventually } from '../../support/eventually.ts';
import { faultyDisk } from '../../support/faulty-disk.ts';
import { checkInvariants } from '../../support/invariants.ts';
import { bytesIn, copyOf, flipBit, segmentsOf } from '../../support/log-bytes.ts';
import { logClock } from '../../support/log-clock.ts';
import { volume } from '../../support/volume.ts';

const VALUE = 'v'.repeat(100);

test.each(['interval', 'os'])(
  'endless overwrites of five keys that never yield keep the log small (%s)',
  async (flush) => {
    const { cache, directory, reopen } = await durableCache({ flush });
    const descriptors = () => readdirSync('/dev/fd').length;
    const before = descriptors();
    const overwrites = volume(100_000, 1_000_000);
    let largest = 0;
    for (let i = 0; i < overwrites; i++) {
      cache.set(i % 5, `${VALUE}${i}`);
      if (i % 500 === 0) largest = Math.max(largest, bytesIn(directory));
    }
    expect(largest).toBeLessThan(8e6);
    // Deleted segments are closed on other threads, which may lag behind.
    const held = () => descriptors() - before - 2 * segmentsOf(directory).length;
    blockUntil(() => held() < 5);
    expect(held()).toBeLessThan(5);
    expect((await reopen()).get(4)).toBe(`${VALUE}${overwrites - 1}`);
  },
);

test('a flipped bit costs a compaction nothing in a dead frame, and one entry in a live one', async () => {
  for (let offset = 0; offset < 40; offset += volume(3, 1)) {
    const { cache, logPath, reopen } = await durableCache({ flush: 'os' });
    const errors = record(cache, 'error');
    const starts = ['replaced', 'hit', 'replaced', 'spared'].map((key, i) => {
      const start = statSync(logPath).size;
      cache.set(key, `${VALUE}${i}`);
      return start;
    });
    for (const start of starts.slice(0, 2)) flipBit(logPath, start + offset);
    await cache.compact();
    expect(errors.map(({ code }) => code)).toEqual(['ERR_CACHE_DAMAGED']);
    expect([...(await reopen({ onDamage: 'throw' }))]).toEqual([
      ['replaced', `${VALUE}2`],
      ['spared', `${VALUE}3`],
    ]);
  }
});

test('compact leaves only live records', async () => {
  const { cache, logPath } = await durableCache({ compaction: false });
  const compactions = record(cache, 'compact');
  for (let i = 0; i < 50_000; i++) cache.set(i % 10, VALUE);
  expect(cache.stats().logBytes).toBeGreaterThan(5e6);
  await cache.compact();
  expect(statSync(logPath).size).toBeLessThan(5000);
  expect(cache.stats()).toMatchObject({ logBytes: statSync(logPath).size, compactions: 1 });
  expect(compactions).toHaveLength(1);
});

test.each(FLUSH_MODES)('reads and writes go on during a compaction (%s)', async (flush) => {
  const { cache: filler, reopen } = await durableCache();
  const length = volume(4000, 100_000);
  const expected = new Map(Array.from({ length }, (_, i) => [i, VALUE]));
  for (const [key, value] of expected) filler.set(key, value);
  const cache = await reopen({ flush, ...logClock({}, 1).options });
  let turns = 0;
  for (const compacting = cache.compact(); await isPending(compacting); turns++) {
    // A slow disk makes for any number of turns, and the reads must stay clear of the writes.
    const i = turns % (length / 4);
    expect(cache.get(length - 1 - i)).toBe(VALUE);
    for (const map of [cache, expected]) map.set(2 * i, 'changed').delete(2 * i + 1);
  }
  expect(turns).toBeGreaterThan(1);
  checkInvariants(cache);
  const reopened = await reopen();
  expect(reopened.size).toBe(expected.size);
  expect([...expected].filter(([key, value]) => reopened.peek(key) !== value)).toEqual([]);
});

test('a value is stored as it was at set, also after a compaction', async () => {
  const { cache, reopen } = await durableCache();
  const value = { count: 1 };
  cache.set('a', value);
  value.count = 2;
  await cache.compact();
  expect((await reopen()).get('a')).toEqual({ count: 1 });
});

test('an interval compacts a log that holds garbage, and only such a log', async () => {
  const { cache } = await durableCache({ compaction: { interval: '5ms' } });
  cache.set('a', 1);
  await setTimeout(50);
  expect(cache.stats().compactions).toBe(0);
  cache.set('a', 2);
  await eventually(() => expect(cache.stats().compactions).toBe(1));
  await setTimeout(50);
  expect(cache.stats().compactions).toBe(1);
});

test('open compacts a log that is due, so that short runs keep it bounded', async () => {
  const { cache, reopen } = await durableCache({ compaction: false });
  for (let i = 0; i < 1000; i++) cache.set('a', VALUE);
  const { compactions, logBytes } = (await reopen({ compaction: { minBytes: 1000 } })).stats();
  expect(compactions).toBe(1);
  // One entry, and the dozen frames of the smallest checkpoint.
  expect(logBytes).toBeLessThan(1500);
});

test('close waits for a compaction that was asked for', async () => {
  const { cache, directory } = await durableCache();
  const compactions = [cache.set('a', 1).compact(), cache.compact()];
  await cache.close();
  await Promise.all(compactions);
  expect(readdirSync(directory)).toEqual(['cache.aof']);
});

function isPending(promise) {
  return Promise.race([promise.then(() => false), setImmediate(true)]);
}

/** Small segments, so that a log of a megabyte has many. */
const SMALL = { [THRESHOLDS]: { segmentBytes: 20_000, sweepBytes: 8000 } };

describe.each([{}, { shared: true }])('with %o,', (options) => {
  test.each([1.5, 2])('a growth of %d bounds the directory', async (growth) => {
    const maxBytes = 1_000_000;
    const compaction = { growth, minBytes: 0 };
    const { cache, directory } = await durableCache({ ...options, ...SMALL, maxBytes, compaction });
    let peak = 0;
    for (let i = 0; i < volume(500, 5000); i++) {
      cache.set(i, Buffer.alloc(8000));
      if (i % 5 === 0) peak = Math.max(peak, bytesIn(directory));
    }
    expect(peak).toBeLessThan(1.15 * growth * maxBytes);
  });

  test('each of many short runs writes only its share', async () => {
    const disk = faultyDisk();
    const { cache, directory, reopen } = await durableCache({
      ...options,
      ...SMALL,
      ...disk.options,
      compaction: { minBytes: 0 },
    });
    for (let key = 0; key < 300; key++) cache.set(key, Buffer.alloc(4000));
    const written = [];
    await cache.close();
    disk.faults.write = (proceed, ...range) => ((written[0] += range[2]), proceed());
    for (let run = 0; run < 50; run++) {
      written.unshift(0);
      const short = await reopen();
      for (let key = 0; key < 8; key++) short.set(key, Buffer.alloc(4000));
      await short.close();
    }
    expect(Math.max(...written)).toBeLessThan(500_000);
    expect(bytesIn(directory)).toBeLessThan(2.3 * 300 * 4000);
  });

  test.each(['closes', 'is killed'])(
    'expired entries leave the disk of a program that never yields and %s',
    async (ending) => {
      let [now, directory] = [0, temporaryDirectory()];
      for (let run = 0; run < 8; run++, now += 2000) {
        const cache = Cache.openSync(directory, {
          ...options,
          ...SMALL,
          flush: 'os',
          ttl: 1000,
          clock: () => now,
          compaction: { minBytes: 100_000 },
        });
        for (let i = 0; i < 30; i++) cache.set(`${run}:${i}`, Buffer.alloc(10_000));
        if (ending === 'is killed') directory = copyOf(directory);
        await cache.close();
      }
      expect(bytesIn(directory)).toBeLessThan(3 * 300_000);
    },
  );

  test('clear gives the space back before it returns', async () => {
    const { cache, directory, reopen } = await durableCache({ ...options, ...SMALL });
    for (let i = 0; i < 100; i++) cache.set(i, Buffer.alloc(10_000));
    cache.clear();
    expect(bytesIn(directory)).toBeLessThan(20_000);
    cache.set('after', 1);
    expect([...(await reopen({ onDamage: 'throw' }))]).toEqual([['after', 1]]);
  });
});
