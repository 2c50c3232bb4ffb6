import {
  appendFileSync,
  readdirSync,
  readFileSync,
  statSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { basename, join } from 'node:path';
import { beforeEach, describe, expect, test } from 'vitest';
import { Cache } from '../../../src/index.ts';
import {
  cacheError,
  captureWarnings,
  durableCache,
  openCache,
  record,
} from '../../support/cache.ts';
import { eventually } from '../../support/eventually.ts';
import { directoryWith, flipBit } from '../../support/log-bytes.ts';
import { logClock } from '../../support/log-clock.ts';
import { volume } from '../../support/volume.ts';

let warnings;
beforeEach(() => void (warnings = captureWarnings()));

const contents = (cache) => Object.fromEntries(cache);

/** The positions below `end`: all at full volume, and otherwise the first few and a seeded share. */
function positionsBelow(end) {
  // Odd, so that every bit of a byte gets its flip.
  const stride = volume(Math.max(7, Math.floor(end / 50) | 1), 1);
  const phase = Number(process.env.SEED ?? 1) % stride;
  return [...Array(end).keys()].filter((at) => at < 12 || at === end - 1 || at % stride === phase);
}

/** A closed log with one frame for each step, and where each step ended. */
async function history(steps) {
  // A background sync would add a frame.
  const made = await durableCache({ flush: 'os', ...logClock().options });
  const marks = [{ end: statSync(made.logPath).size, contents: {} }];
  for (const step of steps) {
    await step(made.cache);
    marks.push({ end: statSync(made.logPath).size, contents: contents(made.cache) });
  }
  await made.cache.close();
  return { ...made, marks, bytes: readFileSync(made.logPath) };
}

const STEPS = [
  (cache) => cache.set('kept', 'early'),
  (cache) => cache.set('gone', 'deleted'),
  (cache) => cache.set('changed', 'old'),
  (cache) => cache.delete('gone'),
  (cache) => cache.set('changed', 'new'),
  (cache) => cache.set('late', 'value'),
];

describe('a torn tail', () => {
  test('cut at any byte keeps every whole operation, and takes new writes', async () => {
    const { bytes, marks } = await history(STEPS);
    for (const length of positionsBelow(bytes.length + 1)) {
      const directory = directoryWith(bytes.subarray(0, length));
      const expected = marks.findLast(({ end }) => end <= length)?.contents ?? {};
      const cache = await Cache.open(directory, { onDamage: 'throw' });
      expect(contents(cache)).toEqual(expected);
      await cache.set('next', 1).close();
      const reopened = await Cache.open(directory, { onDamage: 'throw' });
      expect(contents(reopened)).toEqual({ ...expected, next: 1 });
      await reopened.close();
    }
    expect(warnings).toEqual([]);
  });

  test.each([
    ['zeros', Buffer.alloc(5000)],
    ['junk', Buffer.from('junk'.repeat(1250))],
  ])('of %s is cut and counted', async (_, tail) => {
    const { logPath, reopen, marks } = await history(STEPS);
    appendFileSync(logPath, tail);
    const cache = await reopen();
    expect(cache.recovery).toEqual({ entries: 3, truncatedBytes: 5000, damagedBytes: 0 });
    cache.set('next', 1);
    expect(contents(await reopen())).toEqual({ ...marks.at(-1).contents, next: 1 });
  });

  test('with a hole before intact frames ends at the hole', async () => {
    const { bytes, marks } = await history(STEPS);
    const unsynced = bytes.subarray(0, marks.at(-1).end).fill(0, marks[3].end, marks[4].end);
    const cache = await openCache(directoryWith(unsynced), { onDamage: 'throw' });
    expect(contents(cache)).toEqual(marks[3].contents);
  });
});

describe('damage to synced data', () => {
  test.each([
    ['as written', STEPS],
    ['compacted', STEPS.toSpliced(3, 0, (cache) => cache.compact())],
  ])('gives no stale value for a flip in any byte of a log %s', async (_, steps) => {
    const { bytes, marks } = await history(steps);
    for (const offset of positionsBelow(bytes.length)) {
      const flipped = Buffer.from(bytes);
      flipped[offset] ^= 1 << (offset % 8);
      const opening = Cache.open(directoryWith(flipped));
      // The magic and the version say whose file this is, unless the checksum shows an earlier version to be wrong.
      if (offset < 10 && offset !== 8) {
        await expect(opening).rejects.toEqual(cacheError('ERR_CACHE_FORMAT'));
        continue;
      }
      const cache = await opening;
      expect(marks.at(-1).contents).toMatchObject(contents(cache));
      const { damagedBytes, truncatedBytes } = cache.recovery;
      expect(damagedBytes + truncatedBytes).toBeGreaterThan(0);
      await cache.close();
    }
  });

  test("in a delete leaves the key gone under 'drop', which keeps what came after", async () => {
    const { logPath, marks, reopen } = await history(STEPS);
    flipBit(logPath, marks[4].end - 1);
    const damaged = readFileSync(logPath);
    const cache = await reopen();
    expect(contents(cache)).toEqual({ changed: 'new', late: 'value' });
    expect(cache.recovery.damagedBytes).toBe(marks[4].end - marks[3].end);
    expect(readFileSync(cache.recovery.damagedFile)).toEqual(damaged);
    expect(warnings).toEqual([cacheError('ERR_CACHE_DAMAGED', cache.recovery.damagedFile)]);
    expect((await reopen({ onDamage: 'throw' })).size).toBe(2);
  });

  test("keeps every intact record under 'salvage'", async () => {
    const { logPath, reopen } = await history(STEPS);
    flipBit(logPath, 'new');
    const expected = { kept: 'early', changed: 'old', late: 'value' };
    expect(contents(await reopen({ onDamage: 'salvage' }))).toEqual(expected);
    expect(contents(await reopen({ onDamage: 'throw' }))).toEqual(expected);
  });

  test("lets the later record win under 'salvage' when a key changed slots unseen", async () => {
    const { logPath, marks, reopen } = await history([
      (cache) => cache.set('a', 1).set('b', 2),
      (cache) => cache.clear(),
      (cache) => cache.set('b', 3),
    ]);
    flipBit(logPath, marks[2].end - 1);
    expect(contents(await reopen({ onDamage: 'salvage' }))).toEqual({ b: 3 });
    expect(contents(await reopen({ onDamage: 'throw' }))).toEqual({ b: 3 });
  });

  test("is refused under 'throw', which changes nothing", async () => {
    const { directory, logPath, reopen } = await history(STEPS);
    flipBit(logPath, 'new');
    const damaged = readFileSync(logPath);
    await expect(reopen({ onDamage: 'throw' })).rejects.toEqual(cacheError('ERR_CACHE_DAMAGED'));
    expect([readdirSync(directory), readFileSync(logPath)]).toEqual([['cache.aof'], damaged]);
  });

  test('is told from a tear as soon as a flush has resolved', async () => {
    const { cache, logPath } = await durableCache();
    await cache.set('a', 'old').flush();
    await cache.set('a', 'new').flush();
    const afterKill = directoryWith(readFileSync(logPath));
    flipBit(join(afterKill, 'cache.aof'), 'new');
    expect((await openCache(afterKill)).get('a')).toBeUndefined();
  });

  test('inside a compacted base costs only that frame', async () => {
    const { cache, logPath, reopen } = await durableCache();
    for (let i = 0; i < 1000; i++) cache.set(i, `value ${i} `.repeat(10));
    await cache.compact();
    await cache.close();
    flipBit(logPath, 'value 500 ');
    const reopened = await reopen();
    expect(reopened.has(500)).toBe(false);
    expect(reopened.size).toBeGreaterThan(950);
  });

  test('that cuts the base short leaves nothing that is provably current', async () => {
    const { cache, logPath, reopen } = await durableCache();
    for (let i = 0; i < 1000; i++) cache.set(i, 'x'.repeat(100));
    await cache.compact();
    cache.delete(0);
    await cache.close();
    truncateSync(logPath, 50_000);
    expect((await reopen({ onDamage: 'salvage', readOnly: true })).has(0)).toBe(true);
    expect((await reopen()).size).toBe(0);
  });

  test('that a read has met is compacted away by close', async () => {
    const { cache, logPath, reopen } = await durableCache({ maxResidentBytes: 0, flush: 'os' });
    await cache.set('before', 1).set('a', 'target').flush();
    flipBit(logPath, 'target');
    cache.get('a');
    expect(contents(await reopen())).toEqual({ before: 1 });
  });

  test('is not mended from a value that holds a log, even a copy of this one', async () => {
    const { cache, logPath, reopen } = await durableCache({ flush: 'os' });
    await cache.set('secret', 'deleted').flush();
    const copy = readFileSync(logPath);
    cache.delete('secret');
    const frame = statSync(logPath).size;
    await cache.set('backup', copy).set('after', 1).close();
    flipBit(logPath, frame + 8);
    expect(contents(await reopen())).toEqual({ after: 1 });
  });

  test('leaves three damaged files at most', async () => {
    const { directory, logPath, reopen } = await durableCache();
    let cache = await reopen();
    for (let round = 0; round < 5; round++) {
      await cache.set('a', 'target').close();
      flipBit(logPath, 'target');
      cache = await reopen();
    }
    const kept = readdirSync(directory).filter((name) => name.includes('damaged'));
    expect(kept).toHaveLength(3);
    expect(kept).toContain(basename(cache.recovery.damagedFile));
  });

  test('that appears under an open cache is a reported miss, and is compacted away', async () => {
    const { cache, logPath, reopen } = await durableCache({ maxResidentBytes: 0, flush: 'os' });
    const errors = record(cache, 'error');
    await cache.set('before', 1).set('a', 'target').set('after', 2).flush();
    flipBit(logPath, 'target');
    expect(cache.get('a')).toBeUndefined();
    expect(errors).toEqual([cacheError('ERR_CACHE_DAMAGED')]);
    await eventually(() => expect(cache.has('a')).toBe(false));
    expect(contents(await reopen({ onDamage: 'throw' }))).toEqual({ before: 1, after: 2 });
  });
});

describe('a file that is not a log of this release', () => {
  test('opens empty if it is empty', async () => {
    expect((await openCache(directoryWith(''))).size).toBe(0);
  });

  test.each([
    ["someone else's", () => Buffer.from('*2\r\n$6\r\nSELECT\r\n'), 'not an aof-cache log'],
    ['newer', (bytes) => bytes.fill(4, 8, 9), 'format version 4'],
  ])('is refused and left untouched if it is %s', async (_, change, message) => {
    const bytes = change((await history(STEPS)).bytes);
    const directory = directoryWith(bytes);
    writeFileSync(join(directory, 'cache.aof.tmp'), 'not ours to judge');
    await expect(Cache.open(directory)).rejects.toEqual(cacheError('ERR_CACHE_FORMAT', message));
    expect(readdirSync(directory)).toEqual(['cache.aof', 'cache.aof.tmp']);
    expect(readFileSync(join(directory, 'cache.aof'))).toEqual(bytes);
  });
});
