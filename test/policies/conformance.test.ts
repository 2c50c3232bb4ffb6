import { describe, expect, test } from 'vitest';
import { seededRandom } from '../../bench/data.mjs';
import { phases, zipf } from '../../bench/hits/workloads.mjs';
import { Optimum } from '../../src/cli/simulate/optimum.ts';
import { traceOf } from '../../src/cli/simulate/trace.ts';
import { messagePack } from '../../src/codec/message-pack.ts';
import { Cache } from '../../src/index.ts';
import { POLICY_CLASSES } from '../support/policies.ts';
import { checkInvariants } from '../support/invariants.ts';
import { inTurn, volume } from '../support/volume.ts';

const ALL = Object.keys(POLICY_CLASSES);
const EVICTING = ALL.filter((name) => name !== 'none');

const sizeOf = (size) => size;

/** Reads, writes and deletes with uneven sizes. Returns the most that the cache ever held. */
function churn(cache, seed = 1) {
  const random = seededRandom(seed);
  const peak = { maxEntries: 0, maxBytes: 0 };
  const unreadable = [];
  phases(100, volume(3000, 6000), seed).forEach((key, i) => {
    if (random() < 0.03) cache.delete(key);
    else if (cache.get(key) === undefined || random() < 0.1) {
      const size = Math.ceil(random() ** 6 * 200);
      if (cache.set(key, size).peek(key) !== size) unreadable.push(key);
    }
    peak.maxEntries = Math.max(peak.maxEntries, cache.size);
    peak.maxBytes = Math.max(peak.maxBytes, cache.stats().bytes);
    if (i % 500 === 499) checkInvariants(cache);
  });
  expect(unreadable).toEqual([]);
  return peak;
}

function expectFilled(peak, limits) {
  const shares = Object.keys(limits).map((name) => peak[name] / limits[name]);
  expect(Math.max(...shares)).toBeLessThanOrEqual(1);
  expect(Math.max(...shares)).toBeGreaterThan(0.95);
}

function request(cache, keys) {
  for (const key of keys) if (cache.get(key) === undefined) cache.set(key, 1);
}

describe.each(EVICTING)('%s', (policy) => {
  // The last case has both kinds of limit, and so every policy gets it.
  test.each([
    ...inTurn(
      [
        { maxEntries: 100 },
        { maxEntries: 1 },
        { maxEntries: 2 },
        { maxBytes: 3000 },
        { maxBytes: 200 },
      ],
      EVICTING.indexOf(policy),
    ),
    { maxEntries: 100, maxBytes: 3000 },
  ])('fills %o and no more, and what it accepts can be read at once', (limits) => {
    expectFilled(churn(new Cache({ policy, sizeOf, ...limits })), limits);
  });

  test('follows configure through every kind of limit', () => {
    const cache = new Cache({ policy, sizeOf });
    churn(cache);
    [
      { maxEntries: 100, maxBytes: Infinity },
      { maxEntries: 1, maxBytes: Infinity },
      { maxEntries: 300, maxBytes: Infinity },
      { maxEntries: Infinity, maxBytes: 2000 },
      { maxEntries: 20, maxBytes: 500 },
    ].forEach((limits, i) => {
      cache.configure(limits);
      expectFilled(churn(cache, i + 2), limits);
    });
    const { evictions } = cache.stats();
    cache.configure({ maxEntries: Infinity, maxBytes: Infinity });
    churn(cache);
    expect(cache.stats().evictions).toBe(evictions);
  });

  test('takes a first limit in bytes when it has measured nothing so far', () => {
    const cache = new Cache({ policy, maxEntries: 200 });
    churn(cache);
    cache.configure({ maxBytes: 500 });
    expectFilled(churn(cache, 2), { maxBytes: 500 });
  });

  test('makes way for an entry or a batch that takes all the room', () => {
    const cache = new Cache({ policy, sizeOf, maxBytes: 1000 });
    churn(cache);
    expect([...cache.set('whole', 1000)]).toEqual([['whole', 1000]]);
    churn(cache);
    cache.setMany(Object.entries({ a: 500, b: 500 }));
    expect(Object.fromEntries(cache)).toEqual({ a: 500, b: 500 });
  });

  test('hits more than by chance, and no more than the optimum', () => {
    const keys = zipf(100, 10_000);
    const cache = new Cache({ policy, maxEntries: 100 });
    request(cache, keys);
    expect(cache.stats().hitRate).toBeGreaterThan(0.3);
    expect(cache.stats().hits).toBeLessThanOrEqual(new Optimum(traceOf('zipf', keys)).hits(100));
  });

  test.each(inTurn([{ maxEntries: 100 }, { maxBytes: 100 }, {}], EVICTING.indexOf(policy)))(
    'remembers only so much of endless new keys under %o',
    (limits) => {
      const instance = new POLICY_CLASSES[policy]();
      const cache = new Cache({ policy: instance, sizeOf, ...limits });
      let key = 0;
      const snapshotBytesAfter = (writes) => {
        while (writes-- > 0) cache.set(key, 1).delete(key++ - 150);
        return messagePack.encode(instance.snapshot()).length;
      };
      const early = snapshotBytesAfter(4000);
      expect(snapshotBytesAfter(volume(12_000, 40_000))).toBeLessThan(1.5 * early);
    },
  );
});

describe.each(ALL)('%s', (policy) => {
  test('evicts nothing without limits', () => {
    const cache = new Cache({ policy, sizeOf });
    expect(churn(cache).maxEntries).toBeGreaterThan(500);
    expect(cache.stats().evictions).toBe(0);
  });

  test("lists every key once for order: 'hottest', in pages too", () => {
    const cache = new Cache({ policy, maxEntries: policy === 'none' ? Infinity : 100 });
    churn(cache);
    const hottest = [...cache.keys({ order: 'hottest' })];
    expect(hottest.toSorted()).toEqual([...cache.keys()].sort());
    const page = cache.keys({ order: 'hottest', after: hottest[9], limit: 10 });
    expect([...page]).toEqual(hottest.slice(10, 20));
  });
});

test.each(EVICTING.filter((name) => name !== 'fifo'))(
  '%s ranks a key in constant use above those never read',
  (policy) => {
    const cache = new Cache({ policy, maxEntries: 100 });
    for (let key = 0; key < 1000; key++) request(cache, [key, 'favourite']);
    expect([...cache.keys({ order: 'hottest', limit: 10 })]).toContain('favourite');
  },
);
