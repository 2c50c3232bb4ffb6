import { describe, expect, test } from 'vitest';
import { Cache } from '../../../src/index.ts';
import { BUILT_IN_POLICIES } from '../../../src/policies/built-in.ts';
import { Random } from '../../simulator/random.ts';
import { checkInvariants } from '../../support/invariants.ts';

const POLICIES = Object.keys(BUILT_IN_POLICIES).filter((name) => name !== 'none');

describe.each(POLICIES)('a set that needs no operation, under %s,', (policy) => {
  test('leaves what an operation would', () => {
    const random = new Random(1);
    const plain = new Cache({ maxEntries: 400, policy });
    // A listener makes every change an operation.
    const watched = new Cache({ maxEntries: 400, policy }).on('set', () => {});
    for (let step = 0; step < 6000; step++) {
      const key = `k${random.between(0, 900)}`;
      const method = random.chance(0.6) ? 'set' : random.chance(0.95) ? 'get' : 'delete';
      const args = method === 'set' ? [key, step] : [key];
      for (const cache of [plain, watched]) cache[method](...args);
    }
    expect([...plain]).toEqual([...watched]);
    expect(plain.stats()).toEqual(watched.stats());
    expect(plain.stats().evictions).toBeGreaterThan(500);
    checkInvariants(plain);
  });
});
