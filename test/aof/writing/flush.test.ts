import fs, { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, expect, test, vi } from 'vitest';
import { durableCache, openCache } from '../../support/cache.ts';
import { temporaryDirectory } from '../../support/directory.ts';
import { eventually } from '../../support/eventually.ts';
import { directoryWith } from '../../support/log-bytes.ts';
import { logClock } from '../../support/log-clock.ts';

afterEach(() => vi.restoreAllMocks());

/** What another process would find if this one were killed now. */
const isWritten = (logPath, text) => fs.readFileSync(logPath).includes(text);

test("'always' has written and synced when set returns", async () => {
  const { cache, logPath } = await durableCache({ flush: 'always' });
  const sync = vi.spyOn(fs, 'fdatasyncSync');
  cache.set('a', 'first').delete('a');
  expect([isWritten(logPath, 'first'), sync.mock.calls.length]).toEqual([true, 2]);
});

test("'os' has written when set returns, and syncs in the background", async () => {
  const { pass, options } = logClock();
  const { cache, logPath } = await durableCache({ flush: 'os', flushInterval: '10ms', ...options });
  const [blocking, background] = [vi.spyOn(fs, 'fdatasyncSync'), vi.spyOn(fs, 'fdatasync')];
  cache.set('a', 'first');
  expect(isWritten(logPath, 'first')).toBe(true);
  pass(10);
  await eventually(() => expect(background).toHaveBeenCalledOnce());
  expect(blocking).not.toHaveBeenCalled();
});

test("'interval' writes once the turn ends, or the buffer fills", async () => {
  const { cache, logPath } = await durableCache();
  cache.set('a', 'first');
  expect(isWritten(logPath, 'first')).toBe(false);
  await new Promise(setImmediate);
  expect(isWritten(logPath, 'first')).toBe(true);
  cache.set('b', 'second').set('c', Buffer.alloc(1e6));
  expect(isWritten(logPath, 'second')).toBe(true);
});

test('concurrent callers of flush share syncs', async () => {
  const { cache } = await durableCache(logClock().options);
  const sync = vi.spyOn(fs, 'fdatasync');
  const caller = async (_, id) => {
    for (let round = 0; round < 5; round++) await cache.set(id, round).flush();
  };
  await Promise.all(Array.from({ length: 64 }, caller));
  expect(sync).toHaveBeenCalledTimes(5);
  await cache.flush();
  expect(sync).toHaveBeenCalledTimes(5);
});

test('a flush with nothing to sync still lets the event loop turn', async () => {
  const { cache } = await durableCache({ flush: 'always' });
  const turned = vi.fn();
  setImmediate(turned);
  await cache.set('a', 1).flush();
  expect(turned).toHaveBeenCalled();
});

test('a log that is synced often is padded, which neither a kill nor close shows', async () => {
  const { cache, logPath } = await durableCache({ flush: 'always' });
  for (let i = 0; i < 100; i++) cache.set(i, i);
  expect(statSync(logPath).size).toBeGreaterThan(cache.stats().logBytes + 100_000);
  const afterKill = await openCache(directoryWith(fs.readFileSync(logPath)));
  expect(afterKill.recovery).toEqual({ entries: 100, truncatedBytes: 0, damagedBytes: 0 });
  await cache.close();
  expect(statSync(logPath).size).toBe(cache.stats().logBytes);
});

test('flush, compact and close work under fake timers', async () => {
  vi.useFakeTimers();
  try {
    const { cache, reopen } = await durableCache();
    await cache.set('a', 1).flush();
    await cache.compact();
    expect((await reopen()).get('a')).toBe(1);
  } finally {
    vi.useRealTimers();
  }
});

test('the directory and the log are owner-only, and close leaves only the log', async () => {
  const directory = join(temporaryDirectory(), 'new', 'cache');
  const cache = await openCache(directory);
  await cache.set('a', 1).compact();
  await cache.close();
  expect(readdirSync(directory)).toEqual(['cache.aof']);
  expect(statSync(directory).mode & 0o777).toBe(0o700);
  expect(statSync(join(directory, 'cache.aof')).mode & 0o777).toBe(0o600);
});

test('opening and closing without a change leaves the log as it was', async () => {
  const { cache, logPath, reopen } = await durableCache();
  cache.set('a', 1);
  await reopen();
  const before = fs.readFileSync(logPath);
  await reopen();
  expect(fs.readFileSync(logPath)).toEqual(before);
});
