import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Replacement } from '../../../src/cache/store/steps.ts';
import { BUILT_IN_POLICIES } from '../../../src/policies/built-in.ts';
import { Random } from '../../simulator/random.ts';
import { durableCache } from '../../support/cache.ts';
import { checkInvariants } from '../../support/invariants.ts';

const POLICIES = Object.keys(BUILT_IN_POLICIES).filter((name) => name !== 'none');

describe.each([{ maxEntries: 60 }, { maxBytes: 2000 }])('under %o', (limits) => {
  test.each(POLICIES)(
    'a replacement leaves what a removal and a put would (%s)',
    async (policy) => {
      const replacements = vi.spyOn(Replacement.prototype, 'apply');
      onTestFinished(() => replacements.mockRestore());
      let now = 0;
      const options = { ...limits, policy, clock: () => now, expiry: 'lazy' };
      const [quiet, watched] = [await durableCache(options), await durableCache(options)];
      // A listener has every eviction be a step of its own.
      watched.cache.on('remove', () => {});
      const random = new Random(1);
      for (; now < 1500; now++) {
        const key = `k${random.between(0, 200)}`;
        const details = random.pick([undefined, { ttl: 900 }, { cost: 3 }, { tags: ['tag'] }]);
        const method = random.chance(0.7) ? 'set' : random.chance(0.98) ? 'get' : 'delete';
        const args = method === 'set' ? [key, 'v'.repeat(random.between(25, 28)), details] : [key];
        for (const { cache } of [quiet, watched]) cache[method](...args);
      }
      expect(replacements).toHaveBeenCalled();
      expect(quiet.cache.stats()).toEqual(watched.cache.stats());
      const stateOf = (cache) => [
        [...cache.keys()].map((key) => [key, cache.peek(key), cache.remainingTtl(key)]),
        [...cache.keys({ order: 'hottest' })],
        [...cache.keys({ tag: 'tag' })],
      ];
      const expected = stateOf(watched.cache);
      expect(stateOf(quiet.cache)).toEqual(expected);
      checkInvariants(quiet.cache);
      expect(stateOf(await quiet.reopen())).toEqual(expected);
    },
  );
});
