import { expect, test } from 'vitest';
import { cacheError } from '../../support/cache.ts';
import { DOWN, loadingCache, outcome } from './source.ts';

test('the tasks of a key run in turn, also after a failure', async () => {
  const { cache, calls, load, answer } = loadingCache();
  const run = (id) => outcome(cache.lock(Uint8Array.of(1), () => load({ id })));
  const results = [run(1), run(2)];
  expect(calls).toMatchObject([{ id: 1 }]);
  await answer(DOWN);
  results.push(run(3));
  expect(calls).toMatchObject([{ id: 1 }, { id: 2 }]);
  await answer('second');
  await answer('third');
  expect(await Promise.all(results)).toEqual([DOWN, 'second', 'third']);
});

test('a lock holds up neither other keys nor other methods', async () => {
  const { cache, load } = loadingCache();
  cache.lock(1, load);
  expect(await cache.lock('1', () => cache.fetch(1, () => 'v'))).toBe('v');
});

test('after close the running task ends, and no other begins', async () => {
  const { cache, calls, load, answer } = loadingCache();
  const results = [1, 2].map(() => outcome(cache.lock('k', load)));
  await cache.close();
  await expect(cache.lock('k', load)).rejects.toEqual(cacheError('ERR_CACHE_CLOSED'));
  await answer('done');
  expect(await Promise.all(results)).toEqual(['done', cacheError('ERR_CACHE_CLOSED')]);
  expect(calls).toHaveLength(1);
});

test('lock rejects a bad key or task', async () => {
  const { cache, load } = loadingCache();
  await expect(cache.lock(NaN, load)).rejects.toEqual(cacheError('ERR_CACHE_KEY'));
  await expect(cache.lock('k')).rejects.toEqual(cacheError('ERR_CACHE_OPTION', 'task'));
});
