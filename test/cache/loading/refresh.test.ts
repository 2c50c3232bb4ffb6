import { expect, test } from 'vitest';
import { cacheError, durableCache } from '../../support/cache.ts';
import { DOWN, loadingCache, manualSource, outcome } from './source.ts';

/** A cache that has just loaded `'old'`. `get` fetches it again. */
async function loaded(changes = {}) {
  const context = loadingCache();
  const options = { refreshAfter: '1s', ttl: '1h', ...changes };
  await context.cache.fetch('k', () => 'old', options);
  return {
    ...context,
    get: (more = {}) => context.cache.fetch('k', context.load, { ...options, ...more }),
  };
}

test('past refreshAfter the stored value is returned, and reloaded once', async () => {
  const { cache, get, calls, answer, pass } = await loaded();
  await pass(999);
  expect([await get(), calls]).toEqual(['old', []]);
  await pass(1);
  expect([await get(), await get()]).toEqual(['old', 'old']);
  await answer('new');
  expect([await get(), cache.remainingTtl('k')]).toEqual(['new', 3_600_000]);
  expect(calls).toMatchObject([{ key: 'k', previous: 'old' }]);
});

test('ages survive compaction and a restart', async () => {
  let now = 1000;
  const { cache, reopen } = await durableCache({ clock: () => now });
  const { calls, load } = manualSource();
  await cache.fetch('k', () => 'old', { refreshAfter: 100 });
  await cache.compact();
  const reopened = await reopen();
  now += 99;
  expect([await reopened.fetch('k', load, { refreshAfter: 100 }), calls.length]).toEqual([
    'old',
    0,
  ]);
  now += 1;
  expect([await reopened.fetch('k', load, { refreshAfter: 100 }), calls.length]).toEqual([
    'old',
    1,
  ]);
});

test('an entry of unknown age counts as old as the cache', async () => {
  const { cache, calls, load, pass } = loadingCache();
  await cache.set('k', 'old').fetch('k', load, { refreshAfter: '1s' });
  expect(calls).toHaveLength(0);
  await pass(1000);
  expect([await cache.fetch('k', load, { refreshAfter: '1s' }), calls.length]).toEqual(['old', 1]);
});

test('an entry of unknown age from an earlier run is stale', async () => {
  const { cache, reopen } = await durableCache();
  const { calls, load } = manualSource();
  cache.set('k', 'old');
  await (await reopen()).fetch('k', load, { refreshAfter: '1d' });
  expect(calls).toHaveLength(1);
});

test('when refreshes fail, the value is served until its ttl', async () => {
  const { get, answer, pass, errors } = await loaded({ ttl: '2s' });
  await pass(1000);
  await get();
  await answer(DOWN);
  await pass(999);
  expect(await get()).toBe('old');
  await pass(1);
  const caller = outcome(get());
  await answer(DOWN);
  expect([await caller, errors]).toEqual([DOWN, [DOWN]]);
});

test.each([DOWN, undefined])('after %s, refreshes back off until one succeeds', async (result) => {
  const { get, calls, answer, pass } = await loaded();
  async function expectRefreshAfter(ms, next) {
    const before = calls.length;
    await pass(ms - 1);
    await get();
    expect(calls).toHaveLength(before);
    await pass(1);
    await get();
    expect(calls).toHaveLength(before + 1);
    await answer(next);
  }
  for (const seconds of [1, 1, 2, 4, 8, 16, 32, 60])
    await expectRefreshAfter(seconds * 1000, result);
  await expectRefreshAfter(60_000, 'new');
  await expectRefreshAfter(1000, result);
  await expectRefreshAfter(1000, result);
});

test('an error listener that fetches does not defeat the back-off', async () => {
  const { cache, reopen } = await durableCache({ clock: () => 0 });
  await cache.fetch('k', () => 'old');
  const view = await reopen({ readOnly: true });
  const get = () => view.fetch('k', () => 'new', { refreshAfter: 0 });
  view.once('error', get).on('error', () => {});
  await get();
  await new Promise(setImmediate);
  expect(view.stats().loads).toBe(1);
});

test('a hanging refresh neither prolongs the entry nor blocks the next load', async () => {
  const { cache, get, calls, answer, pass, errors } = await loaded({ ttl: '2s' });
  await pass(1000);
  await get();
  await pass(1000);
  expect(cache.has('k')).toBe(false);
  const caller = get();
  await answer('new');
  expect([await caller, calls[0].signal.aborted, errors]).toEqual(['new', true, []]);
});

test("a refresh ends at the timeout, but not with its caller's signal", async () => {
  const { get, calls, pass, errors } = await loaded({ refreshAfter: 0, timeout: 50 });
  const controller = new AbortController();
  await get({ signal: controller.signal });
  controller.abort();
  expect(calls[0].signal.aborted).toBe(false);
  await pass(50);
  expect([calls[0].signal.aborted, errors]).toEqual([true, [cacheError('ERR_CACHE_TIMEOUT')]]);
});
