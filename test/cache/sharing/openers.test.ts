// What several openers of one directory see of each other, through every feature.

import { readdirSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { Cache } from '../../../src/index.ts';
import { POLICY_CLASSES } from '../../support/policies.ts';
import { Random } from '../../simulator/random.ts';
import { cacheError, openCache, record } from '../../support/cache.ts';
import { temporaryDirectory } from '../../support/directory.ts';
import { eventually } from '../../support/eventually.ts';
import { faultyDisk } from '../../support/faulty-disk.ts';
import { checkInvariants } from '../../support/invariants.ts';
import { setPolicy } from '../../support/set-policy.ts';
import { openers, share, startSharer } from '../../support/sharing.ts';

describe('opening', () => {
  test('openSync gives what open gives, shared or not', async () => {
    const directory = temporaryDirectory();
    await Cache.openSync(directory).set('a', 1).close();
    expect(share(directory).get('a')).toBe(1);
    expect((await openCache(directory, { shared: true })).get('a')).toBe(1);
    expect(Cache.openSync(directory, { readOnly: true, shared: true }).get('a')).toBe(1);
  });

  test('an exclusive opener and shared ones refuse each other, and advise sharing', async () => {
    const refusal = cacheError('ERR_CACHE_LOCKED', 'shared: true');
    const [shared, directory] = openers({});
    expect(() => Cache.openSync(directory)).toThrow(refusal);
    await shared.close();
    const exclusive = await openCache(directory);
    expect(() => share(directory)).toThrow(refusal);
    await exclusive.close();
    expect(readdirSync(directory)).toEqual(['cache.aof']);
  });

  test('options that do not fit are refused', () => {
    const [, directory] = openers({});
    expect(() => new Cache({ shared: true })).toThrow(cacheError('ERR_CACHE_OPTION', 'shared'));
    expect(() => Cache.openSync(directory, { timeout: 5 })).toThrow('needs shared');
    expect(() => share(directory, { timeout: 0 })).toThrow(cacheError('ERR_CACHE_OPTION'));
    const codec = { name: 'text', encode: Buffer.from, decode: String };
    expect(() => share(directory, { codec })).toThrow(cacheError('ERR_CACHE_FORMAT', 'text'));
    expect(readdirSync(directory).filter((name) => name.endsWith('.shared'))).toHaveLength(1);
  });
});

test("queries, tags and values on disk follow the others' writes and compactions", async () => {
  const [a, b] = openers({}, { maxResidentBytes: 0 });
  expect([b.list({ tag: 'odd' }), b.list()]).toEqual([[], []]);
  for (let round = 0; round < 3; round++) {
    for (let i = 0; i < 6; i++) a.set(`k${i}`, round, { tags: i % 2 ? ['odd'] : [] });
    // After two compactions in a row, the other opener has missed a whole file.
    for (let rewrites = 0; rewrites < round; rewrites++) await a.set('last', rewrites).compact();
    expect(b.list({ tag: 'odd' })).toEqual(['k1', 'k3', 'k5'].map((key) => [key, round]));
    expect(b.deleteWhere({ prefix: 'k', limit: 2 })).toBe(2);
    expect([...a]).toEqual([...b]);
    checkInvariants(b);
  }
});

test('events and counts are an opener’s own, and sizes the directory’s', () => {
  const [a, b] = openers({}, {});
  const [sets, removals] = [record(b, 'set'), record(b, 'remove')];
  a.set('x', 1).set('y', 2).delete('x');
  b.set('y', 3).get('y');
  expect([sets, removals]).toEqual([
    [{ key: 'y', value: 3, replaced: true }],
    [{ key: 'y', value: 2, reason: 'replaced' }],
  ]);
  const { entries, bytes, logBytes } = b.stats();
  expect(a.stats()).toMatchObject({ entries, bytes, logBytes, hits: 0 });
});

test('listeners, codecs and beforeExpire run while others can write', () => {
  let now = 0;
  const [a, directory] = openers({ timeout: 1 });
  const write = (name) => void a.increment(name);
  const b = share(directory, {
    clock: () => now,
    beforeExpire: () => write('beforeExpire'),
    ttl: () => (write('ttl'), 5),
  });
  b.on('set', () => write('listener')).set(
    'x',
    Object.defineProperty({}, 'x', { enumerable: true, get: () => write('getter') }),
  );
  now = 10;
  expect(b.get('x')).toBeUndefined();
  expect([...a.keys()].sort()).toEqual(['beforeExpire', 'getter', 'listener', 'ttl']);
});

describe('limits and lifetimes', () => {
  test('are set for all by the latest opener or configure, and inherited', () => {
    const clock = () => 0;
    const [a, b, directory] = openers({ clock, maxEntries: 3, ttl: 500 }, { clock, idle: 400 });
    for (let i = 0; i < 5; i++) b.set(i, i);
    expect([a.size, b.remainingTtl(4), a.set(4, 4).remainingTtl(4)]).toEqual([3, 400, 400]);
    share(directory, { clock, maxEntries: 2 });
    expect(a.set('x', 1).size).toBe(2);
    b.configure({ maxEntries: Infinity, ttl: 100 });
    expect([a.set('y', 1).remainingTtl('y'), a.size]).toEqual([100, 3]);
  });

  test('stay as they were, for all, if the disk refuses a configure', () => {
    const disk = faultyDisk();
    const [a, b] = openers({ maxEntries: 2, ...disk.options }, {});
    a.on('error', () => {});
    disk.fail('write', 'ENOSPC');
    expect(() => a.configure({ maxEntries: 5, ttl: 100 })).toThrow(cacheError('ERR_CACHE_IO'));
    disk.repair();
    for (let i = 0; i < 5; i++) a.set(i, i);
    expect([a.size, b.size, a.remainingTtl(4)]).toEqual([2, 2, Infinity]);
  });

  test('hold for an opener whose policy objects, and that is reported', () => {
    const onResize = ({ maxEntries }) => {
      if (maxEntries < 5) throw new Error('too small');
    };
    const [a, b] = openers({}, { policy: setPolicy({ onResize }) });
    const errors = record(b, 'error');
    a.configure({ maxEntries: 1 });
    expect([b.get('x'), b.set('x', 1).set('y', 1).size]).toEqual([undefined, 1]);
    expect(errors).toMatchObject([{ code: 'ERR_CACHE_POLICY' }]);
  });

  test('end with the last opener, even one that is killed', async () => {
    const directory = temporaryDirectory();
    await (await startSharer(directory, { maxEntries: 1, ttl: 50 })).kill();
    const cache = share(directory).set('a', 1).set('b', 2);
    expect([cache.size, cache.remainingTtl('a')]).toEqual([2, Infinity]);
  });

  test('leave an opener its own ttl function', () => {
    const clock = () => 0;
    const [a, b] = openers({ clock, ttl: () => 7 }, { clock, ttl: 9 });
    expect([a.set(1, 1).remainingTtl(1), b.set(2, 2).remainingTtl(2)]).toEqual([7, 9]);
  });
});

describe("another opener's reads", () => {
  test.each([
    ['built-in', () => 'lru'],
    ['custom', setPolicy],
  ])('count for a %s policy', async (_, policy) => {
    const [a, b] = openers({ maxEntries: 2, policy: policy() }, { policy: policy() });
    const { logBytes } = a.set('old', 1).set('new', 2).stats();
    b.get('old');
    await eventually(() => expect(a.stats().logBytes).toBeGreaterThan(logBytes + 19));
    expect([...a.set('newest', 3).keys()]).toEqual(['old', 'newest']);
  });

  test('keep an idle entry alive, even if that opener never yields', () => {
    let now = 0;
    const options = { clock: () => now, expiry: 'lazy' };
    const [a, b] = openers({ ...options, idle: 60_000 }, options);
    a.set('session', 1);
    now = 50_000;
    while (a.remainingTtl('session') < 60_000) b.get('session');
    now = 100_000;
    expect(a.get('session')).toBe(1);
  });

  test('are not undone by a deadline that an opener moves without knowing of them', async () => {
    let now = 0;
    const options = { clock: () => now, expiry: 'lazy' };
    const [a, b] = openers({ ...options, idle: 60_000 }, options);
    a.set('session', 1);
    now = 50_000;
    b.get('session');
    a.expire('session', '1d');
    await eventually(() =>
      expect([a, b].map((each) => each.remainingTtl('session'))).toEqual([60_000, 60_000]),
    );
  });

  test('give four openers the hit ratio of one', () => {
    const ratio = (caches) => {
      const random = new Random(1);
      let hits = 0;
      for (let i = 0; i < 6000; i++) {
        const [cache, key] = [caches[i % caches.length], random.below(random.between(1, 400))];
        if (cache.get(key) === undefined) cache.set(key, 1);
        else hits++;
      }
      return hits / 60;
    };
    const four = openers({ maxEntries: 100 }, {}, {}, {}).slice(0, 4);
    expect(Math.abs(ratio(four) - ratio([new Cache({ maxEntries: 100 })]))).toBeLessThan(1.5);
  });
});

test.each(Object.keys(POLICY_CLASSES).filter((name) => name !== 'none'))(
  'an opener on its own restarts warm under %s',
  async (policy) => {
    const options = { policy, maxEntries: 20 };
    const [cache, directory] = openers(options);
    const random = new Random(2);
    for (let i = 0; i < 300; i++) cache.getOrSet(random.below(random.between(1, 60)), () => i);
    const ranking = [...cache.keys({ order: 'hottest' })];
    await cache.close();
    expect([...share(directory, options).keys({ order: 'hottest' })]).toEqual(ranking);
  },
);

test('an opener with a built-in policy object catches up with compactions that it slept through', async () => {
  const options = () => ({ maxEntries: 100, policy: new POLICY_CLASSES.adaptive() });
  const [first, directory] = openers(options());
  // Enough to leave a checkpoint, from which the sleeper reads neither keys nor pages.
  for (let i = 0; i < 600; i++) first.set(i, i);
  await first.close();
  const sleeper = share(directory, options());
  const errors = record(sleeper, 'error');
  const busy = share(directory, { ...options(), compaction: { minBytes: 20_000 } });
  for (let i = 0; i < 10_000; i++) busy.set(i, i);
  expect([...sleeper]).toEqual([...busy]);
  for (let i = 1; i < 600; i++) sleeper.set(-i, i);
  expect([errors, sleeper.size]).toEqual([[], 100]);
});

test('an entry expires once, whichever opener comes first', async () => {
  const [a, b] = openers({}, {});
  const removals = [record(a, 'remove'), record(b, 'remove')];
  a.set('x', 1, { ttl: 20 });
  await eventually(() => expect(removals.flat()).toHaveLength(1));
  await sleep(20);
  expect([removals.flat(), a.size, b.size]).toEqual([
    [{ key: 'x', value: 1, reason: 'expired' }],
    0,
    0,
  ]);
});

test('an opener that gave the same limit as the others follows a later change of it', () => {
  const [a, b] = openers({ maxEntries: 1 }, { maxEntries: 1 });
  a.configure({ maxEntries: 2 });
  b.set('x', 1).set('y', 2);
  expect([a.size, b.size]).toEqual([2, 2]);
});

test('a write after a miss overwrites what another opener has stored in between', () => {
  const [a, b] = openers({}, {});
  expect(a.get('x')).toBeUndefined();
  b.set('x', 1);
  expect([...a.set('x', 2)]).toEqual([['x', 2]]);
});
