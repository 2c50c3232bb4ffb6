import { expect, test } from 'vitest';
import { openShared } from '../../../src/multiprocess/index.ts';
import { cacheError } from '../../support/cache.ts';
import { temporaryDirectory } from '../../support/directory.ts';
import { eventually } from '../../support/eventually.ts';
import { openers } from '../../support/sharing.ts';
import { DOWN, loadingCache, manualSource, outcome } from './source.ts';

const force = true;

test('force loads on a hit, while other callers still get the stored value', async () => {
  const { cache, load, calls, answer } = loadingCache();
  cache.set('a', 'old');
  const forced = [cache.fetch('a', load, { force, ttl: 50 }), cache.fetch('a', load, { force })];
  expect(await cache.fetch('a', load, { force: false })).toBe('old');
  await answer('new');
  expect(await Promise.all(forced)).toEqual(['new', 'new']);
  expect(calls.map(({ previous }) => previous)).toEqual(['old']);
  expect([cache.peek('a'), cache.remainingTtl('a')]).toEqual(['new', 50]);
  expect(cache.stats()).toMatchObject({ hits: 1, misses: 0, loads: 1 });
});

test('the stored value outlasts a forced load that fails or finds nothing', async () => {
  const { cache, load, answer } = loadingCache();
  cache.set('a', 'old');
  for (const result of [DOWN, undefined]) {
    const forced = outcome(cache.fetch('a', load, { force }));
    await answer(result);
    expect([await forced, cache.get('a')]).toEqual([result, 'old']);
  }
});

test('a removal during a forced load wins', async () => {
  const { cache, load, answer } = loadingCache();
  const forced = cache.set('a', 'old').fetch('a', load, { force });
  cache.delete('a');
  await answer('new');
  expect([await forced, cache.has('a')]).toEqual(['new', false]);
});

test('force holds for one call only, and must be a boolean', async () => {
  const { cache } = loadingCache();
  let loads = 0;
  const fetch = (options) => cache.fetch('a', () => ++loads, { ttl: 10, ...options });
  expect([await fetch(), await fetch({ force }), await fetch()]).toEqual([1, 2, 2]);
  await expect(fetch({ force: 'yes' })).rejects.toEqual(cacheError('ERR_CACHE_OPTION', 'force'));
});

test('openers that force one key share one load', async () => {
  const [a, b] = openers({}, {});
  const { load, calls, answer } = manualSource();
  a.set('k', 'old');
  const first = a.fetch('k', load, { force });
  await eventually(() => expect(calls).toHaveLength(1));
  const second = b.fetch('k', load, { force });
  await new Promise(setImmediate);
  await answer('new');
  expect([await first, await second, b.get('k'), calls.length]).toEqual(['new', 'new', 'new', 1]);
});

test('the callers of a forced load through openShared each get a copy', async () => {
  const cache = await openShared(temporaryDirectory());
  await cache.set('k', ['old']);
  const fetch = () => cache.fetch('k', async () => ['new'], { force });
  const [first, second] = await Promise.all([fetch(), fetch()]);
  first.push('changed');
  expect([second, await cache.get('k')]).toEqual([['new'], ['new']]);
  await cache.close();
});
