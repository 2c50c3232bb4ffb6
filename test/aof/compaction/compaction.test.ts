import { readdirSync, statSync } from 'node:fs';
import { setImmediate, setTimeout } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { durableCache, FLUSH_MODES, record } from '../../support/cache.ts';
import { blockUntil, eventually } from '../../support/eventually.ts';
import { checkInvariants } from '../../support/invariants.ts';
import { flipBit } from '../../support/log-bytes.ts';
import { logClock } from '../../support/log-clock.ts';
import { volume } from '../../support/volume.ts';

const VALUE = 'v'.repeat(100);

test.each(['interval', 'os'])(
  'endless overwrites of five keys that never yield keep the log small (%s)',
  async (flush) => {
    const { cache, logPath, reopen } = await durableCache({ flush });
    const descriptors = () => readdirSync('/dev/fd').length;
    const before = descriptors();
    const overwrites = volume(100_000, 1_000_000);
    let largest = 0;
    for (let i = 0; i < overwrites; i++) {
      cache.set(i % 5, `${VALUE}${i}`);
      if (i % 500 === 0) largest = Math.max(largest, statSync(logPath).size);
    }
    expect(largest).toBeLessThan(8e6);
    // Replaced logs are closed on other threads, which may lag behind.
    blockUntil(() => descriptors() - before < 5);
    expect(descriptors() - before).toBeLessThan(5);
    expect((await reopen()).get(4)).toBe(`${VALUE}${overwrites - 1}`);
  },
);

test('a flipped bit costs a rewrite nothing in a dead frame, and one entry in a live one', async () => {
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

test('an interval rewrites a log that holds garbage, and only such a log', async () => {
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
