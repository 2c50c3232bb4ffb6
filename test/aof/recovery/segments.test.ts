// A log of several files, as people and their tools treat those.

import { copyFileSync, readFileSync, rmSync, truncateSync } from 'node:fs';
import { basename, join } from 'node:path';
import { expect, test } from 'vitest';
import { THRESHOLDS } from '../../../src/cache/options/settings.ts';
import { Cache } from '../../../src/index.ts';
import { diskWith } from '../../simulator/legacy-log.ts';
import { CHANGES_DISK, Machine } from '../../simulator/machine.ts';
import { Random } from '../../simulator/random.ts';
import {
  cacheError,
  captureWarnings,
  durableCache,
  openCache,
  record,
} from '../../support/cache.ts';
import { temporaryDirectory } from '../../support/directory.ts';
import { faultyDisk } from '../../support/faulty-disk.ts';
import { copyOf, segmentsOf } from '../../support/log-bytes.ts';
import { logClock } from '../../support/log-clock.ts';
import { openers } from '../../support/sharing.ts';

const SMALL = { flush: 'os', [THRESHOLDS]: { segmentBytes: 20_000, restingRecords: Infinity } };

/** A closed log in which each key was 'old' first and then 'new'. */
async function sample() {
  const made = await durableCache(SMALL);
  for (const age of ['old', 'new'])
    for (let key = 0; key < 12; key++) made.cache.set(key, age.padEnd(5000));
  await made.cache.close();
  return made;
}

const agesIn = (cache) => new Set([...cache.values()].map((value) => value.trim()));

test('any file that is missing or emptied is damage', async () => {
  captureWarnings();
  const { directory } = await sample();
  const count = segmentsOf(directory).length;
  expect(count).toBeGreaterThan(4);
  for (const index of [0, 1, count - 2, count - 1]) {
    for (const ruin of [rmSync, truncateSync]) {
      const copy = copyOf(directory);
      ruin(segmentsOf(copy)[index]);
      await expect(Cache.open(copy, { onDamage: 'throw' })).rejects.toEqual(
        cacheError('ERR_CACHE_DAMAGED'),
      );
      const cache = await openCache(copy);
      expect(agesIn(cache)).not.toContain('old');
      await cache.set('after', 'new').close();
      expect((await openCache(copy, { onDamage: 'throw' })).has('after')).toBe(true);
    }
  }
});

test('a backup is one file, which opens even among the segments of the original', async () => {
  const { logPath, reopen } = await sample();
  const cache = await reopen();
  const target = join(temporaryDirectory(), 'backup');
  await cache.backup(target);
  const expected = [...cache];
  await cache.set(0, 'later').close();
  copyFileSync(target, logPath);
  expect([...(await reopen({ onDamage: 'throw' }))]).toEqual(expected);
});

test('a restored backup is split again, and a power cut at any call of that loses nothing', async () => {
  const target = join(temporaryDirectory(), 'backup');
  const cache = await (await sample()).reopen();
  await cache.backup(target);
  const random = new Random(Number(process.env.SEED ?? 1));
  const machine = new Machine(diskWith(readFileSync(target)), random);
  const images = [machine.disk];
  machine.onCall = (call) =>
    CHANGES_DISK.test(call) && images.push(machine.disk.afterPowerCut(random));
  await machine.close(await machine.open(SMALL));
  for (const disk of images) {
    const next = new Machine(disk, random);
    const reopened = await next.open({ ...SMALL, onDamage: 'throw' });
    const entries = [...reopened];
    await next.close(reopened);
    expect(entries).toEqual([...cache]);
    expect(disk.live.get('cache.aof').size).toBeLessThan(25_000);
  }
});

test('a missing segment is named', async () => {
  const { directory } = await sample();
  const lost = segmentsOf(directory)[2];
  rmSync(lost);
  await expect(Cache.open(directory, { onDamage: 'throw' })).rejects.toEqual(
    cacheError('ERR_CACHE_DAMAGED', basename(lost)),
  );
});

test('a view keeps its entries while their segments are deleted', async () => {
  const { directory, reopen } = await sample();
  const view = await openCache(directory, { readOnly: true });
  (await reopen()).clear();
  expect([view.size, agesIn(view)]).toEqual([12, new Set(['new'])]);
});

test('a shared opener catches up though all that it knew of has been deleted', async () => {
  const [writer, idle] = openers(SMALL, {});
  const errors = record(idle, 'error');
  expect(idle.set('early', 0).size).toBe(1);
  for (let round = 0; round < 3; round++) {
    writer.clear();
    for (let key = 0; key < 30; key++) writer.set(key, `${round}`.repeat(5000));
  }
  expect([[...idle], errors]).toEqual([[...writer], []]);
});

test('a segment that is deleted under an open cache is written anew', async () => {
  const clock = logClock();
  const { directory, reopen } = await sample();
  const cache = await reopen(clock.options);
  const [errors, expected] = [record(cache, 'error'), [...cache]];
  rmSync(segmentsOf(directory).at(-2));
  clock.pass(1000);
  expect(errors).toEqual([cacheError('ERR_CACHE_IO', 'deleted')]);
  await cache.flush();
  expect([...(await reopen({ onDamage: 'throw' }))]).toEqual(expected);
});

test('removals that wait for a log which ends in a seal go into its next segment', async () => {
  captureWarnings();
  const { cache, directory } = await durableCache({ ...SMALL, flushInterval: Infinity });
  for (let key = 0; segmentsOf(directory).length < 2; key++) cache.set(key, 'x'.repeat(5000));
  // As a power cut may leave it.
  const copy = copyOf(directory);
  rmSync(segmentsOf(copy)[1]);
  const disk = faultyDisk();
  disk.fail('write', 'EIO');
  const healing = await openCache(copy, { ...SMALL, ...disk.options });
  healing.on('error', () => {}).delete(0);
  disk.repair();
  const keys = [...healing.set('after', 1).keys()];
  expect([...(await openCache(copyOf(copy), { onDamage: 'throw' })).keys()]).toEqual(keys);
});
