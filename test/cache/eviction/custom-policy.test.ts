import { expect, test, vi } from 'vitest';
import { Cache } from '../../../src/index.ts';
import { cacheError, durableCache, openCache, record } from '../../support/cache.ts';
import { checkInvariants } from '../../support/invariants.ts';
import { setPolicy } from '../../support/set-policy.ts';

const policyError = cacheError('ERR_CACHE_POLICY');

/** A full durable cache holding a and b, whose policy the test then breaks. */
async function fullCache() {
  const policy = setPolicy();
  const { cache, reopen } = await durableCache({ maxEntries: 2, policy });
  cache.set('a', 1).set('b', 2);
  async function expectContents(contents) {
    checkInvariants(cache);
    expect(Object.fromEntries(cache)).toEqual(contents);
    expect(Object.fromEntries(await reopen({ policy: 'lru' }))).toEqual(contents);
  }
  return { cache, policy, expectContents };
}

function fail() {
  throw new Error('broken');
}

test('a policy hears of limits, then of room being made, then of the insert', () => {
  const calls = [];
  const spies = ['onResize', 'onGet', 'onSet', 'onDelete'].map((name) => [
    name,
    (...args) => calls.push([name, ...args]),
  ]);
  const policy = { ...Object.fromEntries(spies), evict: () => 'a' };
  const cache = new Cache({ maxEntries: 1, sizeOf: (value) => value, policy });
  cache.set('a', 5).set('a', 6).get('a');
  cache.set('b', 7).clear();
  expect(calls).toEqual([
    ['onResize', { maxEntries: 1, maxBytes: Infinity }],
    ['onSet', 'a', 0, 5, true, 1],
    ['onSet', 'a', 0, 6, false, 1],
    ['onGet', 'a', 0],
    ['onDelete', 'a', 0],
    ['onSet', 'b', 0, 7, true, 1],
    ['onDelete', 'b', 0],
  ]);
});

test('a policy sees one object for a byte key, so a Set works', () => {
  const cache = new Cache({ maxEntries: 2, policy: setPolicy() });
  cache.set(Buffer.of(1), 1).set(Buffer.of(2), 2).get(Buffer.of(1));
  expect([...cache.set(Buffer.of(3), 3).values()]).toEqual([1, 3]);
});

test.each([
  ['throws', fail],
  ['names an absent key', () => 'absent'],
  ['names something that is no key', () => ({})],
])('an evict that %s fails the write and changes nothing', async (_, evict) => {
  const { cache, policy, expectContents } = await fullCache();
  policy.evict = evict;
  expect(() => cache.set('c', 3)).toThrow(policyError);
  await expectContents({ a: 1, b: 2 });
});

test('a policy that names the same victim for ever does not loop', () => {
  const policy = setPolicy({ evict: () => 'a' });
  const cache = new Cache({ maxBytes: 3, sizeOf: (size) => size, policy }).set('a', 1).set('b', 2);
  expect(() => cache.set('c', 3)).toThrow(policyError);
});

test('an onSet that throws stores nothing', async () => {
  const { cache, policy, expectContents } = await fullCache();
  cache.delete('b');
  policy.onSet = fail;
  expect(() => cache.set('a', 9)).toThrow(expect.objectContaining({ cause: new Error('broken') }));
  expect(() => cache.set('c', 9)).toThrow(policyError);
  await expectContents({ a: 1 });
});

test.each([
  ['delete', { b: 2 }],
  ['clear', {}],
])('an onDelete that throws does not stop %s', async (method, contents) => {
  const { cache, policy, expectContents } = await fullCache();
  policy.onDelete = fail;
  expect(() => cache[method]('a')).toThrow(policyError);
  await expectContents(contents);
});

test('a policy that missed a removal is told again when it names that key', async () => {
  const { cache, policy, expectContents } = await fullCache();
  const { onDelete } = policy;
  policy.onDelete = fail;
  expect(() => cache.delete('a')).toThrow(policyError);
  policy.onDelete = onDelete;
  cache.set('c', 3).set('d', 4);
  expect([...policy.keys]).toEqual(['c', 'd']);
  await expectContents({ c: 3, d: 4 });
});

test('a batch that is stored does not throw what onDelete threw, but reports it', async () => {
  const { cache, policy, expectContents } = await fullCache();
  const errors = record(cache, 'error');
  policy.onDelete = fail;
  cache.setMany(Object.entries({ a: 0, b: 5 }), { ttl: (value) => value * 60_000 });
  expect(errors).toEqual([policyError]);
  await expectContents({ b: 5 });
});

test('a policy may look at the cache, but not change it', async () => {
  const { cache, policy, expectContents } = await fullCache();
  policy.evict = () => (cache.peek('a') > cache.peek('b') ? 'a' : 'b');
  cache.set('c', 3);
  policy.evict = () => (cache.delete('a'), 'c');
  expect(() => cache.set('d', 4)).toThrow(policyError);
  await expectContents({ a: 1, c: 3 });
});

test('a policy without a name is never given saved state', async () => {
  const unnamed = () => setPolicy({ snapshot: () => 'state', restore: fail });
  const { cache, reopen } = await durableCache({ policy: unnamed() });
  cache.set('a', 1);
  const restore = vi.fn();
  await reopen({ policy: { ...unnamed(), restore } });
  expect(restore).not.toHaveBeenCalled();
});

test('with persistReads, the order is exact after configure too', async () => {
  const { cache, directory } = await durableCache({
    maxEntries: 20,
    persistReads: true,
    flush: 'os',
  });
  for (let i = 0; i < 2000; i++) {
    if (i === 1000) cache.configure({ maxEntries: 30 });
    cache.getOrSet((i * i) % 101, () => i);
  }
  const view = await openCache(directory, { maxEntries: 30, persistReads: true, readOnly: true });
  expect(view.list({ order: 'hottest' })).toEqual(cache.list({ order: 'hottest' }));
});
