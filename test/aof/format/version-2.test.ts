// Every later release must open these logs. If a test here fails, mend the reader, not the fixture.

import { describe, expect, test } from 'vitest';
import { Kind } from '../../../src/aof/format/record.ts';
import { PARTS } from '../../../src/cache/engine/store.ts';
import { TIER } from '../../../src/contract/tier-access.ts';
import { BATCH, ENTRIES, WRITTEN_AT } from '../../fixtures/v1/contents.ts';
import { SHARED, SURVIVORS } from '../../fixtures/v2/contents.ts';
import rankings from '../../fixtures/v2/rankings.json';
import { captureWarnings } from '../../support/cache.ts';
import { checkInvariants } from '../../support/invariants.ts';
import { setPolicy } from '../../support/set-policy.ts';
import { fixturesOf } from './fixtures.ts';

const { digest, kinds, open } = fixturesOf('v2');

test('the fixtures are the original ones, and use every kind of record', () => {
  expect(digest()).toBe('de030e9f63eb5fe3e96a42b1a5a9fc3b7ac92dce4eb850a222b64bb737479d25');
  // These two only ever start a frame, and the reader steps over them.
  const others = Array.from({ length: 18 }, (_, i) => i + 1).filter(
    (kind) => kind !== Kind.Origin && kind !== Kind.Spare,
  );
  expect(kinds()).toEqual(new Set(others));
});

describe.each([
  ['its checkpoint', 'lru'],
  ['its records alone', 'sieve'],
])('from %s,', (_, policy) => {
  test('every entry opens whole', async () => {
    const cache = await open('everything.aof', {
      policy,
      clock: () => WRITTEN_AT + 200,
      timestamps: true,
    });
    expect(cache.recovery).toEqual({ entries: 20, truncatedBytes: 0, damagedBytes: 0 });
    expect([...cache].slice(0, ENTRIES.length)).toStrictEqual(ENTRIES);
    expect(cache.list({ gte: 0, lt: 4 })).toEqual(BATCH);
    expect([cache.has('deleted'), cache.has('evicted')]).toEqual([false, false]);
    expect(['timed', 'idle', 'tail'].map((key) => cache.remainingTtl(key))).toEqual([
      4800, 400, 7900,
    ]);
    expect(cache.inspect('timed')).toMatchObject({ tags: ['a', '\ud800'], createdAt: WRITTEN_AT });
    expect(Buffer.from(cache[TIER].readNote('note')).toString()).toBe('kept');
  });

  test.each(['marked.aof', 'shared.aof'])(
    '%s opens without what its openers had agreed on',
    async (name) => {
      const cache = await open(name, { policy, shared: true });
      expect([...cache]).toEqual(SHARED);
      expect(await cache.fetch('pending', () => 'loaded')).toBe('loaded');
      expect(cache.setMany(SHARED.map(([key]) => [-1 - key, 0])).size).toBe(1201);
      checkInvariants(cache);
    },
  );
});

test('costs are kept', async () => {
  const costs = {};
  const policy = setPolicy({ onSet: (key, ...rest) => (costs[key] = rest[3]) });
  await open('everything.aof', { policy, clock: () => WRITTEN_AT });
  expect(costs).toMatchObject({ timed: 2.5, tail: 7, idle: 1 });
});

test('entries that have moved keep their order', async () => {
  const cache = await open('packed.aof', { policy: 'fifo' });
  expect([...cache]).toEqual(SURVIVORS);
  checkInvariants(cache);
});

test("a log with a clear, another codec and a custom policy's state opens", async () => {
  const restored = [];
  const policy = setPolicy({
    name: 'own',
    snapshot: () => [],
    restore: (state) => restored.push(state),
  });
  const codec = { name: 'text', encode: Buffer.from, decode: String };
  expect([...(await open('cleared.aof', { codec, policy })).values()]).toEqual(['clear', 'one']);
  expect(restored).toEqual([['last', 'after']]);
});

test.each(Object.entries(rankings))('the state of %s is restored', async (policy, ranking) => {
  const warnings = captureWarnings();
  const cache = await open(`policy-${policy}.aof`, { policy, maxEntries: 20 });
  const [found, expected] = [
    cache.list({ order: 'hottest' }),
    ranking.map((key) => [key, 2 * key]),
  ];
  if (policy === 'adaptive') {
    // It keeps each entry's history, and learns anew what that is worth.
    const uses = cache[PARTS].eviction.columns.snapshot().rows.words.filter((_, i) => i % 4 === 1);
    expect(uses.filter((state) => ((state >> 8) & 31) > 1).length).toBeGreaterThan(5);
    expect(new Map(found)).toEqual(new Map(expected));
  } else expect(found).toEqual(expected);
  expect(warnings).toEqual([]);
});
