import fs from 'node:fs';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Cache } from '../../../src/index.ts';
import { cacheError, durableCache, openCache, record } from '../../support/cache.ts';
import { temporaryDirectory } from '../../support/directory.ts';
import { faultyDisk } from '../../support/faulty-disk.ts';
import { startScript } from '../../support/process.ts';

const [MINUTE, HOUR] = [60_000, 3_600_000];

/** Timers that count the time that passes, and a clock that can also jump. */
function jumpingClock() {
  vi.useFakeTimers({ now: 100 * HOUR });
  onTestFinished(() => void vi.useRealTimers());
  return { jump: (ms) => vi.setSystemTime(Date.now() + ms), pass: vi.advanceTimersByTime };
}

describe('uses of an idle entry', () => {
  test('survive a SIGTERM to within a 32nd of the idle time', async () => {
    const directory = temporaryDirectory();
    // Each key is read every second until its number of seconds has passed.
    const source = `
      import { Cache } from 'aof-cache';
      let now = 0;
      const cache = await Cache.open(process.argv[1], { idle: 320_000, clock: () => now });
      for (let key = 500; key < 540; key++) cache.set(key, 'session');
      for (; now < 540_000; now += 1000) for (let key = 500; key < 540; key++) if (key * 1000 >= now) cache.get(key);
      setImmediate(() => process.kill(process.pid, 'SIGTERM'));
      process.stdin.resume();`;
    expect((await startScript(source, [directory]).exited).signal).toBe('SIGTERM');
    const cache = await openCache(directory, { clock: () => 540_000 });
    for (let key = 500; key < 540; key++) {
      const lostMs = key * 1000 + 320_000 - (540_000 + cache.remainingTtl(key));
      expect(lostMs).toBeGreaterThanOrEqual(0);
      expect(lostMs).toBeLessThanOrEqual(10_000);
    }
  });

  test('cost the log a few records, and no sync, however many they are', async () => {
    let now = 0;
    const { cache } = await durableCache({ idle: 32_000, clock: () => now, flush: 'always' });
    cache.set('k', 1);
    const [writes, syncs] = [vi.spyOn(fs, 'writeSync'), vi.spyOn(fs, 'fdatasyncSync')];
    onTestFinished(() => void vi.restoreAllMocks());
    for (; now <= 32_000; now += 10) cache.get('k');
    expect([writes.mock.calls.length, syncs.mock.calls.length]).toEqual([32, 0]);
  });
});

describe('after the clock is put back', () => {
  test('an idle time runs from the next use, in the background and in the log too', async () => {
    const { jump, pass } = jumpingClock();
    const { cache, directory } = await durableCache({ idle: MINUTE, flush: 'os' });
    const removals = record(cache.set('k', 1), 'remove');
    jump(-HOUR);
    cache.get('k');
    expect(cache.remainingTtl('k')).toBe(MINUTE);
    expect((await openCache(directory, { readOnly: true })).remainingTtl('k')).toBe(MINUTE);
    pass(MINUTE);
    expect(removals).toMatchObject([{ key: 'k', reason: 'expired' }]);
  });

  test('a deadline stays where it is, and new ones come on time', () => {
    const { jump, pass } = jumpingClock();
    const cache = new Cache({ ttl: MINUTE }).set('old', 1);
    const removals = record(cache, 'remove');
    jump(-HOUR);
    cache.set('new', 2);
    pass(MINUTE);
    expect(removals.map(({ key }) => key)).toEqual(['new']);
    pass(HOUR);
    expect(removals.map(({ key }) => key)).toEqual(['new', 'old']);
  });
});

describe('after the clock jumps ahead', () => {
  test.each([{ ttl: HOUR }, { idle: HOUR }])('what is due is absent at once (%o)', (options) => {
    const { jump } = jumpingClock();
    const cache = new Cache(options).set('k', 1);
    jump(HOUR);
    expect(cache.get('k')).toBeUndefined();
  });

  test('the next write sets the background right', () => {
    const { jump, pass } = jumpingClock();
    const cache = new Cache().set('old', 1, { ttl: HOUR });
    const removals = record(cache, 'remove');
    jump(2 * HOUR);
    cache.set('new', 2, { ttl: MINUTE });
    pass(MINUTE);
    expect(removals.map(({ key }) => key)).toEqual(['old', 'new']);
  });
});

test('a clock that throws in the background is reported, and expiry goes on', () => {
  const { pass } = jumpingClock();
  let isBroken = false;
  const cache = new Cache({ clock: () => (isBroken ? JSON.parse('{') : Date.now()) });
  const [errors, removals] = [record(cache, 'error'), record(cache, 'remove')];
  cache.set('k', 1, { ttl: 10 });
  isBroken = true;
  pass(10);
  expect([errors[0].name, removals]).toEqual(['SyntaxError', []]);
  isBroken = false;
  pass(1000);
  expect(removals).toMatchObject([{ key: 'k', reason: 'expired' }]);
});

test('a reprieve that is given while the disk fails is there after a restart', async () => {
  let now = 0;
  const disk = faultyDisk();
  const options = { ...disk.options, flush: 'os', clock: () => now, beforeExpire: () => HOUR };
  const { cache, reopen } = await durableCache(options);
  cache.on('error', () => {}).set('job', 1, { ttl: 10 });
  disk.fail('write', 'ENOSPC');
  expect(() => cache.set('other', 1)).toThrow(cacheError('ERR_CACHE_IO', 'Free some space'));
  now = 20;
  expect(cache.get('job')).toBe(1);
  disk.repair();
  expect((await reopen({ beforeExpire: undefined })).remainingTtl('job')).toBe(HOUR);
});
