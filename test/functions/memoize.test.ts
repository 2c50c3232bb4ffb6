import { describe, expect, test, vi } from 'vitest';
import { Cache, definePolicy } from '../../src/index.ts';
import { cacheError, durableCache, record } from '../support/cache.ts';
import { lruHooks } from '../support/policies.ts';
import { openers } from '../support/sharing.ts';

describe.each(['memoize', 'memoizeSync'])('%s', (method) => {
  const call = async (memoized, ...args) => memoized(...args);

  test.each([{}, { codec: 'json' }])(
    'remembers every result across a restart, with %o',
    async (options) => {
      const results = [undefined, null, 0, '', '\0', '\0\0a', { a: [1] }];
      const fn = vi.fn((i) => results[i]);
      const { cache, reopen } = await durableCache(options);
      const callAll = (each) =>
        Promise.all(results.map((_, i) => each[method](fn, { name: 'f' })(i)));
      expect(await callAll(cache)).toEqual(results);
      expect(await callAll(await reopen())).toEqual(results);
      expect(fn).toHaveBeenCalledTimes(results.length);
    },
  );

  test('does not remember a throw, and passes on this', async () => {
    const object = {
      fails: true,
      get: new Cache()[method](
        function () {
          if (this.fails) throw new Error('broken');
          return 'fine';
        },
        { name: 'get' },
      ),
    };
    await expect(call(() => object.get())).rejects.toThrow('broken');
    object.fails = false;
    expect(await object.get()).toBe('fine');
  });

  test('keeps names and versions apart, and clears all versions of one name', async () => {
    const cache = new Cache();
    const all = [
      { name: 'a' },
      { name: 'a', version: '2' },
      { name: 'a:b' },
      { name: 'a%3Ab' },
    ].map((options, i) => cache[method](() => i, options));
    expect(await Promise.all(all.map((each) => each('x')))).toEqual([0, 1, 2, 3]);
    expect([all[2].invalidate('y'), all[2].invalidate('x'), all[0].clear()]).toEqual([
      false,
      true,
      2,
    ]);
    expect([...cache.values()]).toEqual([3]);
  });

  test('gives key and tags the arguments, and ttl the result', async () => {
    const cache = new Cache({ clock: () => 0 });
    const fn = vi.fn((id) => (id === 1 ? 'found' : undefined));
    const find = cache[method](fn, {
      name: 'find',
      key: (id) => id,
      tags: (id) => [`user ${id}`],
      ttl: (result) => (result === undefined ? 5 : 500),
    });
    for (const id of [1, 2, 1]) await find(id, () => 'ignored');
    expect(fn).toHaveBeenCalledTimes(2);
    const lifetimeOf = (tag) => cache.remainingTtl([...cache.keys({ tag })][0]);
    expect(['user 1', 'user 2'].map(lifetimeOf)).toEqual([500, 5]);
  });

  test('costs the time that it took, unless a cost is given', async () => {
    vi.useFakeTimers({ toFake: ['Date'] });
    const costs = [];
    const policy = definePolicy('costs', (state) => ({
      ...lruHooks(state),
      onSet: (_, { cost }) => costs.push(cost),
    }));
    const cache = new Cache({ policy });
    for (const cost of [undefined, 7])
      await cache[method](() => vi.setSystemTime(Date.now() + 40) && 1, {
        name: `f${cost}`,
        cost,
      })();
    vi.useRealTimers();
    expect(costs).toEqual([40, 7]);
  });

  test('returns a result that cannot be stored, and reports that', async () => {
    const { cache } = await durableCache();
    const errors = record(cache, 'error');
    expect(await cache[method](() => Math.abs, { name: 'f' })()).toBe(Math.abs);
    expect(errors).toEqual([cacheError('ERR_CACHE_VALUE', 'not cached')]);
  });

  test.each([
    [undefined, 'name'],
    [{ name: '' }, 'name'],
    [{ name: 'f', version: 2 }, 'version'],
    [{ name: 'f', key: 'id' }, 'key'],
    [{ name: 'f', ttl: 'soon' }, 'ttl'],
    [{ name: 'f', maxAge: 1 }, 'maxAge'],
  ])('refuses the options %o at once', (options, message) => {
    expect(() => new Cache()[method](() => 1, options)).toThrow(
      cacheError('ERR_CACHE_OPTION', message),
    );
  });
});

test('openers share one call, also of a function that returns nothing', async () => {
  const fn = vi.fn(async () => undefined);
  const caches = openers({}, {}).slice(0, 2);
  await Promise.all(caches.map((cache) => cache.memoize(fn, { name: 'f' })(1)));
  expect(fn).toHaveBeenCalledTimes(1);
});

test('a function may call itself', async () => {
  const cache = new Cache();
  const fib = cache.memoizeSync((n) => (n < 2 ? n : fib(n - 1) + fib(n - 2)), { name: 'sync' });
  const later = cache.memoize(
    async (n) => (n < 2 ? n : (await later(n - 1)) + (await later(n - 2))),
    { name: 'async' },
  );
  expect([fib(70), await later(70)]).toEqual([190392490709135, 190392490709135]);
});

test('memoizeSync refuses a promise, and the options of a load', () => {
  const cache = new Cache();
  expect(cache.memoizeSync(async () => 1, { name: 'f' })).toThrow(
    cacheError('ERR_CACHE_VALUE', 'Use memoize'),
  );
  expect(() => cache.memoizeSync(() => 1, { name: 'f', timeout: 1 })).toThrow(
    cacheError('ERR_CACHE_OPTION', 'timeout'),
  );
  expect(cache.size).toBe(0);
});

test('a call whose argument changes while it waits for another opener stores nothing', async () => {
  const [first, second] = openers({}, {});
  let finish;
  const blocked = first.memoize(() => new Promise((resolve) => (finish = resolve)), { name: 'f' });
  const page = second.memoize(async (query) => query.page, { name: 'f' });
  const abandoned = blocked({ page: 1 }).catch(() => {});
  await vi.waitUntil(() => finish);
  await new Promise(setImmediate);
  const query = { page: 1 };
  const calls = Promise.allSettled([page(query), page({ page: 1 })]);
  query.page = 2;
  await Promise.all([first.close(), abandoned]);
  expect(await calls).toEqual([
    { status: 'rejected', reason: cacheError('ERR_CACHE_KEY', 'was changed') },
    { status: 'fulfilled', value: 1 },
  ]);
  expect(await page({ page: 1 })).toBe(1);
});
