import { cpSync, rmSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { THRESHOLDS } from '../../../src/cache/options/settings.ts';
import { Cache, definePolicy, LruPolicy } from '../../../src/index.ts';
import { lowThresholds } from '../../simulator/options.ts';
import { Random } from '../../simulator/random.ts';
import { cacheError, durableCache, openCache } from '../../support/cache.ts';
import { temporaryDirectory } from '../../support/directory.ts';
import { blobsOf } from '../../support/log-bytes.ts';
import { noise, SMALL_BLOBS } from '../../support/streams.ts';
import { checkInvariants } from '../../support/invariants.ts';
import {
  busyPolicy,
  definedLru,
  lruHooks,
  POLICY_CLASSES,
  tenantPolicy,
} from '../../support/policies.ts';
import { openers, share } from '../../support/sharing.ts';

const hottest = (cache) => [...cache.keys({ order: 'hottest' })];
const keysOf = (cache) => [...cache.keys()].sort();
const lruWith = (changes) =>
  definePolicy('my-lru', (state) => ({ ...lruHooks(state), ...changes(state) }));

/** The same requests to each of `caches`. */
function use(caches, random, requests = 300) {
  for (let i = 0; i < requests; i++) {
    const [key, kind] = [random.below(random.between(1, 120)), random.below(20)];
    const options = { cost: random.between(1, 9), tags: [`t${random.below(3)}`] };
    for (const cache of caches) {
      if (kind === 0) cache.delete(key);
      else if (kind === 1 || cache.get(key) === undefined) cache.set(key, 'value', options);
    }
  }
}

/** What a kill would leave of a cache that writes each change at once. */
function killed(directory) {
  const copy = temporaryDirectory();
  cpSync(directory, copy, {
    recursive: true,
    filter: (path) => !/lock|\.sock/.test(path.slice(directory.length)),
  });
  return copy;
}

describe.each([
  ["the LRU of the manual chooses as 'lru'", definedLru, 'lru'],
  ['a policy with every structure chooses as if it had kept running', busyPolicy, busyPolicy],
])('%s', (_title, policy, reference) => {
  const sizing = { maxEntries: 40, sizeOf: () => 1 };

  test.each([1, 2, 3])('across restarts and compactions, seed %i', async (seed) => {
    const random = new Random(seed);
    const steady = new Cache({ ...sizing, policy: reference });
    const opened = await durableCache({
      ...sizing,
      policy,
      flush: 'os',
      ...(seed > 1 && { [THRESHOLDS]: lowThresholds(random) }),
    });
    let { cache } = opened;
    for (let run = 0; run < 12; run++) {
      use([steady, cache], random, random.pick([3, 40, 600]));
      if (random.chance(0.3)) await cache.compact();
      cache = await opened.reopen();
      expect(hottest(cache)).toEqual(hottest(steady));
    }
  });

  test.each([1, 2, 3])('across kills with persistReads, seed %i', async (seed) => {
    const random = new Random(seed);
    const steady = new Cache({ ...sizing, policy: reference });
    const options = {
      ...sizing,
      policy,
      flush: 'os',
      persistReads: true,
      ...(seed > 1 && { [THRESHOLDS]: lowThresholds(random) }),
    };
    let directory = temporaryDirectory();
    for (let run = 0; run < 10; run++) {
      const cache = await openCache(directory, options);
      expect(hottest(cache)).toEqual(hottest(steady));
      use([steady, cache], random, random.pick([3, 40, 600]));
      await cache.flush();
      directory = killed(directory);
    }
  });
});

test('one definition serves caches that know nothing of each other', () => {
  const [a, b] = [0, 1].map(() => new Cache({ maxEntries: 2, policy: definedLru }));
  for (const cache of [a, b]) cache.set('x', 1).set('y', 2);
  a.get('x');
  for (const cache of [a, b]) cache.set('z', 3);
  expect([keysOf(a), keysOf(b)]).toEqual([
    ['x', 'z'],
    ['y', 'z'],
  ]);
});

test('an open of a large cache tells the policy nothing', async () => {
  let calls = 0;
  const policy = lruWith((state) => ({
    onSet: (slot) => (calls++, state.list('queue').moveToBack(slot)),
  }));
  const { cache, reopen } = await durableCache({ policy, flush: 'interval', maxEntries: 20_000 });
  for (let i = 0; i < 20_000; i++) cache.set(i, i);
  cache.get(0);
  calls = 0;
  const again = await reopen();
  expect(calls).toBe(0);
  again.set('new', 1);
  expect([again.has(0), again.has(1)]).toEqual([true, false]);
});

test('a policy is shown each part of an entry, also of one that is only on disk', async () => {
  const seen = [];
  const note = ({ key, size, cost, tags, expiresAt, value }) =>
    seen.push({ key, size, cost, tags, expiresAt, value });
  const policy = lruWith((state) => ({
    evict(incoming) {
      const slot = state.list('queue').first();
      [incoming, state.entry(slot)].forEach(note);
      return slot;
    },
  }));
  const options = {
    policy,
    maxEntries: 1,
    sizeOf: ({ n }) => n,
    clock: () => 1000,
    maxResidentBytes: 0,
  };
  const { cache, reopen } = await durableCache(options);
  cache.set('old', { n: 3 }, { cost: 7, tags: ['t'], ttl: 500 });
  (await reopen()).set('new', { n: 4 });
  expect(seen).toEqual([
    { key: 'new', size: 4, cost: 1, tags: [], expiresAt: undefined, value: { n: 4 } },
    { key: 'old', size: 3, cost: 7, tags: ['t'], expiresAt: 1500, value: { n: 3 } },
  ]);
});

test('the state moves with the slots when a cache shrinks', async () => {
  const { cache, reopen } = await durableCache({ policy: busyPolicy, flush: 'interval' });
  for (let i = 0; i < 12_000; i++) cache.set(i, i, { cost: 1 + (i % 7), tags: [`t${i % 3}`] });
  for (let i = 0; i < 12_000; i++) if (i % 100 !== 0) cache.delete(i);
  const order = hottest(cache);
  await cache.compact();
  expect(hottest(cache)).toEqual(order);
  const again = await reopen();
  expect(hottest(again)).toEqual(order);
  expect(again.deleteWhere({ tag: 't1' })).toBe(40);
  checkInvariants(again);
});

test('an entry that is too damaged to be shown can still be overwritten', async () => {
  const seen = [];
  const policy = lruWith((state) => ({
    onSet(slot, _entry, isNew) {
      seen.push(isNew || state.entry(slot).value);
      state.list('queue').moveToBack(slot);
    },
  }));
  const { cache, directory } = await durableCache({ ...SMALL_BLOBS, policy, maxResidentBytes: 0 });
  cache.on('error', () => {}).set('a', noise(10_000));
  rmSync(blobsOf(directory)[0]);
  cache.set('a', 1).set('a', 2);
  expect([seen, hottest(cache)]).toEqual([[true, true, 1], ['a']]);
});

describe('a quota', () => {
  const options = { maxEntries: 100, policy: tenantPolicy(2) };

  test('evicts within the tenant while the cache has room, also after a restart', async () => {
    const { cache, reopen } = await durableCache(options);
    cache.set('a:1', 1).set('b:1', 1).set('a:2', 1).get('a:1');
    const again = await reopen();

    again.set('a:1', 2).set('a:3', 1);
    expect(keysOf(again)).toEqual(['a:1', 'a:3', 'b:1']);
  });

  test('holds within a batch, and refuses one that is larger than it', () => {
    const cache = new Cache(options).set('a:1', 1);
    const batch = (...keys) => cache.setMany(keys.map((key) => [key, 1]));
    batch('a:2', 'a:3');
    expect(() => batch('a:4', 'a:5', 'a:6')).toThrow(cacheError('ERR_CACHE_FULL'));
    expect(keysOf(cache)).toEqual(['a:2', 'a:3']);
    expect(keysOf(cache.set('a:7', 1))).toHaveLength(2);
  });

  test('holds among openers', () => {
    const [a, b] = openers(options, options);
    for (let i = 0; i < 9; i++) [a, b][i % 2].set(`a:${i}`, i);
    expect([keysOf(a), keysOf(b)]).toEqual([
      ['a:7', 'a:8'],
      ['a:7', 'a:8'],
    ]);
  });
});

describe('a faulty policy loses nothing', () => {
  const fail = () => {
    throw new Error('broken');
  };
  test.each([
    ['throws in onSet', { onSet: fail }, 'onSet: broken'],
    ['throws in evict', { evict: fail }, 'evict: broken'],
    ['throws in needsRoom', { needsRoom: fail }, 'needsRoom: broken'],
    ['names a dead slot', { evict: () => 77 }, '77 is not the slot of an entry'],
    ['names a key', { evict: () => 'a' }, 'is not the slot of an entry'],
    ['names a pinned slot', { evict: () => 0 }, '0 is not the slot of an entry'],
    ['never stops needing room', { needsRoom: () => true }, 'room'],
  ])('if it %s', async (_title, faults, message) => {
    let isFaulty = false;
    const policy = definePolicy('faulty', (state) => {
      const sound = { ...lruHooks(state), needsRoom: () => false };
      const switched = (name) => [
        name,
        (...args) => ((isFaulty && faults[name]) || sound[name])(...args),
      ];
      return Object.fromEntries(Object.keys(sound).map(switched));
    });
    const { cache, reopen } = await durableCache({ maxEntries: 3, policy });
    cache.set('pinned', 0, { pin: true }).set('a', 1).set('b', 2);
    isFaulty = true;
    expect(() => cache.set('c', 3)).toThrow(cacheError('ERR_CACHE_POLICY', message));
    isFaulty = false;
    expect(keysOf(cache)).toEqual(['a', 'b', 'pinned']);
    expect(keysOf(cache.set('c', 3).set('d', 4))).toEqual(['c', 'd', 'pinned']);
    checkInvariants(cache);
    expect(keysOf(await reopen())).toEqual(['c', 'd', 'pinned']);
  });

  test('if it cannot be created', () => {
    const open = (create) => () =>
      Cache.openSync(temporaryDirectory(), { policy: definePolicy('p', create) });
    expect(open(fail)).toThrow(cacheError('ERR_CACHE_POLICY', 'broken'));
    expect(open(() => ({}))).toThrow(cacheError('ERR_CACHE_POLICY', 'onGet'));
    const lruAnd = (more) => open((state) => ({ ...lruHooks(state), ...more }));
    expect(lruAnd({ async onGet() {} })).toThrow(cacheError('ERR_CACHE_POLICY', 'onGet is async'));
    expect(lruAnd({ needRoom: () => false })).toThrow(
      cacheError('ERR_CACHE_POLICY', 'needRoom would never'),
    );
    expect(() => definePolicy('', lruHooks)).toThrow(cacheError('ERR_CACHE_OPTION', 'name'));
  });
});

describe('saved state outlasts an opener with another policy', () => {
  const snapshotting = () => {
    class Own extends LruPolicy {
      name = 'own';
      snapshot() {
        return { inner: super.snapshot() };
      }
      restore({ inner }) {
        super.restore(inner);
      }
    }
    return new Own();
  };

  describe.each([
    ['a definition', () => definedLru],
    ['an EvictionPolicy', snapshotting],
  ])('of %s', (_title, policy) => {
    test.each([
      ['that only reads', async (other) => other.get('absent')],
      ['that compacts', (other) => other.compact()],
      [
        'that compacts twice, as a sharer',
        (other) => other.compact().then(() => other.compact()),
        true,
      ],
    ])('%s', async (_title, visit, shared = false) => {
      const { cache, directory } = await durableCache({
        maxEntries: 40,
        policy: policy(),
        flush: 'os',
      });
      use([cache], new Random(5), 2000);
      const order = hottest(cache);
      await cache.close();
      const other = shared ? share(directory) : await openCache(directory);
      await visit(other);
      await other.close();
      expect(hottest(await openCache(directory, { maxEntries: 40, policy: policy() }))).toEqual(
        order,
      );
    });
  });

  test('and a definition then hears what that one has changed', async () => {
    const { cache, directory } = await durableCache({ policy: definedLru, flush: 'os' });
    use([cache], new Random(5), 2000);
    const [first, second, ...rest] = hottest(cache);
    await cache.close();
    const other = await openCache(directory);
    other.set('new', 1).delete(second);
    await other.compact();
    await other.close();
    expect(hottest(await openCache(directory, { policy: definedLru }))).toEqual([
      'new',
      first,
      ...rest,
    ]);
  });

  test('and is shown each entry as it was at the time', async () => {
    let bytes;
    const policy = lruWith((state) => {
      const { onSet, onDelete } = lruHooks(state);
      bytes = state.counter('bytes');
      return {
        onSet: (slot, { size }, isNew) => (
          (bytes.value += size - (isNew ? 0 : state.entry(slot).size)),
          onSet(slot)
        ),
        onDelete: (slot, { size }) => ((bytes.value -= size), onDelete(slot)),
      };
    });
    const { cache, directory } = await durableCache({ policy, flush: 'os' });
    await cache.set('a', 1).set('b', 1).set('c', 1).close();
    const other = await openCache(directory);
    other.set('a', 'x'.repeat(50)).set('b', 'x'.repeat(500)).set('a', 'x').delete('b');
    await other.set('d', 'x'.repeat(9)).compact();
    await other.close();
    const again = await openCache(directory, { policy });
    expect(bytes.value).toBe(again.stats().bytes);
  });

  test('and other limits', async () => {
    const { cache, reopen } = await durableCache({
      maxEntries: 40,
      policy: definedLru,
      flush: 'os',
    });
    use([cache], new Random(5), 2000);
    const order = hottest(cache);
    expect(hottest(await reopen({ maxEntries: 10 }))).toEqual(order.slice(0, 10));
  });
});

test.each(Object.entries(POLICY_CLASSES))(
  'the class of %s has no member but those declared',
  (_name, Policy) => {
    const names = new Set();
    for (let each = new Policy(); each !== Object.prototype; each = Object.getPrototypeOf(each))
      for (const name of Object.getOwnPropertyNames(each)) names.add(name);
    expect([...names].sort().join(' ')).toBe(
      'constructor evict name onDelete onGet onResize onSet ranking restore snapshot',
    );
  },
);
