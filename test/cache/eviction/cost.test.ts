import { expect, test, vi } from 'vitest';
import { Cache } from '../../../src/index.ts';
import { Random } from '../../simulator/random.ts';
import { cacheError, durableCache } from '../../support/cache.ts';
import { setPolicy } from '../../support/set-policy.ts';
import { openers } from '../../support/sharing.ts';

/** A policy that notes the last cost of each key in `costs`. */
function costing(costs) {
  const policy = setPolicy();
  return { ...policy, onSet: (key, ...rest) => (policy.onSet(key), (costs[key] = rest[3])) };
}

test('a cost is kept by update, replaced by set, and outlasts compactions and restarts', async () => {
  const { cache, reopen } = await durableCache();
  cache.setMany(Object.entries({ kept: 1, reset: 1, raised: 1 }), { cost: 2.5 });
  cache.set('reset', 2).increment('kept');
  cache.update('raised', () => 2, { cost: 1e9 });
  await cache.compact();
  const costs = {};
  await reopen({ policy: costing(costs) });
  expect(costs).toEqual({ kept: 2.5, reset: 1, raised: 1e9 });
});

test('the default policy still keeps a costly entry after a restart', async () => {
  const { cache, reopen } = await durableCache({ maxEntries: 10 });
  cache.set('costly', 1, { cost: 1e6 }).set('cheap', 1);
  const reopened = await reopen();
  for (let i = 0; i < 200; i++) reopened.getOrSet(i % 20, () => 1);
  expect([reopened.has('costly'), reopened.has('cheap')]).toEqual([true, false]);
});

test.each([0, -1, NaN, Infinity, '3', 'elapsed'])('set refuses the cost %o', (cost) => {
  expect(() => new Cache().set('a', 1, { cost })).toThrow(cacheError('ERR_CACHE_OPTION', 'cost'));
});

test("'elapsed' is the time that the loader took, for every opener", async () => {
  vi.useFakeTimers();
  try {
    const [own, others] = [{}, {}];
    const [a, b] = openers({}, { policy: costing(others) });
    const slow = () => new Promise((resolve) => setTimeout(resolve, 250, 'value'));
    const caches = [new Cache({ policy: costing(own) }), a];
    const loads = caches.map((cache) => cache.fetch('slow', slow, { cost: 'elapsed' }));
    await vi.advanceTimersByTimeAsync(250);
    await Promise.all([...loads, caches[0].fetch('instant', () => 1, { cost: 'elapsed' })]);
    expect([b.size, others.slow, own.slow]).toEqual([1, 250, 250]);
    expect(own.instant).toBeGreaterThan(0);
  } finally {
    vi.useRealTimers();
  }
});

test('the default policy saves more of the cost if it is told of it', () => {
  const missedCost = (tells) => {
    const [cache, random] = [new Cache({ maxEntries: 100 }), new Random(1)];
    let missed = 0;
    for (let i = 0; i < 30_000; i++) {
      const key = random.below(random.between(1, 1000));
      const cost = key % 10 === 0 ? 100 : 1;
      if (cache.get(key) !== undefined) continue;
      missed += cost;
      cache.set(key, 1, tells ? { cost } : undefined);
    }
    return missed;
  };
  expect(missedCost(true)).toBeLessThan(0.6 * missedCost(false));
});
