import { describe, expect, test } from 'vitest';
import { Cache } from '../../../src/index.ts';
import { BUILT_IN_POLICIES } from '../../../src/policies/built-in.ts';
import { Random } from '../../simulator/random.ts';
import { checkInvariants } from '../../support/invariants.ts';
import { nearStackEnd } from '../../support/tripwire.ts';

const POLICIES = Object.keys(BUILT_IN_POLICIES).filter((name) => name !== 'none');

describe.each(POLICIES)('a set that needs no operation, under %s,', (policy) => {
  test('leaves what an operation would', () => {
    const random = new Random(1);
    const plain = new Cache({ maxEntries: 400, policy });
    // A listener makes every change an operation.
    const watched = new Cache({ maxEntries: 400, policy }).on('set', () => {});
    for (let step = 0; step < 3000; step++) {
      const key = `k${random.between(0, 800)}`;
      const method = random.chance(0.6) ? 'set' : random.chance(0.95) ? 'get' : 'delete';
      const args = method === 'set' ? [key, step] : [key];
      for (const cache of [plain, watched]) cache[method](...args);
    }
    expect([...plain]).toEqual([...watched]);
    expect(plain.stats()).toEqual(watched.stats());
    expect(plain.stats().evictions).toBeGreaterThan(200);
    checkInvariants(plain);
  });
});

test('a set that needs no operation does all or nothing, wherever the stack ends', () => {
  const cache = new Cache({ maxEntries: 3, policy: 'lru' });
  for (let i = 0; i < 6; i++) cache.set(`first ${i}`, i);
  let failures = 0;
  for (let frames = 0; frames < 40; frames++) {
    const [key, before] = [`k${frames}`, [...cache]];
    const { error } = nearStackEnd(frames, () => cache.set(key, frames));
    if (error) expect([...cache]).toEqual(before);
    else expect([...cache].at(-1)).toEqual([key, frames]);
    if (error) failures++;
    cache.set(`after ${frames}`, 0);
    expect([...cache.keys()].filter((each) => cache.has(each))).toHaveLength(3);
    checkInvariants(cache);
  }
  expect(failures).toBeGreaterThan(0);
});
