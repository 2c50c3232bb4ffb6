import { describe, expect, test } from 'vitest';
import { AdaptivePolicy, Cache } from '../../src/index.ts';
import { Random } from '../simulator/random.ts';
import { volume } from '../support/volume.ts';

/** Each gives the key of request `i` to a cache of `size` entries. */
const TRAFFIC = {
  loop: (i, size) => i % Math.round(size * 1.5),
  skewed: (_i, size, random) => Math.floor((size * 50) ** (random.below(1e6) / 1e6)) * 7919,
  moving: (i, size, random) => (i >> 3) + random.below(Math.floor(size * 0.9)),
  'read twice': (i, size) => (i >> 1) - (i % 2) * Math.floor(size * 0.4),
};

function hitRate(cache, size, names) {
  const random = new Random(1);
  for (const name of names) {
    for (let i = 0; i < 25 * size; i++) {
      const key = `${name}:${TRAFFIC[name](i, size, random)}`;
      if (cache.get(key) === undefined) cache.set(key, 1);
    }
  }
  return cache.stats().hitRate;
}

const rateOf = (policy, size, names) =>
  hitRate(new Cache({ maxEntries: size, policy }), size, names);

describe.each(volume([200, 2500], [200, 5000]))('with %i entries, the default policy', (size) => {
  test.each([
    ['loop', 0.55],
    ['skewed', 0.02],
    ['moving', -0.01],
    ['read twice', -0.01],
  ])('on %s traffic has at least the hit rate of LRU plus %d', (name, gain) => {
    expect(rateOf(undefined, size, [name])).toBeGreaterThan(rateOf('lru', size, [name]) + gain);
  });

  test('beats both LRU and LIRS on traffic that changes between what suits each', () => {
    const names = ['read twice', 'loop', 'read twice', 'loop'];
    const best = Math.max(rateOf('lru', size, names), rateOf('lirs', size, names));
    expect(rateOf(undefined, size, names)).toBeGreaterThan(best + 0.1);
  });
});

test('it adapts under a limit in bytes too', () => {
  expect(hitRate(new Cache({ maxBytes: 3000, sizeOf: () => 3 }), 1000, ['loop'])).toBeGreaterThan(
    0.55,
  );
});

test('it simulates nothing until the cache is full, and then only a sample', () => {
  const policy = new AdaptivePolicy();
  const cache = new Cache({ policy });
  hitRate(cache, 20_000, ['loop']);
  expect(policy.snapshot()).toMatchObject({ contest: null, ghosts: new Int32Array(0) });
  cache.configure({ maxEntries: 20_000 });
  expect(policy.snapshot().contest.cache0.entries).toBeLessThan(2048);
});
