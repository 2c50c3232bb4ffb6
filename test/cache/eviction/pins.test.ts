import { Readable } from 'node:stream';
import { describe, expect, test } from 'vitest';
import { Cache, definePolicy } from '../../../src/index.ts';
import { cacheError, durableCache } from '../../support/cache.ts';
import { definedLru, lruHooks, POLICY_CLASSES } from '../../support/policies.ts';
import { setPolicy } from '../../support/set-policy.ts';
import { openers } from '../../support/sharing.ts';

const PIN = { pin: true };
const FULL = cacheError('ERR_CACHE_FULL');
const flood = (cache, value = 0, count = 200) => {
  for (let i = 0; i < count; i++) cache.set(i, value);
};

const EVICTING = [
  ...Object.keys(POLICY_CLASSES)
    .filter((name) => name !== 'none')
    .map((name) => [name, () => name]),
  ['a definition', () => definedLru],
  ['an EvictionPolicy', setPolicy],
];

describe.each(EVICTING)('under %s', (_name, policy) => {
  test('a pinned entry outlasts a flood, a compaction and a restart, and counts', async () => {
    const { cache, reopen } = await durableCache({ maxEntries: 5, policy: policy(), flush: 'os' });
    flood(cache.set('kept', 1).set('kept', 2, PIN));
    await cache.compact();
    const again = await reopen({ policy: policy() });
    flood(again);
    expect([again.inspect('kept'), again.size]).toMatchObject([{ value: 2, pinned: true }, 5]);
  });

  test('an entry that is written without its pin can be evicted again', () => {
    const cache = new Cache({ maxEntries: 1, policy: policy() }).set('a', 1, PIN);
    expect(() => cache.set('b', 1)).toThrow(FULL);
    expect([...cache.set('a', 2).set('b', 1).keys()]).toEqual(['b']);
  });
});

test('a policy never hears of a pinned entry', () => {
  const deaf = () => expect.unreachable();
  const policy = definePolicy('deaf', (state) => ({
    ...lruHooks(state),
    onGet: deaf,
    onSet: deaf,
    onDelete: deaf,
  }));
  const cache = new Cache({ policy }).set('a', 1, PIN).set('a', 2, PIN);
  expect([cache.get('a'), cache.delete('a')]).toEqual([2, true]);
});

test('a write that pins do not leave room for evicts nothing', () => {
  const cache = new Cache({ maxBytes: 10, sizeOf: (size) => size }).set('a', 6, PIN).set('b', 2);
  expect(() => cache.set('c', 5)).toThrow(cacheError('ERR_CACHE_FULL', 'pinned'));
  expect([...cache.keys()]).toEqual(['a', 'b']);
});

test('update, increment and expire keep a pin, and a pinned entry expires', () => {
  let now = 0;
  const cache = new Cache({ maxEntries: 1, clock: () => now }).set('a', 1, PIN);
  cache.update('a', (n) => n + 1);
  cache.increment('a');
  cache.expire('a', 10);
  expect(cache.inspect('a')).toMatchObject({ value: 3, pinned: true });
  now = 10;
  expect([...cache.set('b', 1).keys()]).toEqual(['b']);
});

test('a lower limit evicts no pinned entry', async () => {
  const { cache, reopen } = await durableCache({ maxEntries: 10 });
  flood(
    cache.setMany(
      [
        ['a', 1],
        ['b', 1],
        ['c', 1],
      ],
      PIN,
    ),
    0,
    7,
  );
  expect(() => cache.configure({ maxEntries: 2 })).toThrow(FULL);
  expect(cache.size).toBe(10);
  const again = await reopen({ maxEntries: 2 });
  expect([...again.keys()]).toEqual(['a', 'b', 'c']);
  expect(() => again.set('d', 1)).toThrow(FULL);
});

test('nor does another opener', () => {
  const [a, b] = openers({ maxEntries: 5 }, { policy: 'fifo' });
  a.set('kept', 1, PIN);
  flood(b, 0, 30);
  expect([a.get('kept'), b.inspect('kept').pinned]).toEqual([1, true]);
});

test('nor does the limit on disk', async () => {
  const { cache } = await durableCache({ maxDiskBytes: '8MiB', flush: 'os', policy: 'fifo' });
  await cache.setStream('stream', Readable.from([Buffer.alloc(1_200_000, 1)]), PIN);
  flood(cache.set('kept', 1, PIN), Buffer.alloc(50_000), 500);
  expect([cache.get('kept'), cache.get('stream').length, cache.has(0)]).toEqual([
    1,
    1_200_000,
    false,
  ]);
});

test('a large value that pins do not leave room for evicts nothing', async () => {
  const { cache } = await durableCache({ maxDiskBytes: '16MiB', flush: 'os' });
  flood(cache.set('kept', Buffer.alloc(3e6), PIN), Buffer.alloc(2e6), 5);
  expect(() => cache.set('large', Buffer.alloc(13.5e6))).toThrow(
    cacheError('ERR_CACHE_FULL', 'pinned'),
  );
  expect(cache.size).toBe(6);
});

test('a load can be pinned', async () => {
  const cache = new Cache({ maxEntries: 2 });
  await cache.fetch('a', async () => 1, PIN);
  flood(cache);
  expect(cache.inspect('a').pinned).toBe(true);
});

test('pin is a boolean', () => {
  expect(() => new Cache().set('a', 1, { pin: 'yes' })).toThrow(
    cacheError('ERR_CACHE_OPTION', 'pin'),
  );
});
