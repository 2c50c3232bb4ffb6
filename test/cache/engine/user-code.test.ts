// The rule for what user code may call: anything, unless it runs inside an operation.

import { describe, expect, test } from 'vitest';
import { messagePack } from '../../../src/codec/message-pack.ts';
import { Cache } from '../../../src/index.ts';
import { cacheError, durableCache, record } from '../../support/cache.ts';
import { faultyDisk } from '../../support/faulty-disk.ts';
import { checkInvariants } from '../../support/invariants.ts';
import { setPolicy } from '../../support/set-policy.ts';

/** A cache of `count` tagged entries that are all due. Each reading of its clock is a later one. */
function allDue(count, beforeExpire) {
  let now = 0;
  const cache = new Cache({
    clock: () => (now += now && 1),
    ttl: 10,
    expiry: 'lazy',
    beforeExpire,
  });
  for (let i = 0; i < count; i++) cache.set(i, i, { tags: ['job'] });
  now = 1000;
  return { cache, errors: record(cache, 'error') };
}

describe('beforeExpire', () => {
  test.each([
    ['a query', (cache) => [...cache.keys({ tag: 'job' })]],
    ['a loop over the keys', (cache) => [...cache.keys()]],
    ['a get of the next key', (cache, key) => cache.get(key + 1)],
    ['an update of the next key', (cache, key) => cache.update(key + 1, (value) => value)],
  ])('that makes %s nests only a few levels, and is asked once for each', (_, call) => {
    const seen = { depth: 0, deepest: 0, asked: 0 };
    const { cache, errors } = allDue(300, (_value, key) => {
      seen.asked++;
      seen.deepest = Math.max(seen.deepest, ++seen.depth);
      call(cache, key);
      seen.depth--;
      return '1h';
    });
    cache.get(0);
    expect([cache.size, errors, seen]).toEqual([300, [], { depth: 0, deepest: 8, asked: 300 }]);
  });

  test('whose reprieves run out at once is not asked for ever', () => {
    let asked = 0;
    const { cache } = allDue(50, () => (asked++, [...cache.keys()], 1));
    cache.has(0);
    expect(asked).toBe(50);
  });

  test('finds a due entry gone if it lets that go', () => {
    const { cache } = allDue(2, (_, key) => (key === 0 && cache.has(1) ? '1h' : undefined));
    expect(cache.has(0)).toBe(false);
  });

  test('runs before listeners hear of the write that needed the room', () => {
    let now = 0;
    const beforeExpire = (_, key) => void cache.delete(`${key}+`);
    const cache = new Cache({ maxEntries: 2, clock: () => now, beforeExpire });
    cache.set('a', 1, { ttl: 1 }).set('a+', 1);
    const seen = [];
    cache.on('remove', () => seen.push([...cache.keys()].join()));
    now = 1;
    cache.set('b', 2);
    expect(seen).toEqual(['b', 'b']);
  });

  test("costs one sync under 'always', however many entries it lets go", async () => {
    const disk = faultyDisk();
    let [now, syncs] = [0, 0];
    const options = { flush: 'always', clock: () => now, beforeExpire: () => undefined };
    const { cache } = await durableCache({ ...options, ...disk.options });
    cache.setMany(
      Array.from({ length: 50 }, (_, i) => [i, i]),
      { ttl: 1000 },
    );
    disk.faults.sync = (proceed) => (syncs++, proceed());
    now = 1000;
    expect([cache.purgeExpired(), syncs]).toEqual([50, 1]);
  });
});

test('a codec that changes the cache as it decodes puts no value under another key', async () => {
  let meddle;
  const decode = (bytes) => (meddle?.(), messagePack.decode(bytes));
  const { cache: first, reopen } = await durableCache({ codec: { ...messagePack, decode } });
  first.set('a', 'of a');
  const cache = await reopen();
  meddle = () => ((meddle = undefined), cache.delete('a'), cache.set('b', 'of b'));
  expect([cache.get('a'), [...cache]]).toEqual(['of a', [['b', 'of b']]]);
  checkInvariants(cache);
});

test('a getter that changes the cache as sizes are first taken leaves them adding up', () => {
  const cache = new Cache();
  const getter = { get: () => (cache.delete('b'), cache.set('c', 'text').size), enumerable: true };
  cache.set('a', Object.defineProperty({}, 'size', getter)).set('b', 2);
  cache.configure({ maxBytes: 1000 });
  expect([[...cache.keys()], cache.inspect('c').bytes > 0]).toEqual([['a', 'c'], true]);
  checkInvariants(cache);
});

test.each([
  ['get', (cache) => cache.get('a')],
  ['set', (cache) => cache.set('x', 1)],
  ['clear', (cache) => cache.clear()],
  ['configure', (cache) => cache.configure({ maxEntries: 5 })],
])('a policy may not call %s', (_, call) => {
  const policy = setPolicy();
  const cache = new Cache({ policy }).set('a', 1);
  policy.onGet = () => call(cache);
  expect(() => cache.get('a')).toThrow(cacheError('ERR_CACHE_POLICY', 'may not change'));
  expect([...cache]).toEqual([['a', 1]]);
});

test('configure keeps what beforeExpire has configured in the middle of it', () => {
  const { cache } = allDue(1, () => cache.configure({ maxBytes: 1000, ttl: 7000 }));
  cache.configure({ maxEntries: 1 });
  expect(() => cache.set('x', 'x'.repeat(5000))).toThrow(cacheError('ERR_CACHE_TOO_LARGE'));
  expect(cache.set('a', 1).set('b', 1).size).toBe(1);
  expect(cache.remainingTtl('b')).toBeLessThanOrEqual(7000);
});
