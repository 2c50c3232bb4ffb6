import { readFileSync } from 'node:fs';
import { performance } from 'node:perf_hooks';
import fc from 'fast-check';
import { afterEach, beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { DeadlineTree } from '../../../src/cache/expiry/deadline-tree.ts';
import { Cache } from '../../../src/index.ts';
import { cacheError, durableCache, openCache, record } from '../../support/cache.ts';
import { checkInvariants } from '../../support/invariants.ts';
import { directoryWith } from '../../support/log-bytes.ts';
import { startScript } from '../../support/process.ts';
import { volume } from '../../support/volume.ts';

beforeEach(() => void vi.useFakeTimers({ now: 0 }));
afterEach(() => void vi.useRealTimers());

const reasons = (removals) => removals.map(({ key, reason }) => `${key} ${reason}`);

describe('a lifetime', () => {
  test.each([
    [250, 250],
    ['250ms', 250],
    ['1.5s', 1500],
    ['5m', 300_000],
    ['2h', 7_200_000],
    ['7d', 604_800_000],
    [Infinity, Infinity],
    [(value, key) => value + key.length, 42],
  ])('of %o is %o ms, for the cache or for one entry', (ttl, ms) => {
    expect(new Cache({ ttl }).set('ab', 40).remainingTtl('ab')).toBe(ms);
    expect(new Cache({ ttl: 1 }).set('ab', 40, { ttl }).remainingTtl('ab')).toBe(ms);
  });

  test('is drawn from the whole of a range', () => {
    const cache = new Cache({ ttl: [10, '12ms'] });
    const drawn = Array.from({ length: 500 }, (_, i) => cache.set(i, i).remainingTtl(i));
    expect(new Set(drawn)).toEqual(new Set([10, 11, 12]));
  });

  test('ends at expiresAt, or at the ttl if that is earlier', () => {
    const cache = new Cache({ ttl: 1 }).set('a', 1, { expiresAt: new Date(50) });
    cache.set('b', 1, { expiresAt: 50, ttl: 20 });
    expect([cache.remainingTtl('a'), cache.remainingTtl('b')]).toEqual([50, 20]);
  });

  test.each([{ ttl: 0 }, { ttl: '-1s' }, { expiresAt: 0 }])('of %o only removes', (options) => {
    expect(new Cache().set('a', 1).set('a', 2, options).inspect('a')).toBeUndefined();
  });

  test.each([
    [() => new Cache({ ttl: 0 }), /ttl.*Infinity/],
    [() => new Cache({ ttl: [0, 5] }), /ttl/],
    [() => new Cache({ ttl: [9, 5] }), /\[min, max\]/],
    [() => new Cache({ idle: '5 minutes' }), /idle.*'5m'/],
    [() => new Cache({ expiry: 'eager' }), /expiry.*'lazy'/],
    [() => new Cache({ clock: () => new Date() }), /clock/],
    [() => new Cache({ ttl: () => 'soon' }).set('a', 1), /result of ttl/],
    [() => new Cache().set('a', 1, { ttl: '100' }), /ttl.*'30s'/],
    [() => new Cache().set('a', 1, { tll: 1 }), /'tll'/],
    [() => new Cache().set('a', 1, 1000), /an object/],
    [() => new Cache().set('a', 1, { expiresAt: new Date(NaN) }), /expiresAt/],
    [() => new Cache().expire('a', NaN), /lifetime/],
    [() => new Cache().configure({ policy: 'lru' }), /'policy'/],
  ])('that is bad is refused by name (%#)', (attempt, message) => {
    expect(attempt).toThrow(cacheError('ERR_CACHE_OPTION', message));
  });

  test('can be changed, and taken away', () => {
    const cache = new Cache().set('a', 1);
    expect([cache.expire('a', '1s'), cache.remainingTtl('a')]).toEqual([true, 1000]);
    expect([cache.expire('a', new Date(5)), cache.remainingTtl('a')]).toEqual([true, 5]);
    expect([cache.expire('a', Infinity), cache.remainingTtl('a')]).toEqual([true, Infinity]);
    expect([cache.expire('a', 0), cache.expire('a', 1)]).toEqual([true, false]);
  });

  test('from configure applies to later writes', () => {
    const cache = new Cache({ ttl: 10 }).set('a', 1);
    cache.configure({ ttl: Infinity, idle: 99 });
    expect([cache.remainingTtl('a'), cache.set('b', 1).remainingTtl('b')]).toEqual([10, 99]);
  });
});

describe('an entry whose deadline has passed, with no timer run,', () => {
  function expired(options = {}) {
    const cache = new Cache(options).set('live', 1).set('a', 5, { ttl: 10, tags: ['t'] });
    vi.setSystemTime(10);
    return cache;
  }

  test.each([
    [(cache) => cache.get('a'), undefined],
    [(cache) => cache.peek('a'), undefined],
    [(cache) => cache.has('a'), false],
    [(cache) => cache.size, 1],
    [(cache) => cache.stats().entries, 1],
    [(cache) => cache.delete('a'), false],
    [(cache) => cache.take('a'), undefined],
    [(cache) => cache.expire('a', 100), false],
    [(cache) => cache.remainingTtl('a'), undefined],
    [(cache) => cache.increment('a'), 1],
    [(cache) => cache.getOrSet('a', () => 7), 7],
    [(cache) => [...cache.keys()], ['live']],
    [(cache) => cache.list({ tag: 't' }), []],
    [(cache) => cache.list({ order: 'hottest' }), [['live', 1]]],
    [(cache) => cache.deleteWhere({ prefix: 'a' }), 0],
    [(cache) => cache.purgeExpired(), 1],
  ])('is absent for %s', (call, expected) => {
    expect(call(expired())).toEqual(expected);
  });

  test('is shown by inspect alone', () => {
    expect(expired().inspect('a')).toMatchObject({ value: 5, expiresAt: 10, expired: true });
  });

  test.each([
    ['an insert', (cache) => cache.set('b', 1)],
    ['an overwrite', (cache) => cache.set('a', 1)],
    ['a batch', (cache) => cache.setMany([['b', 1]])],
    ['a smaller limit', (cache) => cache.configure({ maxEntries: 1 })],
  ])('makes way for %s before any live entry', (_, change) => {
    const cache = expired({ maxEntries: 2, policy: 'lru' });
    const removals = record(cache, 'remove');
    change(cache);
    expect(reasons(removals)).toEqual(['a expired']);
  });
});

describe('the background', () => {
  test('uses one timer, and none while nothing can expire', () => {
    const cache = new Cache().set('forever', 1);
    const removals = record(cache, 'remove');
    expect(vi.getTimerCount()).toBe(0);
    cache.set('b', 1, { ttl: '40d' }).set('a', 1, { ttl: 10 }).set('c', 1, { ttl: '50d' });
    expect(vi.getTimerCount()).toBe(1);
    vi.advanceTimersByTime(10);
    expect(reasons(removals)).toEqual(['a expired']);
    vi.advanceTimersByTime(40 * 86_400_000);
    cache.delete('c');
    expect(reasons(removals)).toEqual(['a expired', 'b expired', 'c deleted']);
    expect([vi.getTimerCount(), cache.stats().expirations]).toEqual([0, 2]);
  });

  test('goes on when the timers have been replaced', () => {
    const cache = new Cache().set('a', 1, { ttl: 5 });
    vi.useRealTimers().useFakeTimers({ now: 0 });
    cache.set('b', 1, { ttl: 10 });
    vi.advanceTimersByTime(10);
    expect(cache.inspect('b')).toBeUndefined();
  });

  test('clears many entries over several turns', () => {
    // A turn ends by the real clock, which fake timers leave alone. Here each look at it takes 1 ms.
    let nowMs = 0;
    const now = vi.spyOn(performance, 'now').mockImplementation(() => nowMs++);
    onTestFinished(() => now.mockRestore());
    const cache = new Cache({ ttl: 10 });
    const count = volume(10_000, 200_000);
    for (let i = 0; i < count; i++) cache.set(i, i);
    const removals = record(cache, 'remove');
    vi.advanceTimersToNextTimer();
    expect(removals.length).toBeLessThan(count);
    vi.runAllTimers();
    expect(removals).toHaveLength(count);
  });

  test("sets no timer with expiry: 'lazy', nor after close", async () => {
    new Cache({ ttl: 10, expiry: 'lazy' }).set('a', 1);
    await new Cache({ ttl: 10 }).set('a', 1).close();
    expect(vi.getTimerCount()).toBe(0);
  });

  test('keeps neither the process nor a dropped cache alive', async () => {
    const source = `
      import { Cache } from 'aof-cache';
      const value = new WeakRef({});
      (() => {
        const cache = new Cache({ ttl: '1h', clock: () => Date.now(), beforeExpire: () => cache.size });
        cache.set('a', value.deref());
      })();
      await new Promise(setImmediate);
      gc();
      console.log(value.deref());`;
    const env = { ...process.env, NODE_OPTIONS: '--expose-gc' };
    expect(await startScript(source, [], { env }).exited).toMatchObject({ stdout: 'undefined\n' });
  });
});

describe('idle', () => {
  test('is put off by get alone, and never past the ttl', () => {
    const cache = new Cache({ idle: 10, ttl: 25 }).set('read', 1).set('peeked', 1);
    for (const ms of [9, 9, 6]) {
      vi.advanceTimersByTime(ms);
      cache.peek('peeked');
      expect(cache.get('read')).toBe(1);
    }
    expect([...cache.keys()]).toEqual(['read']);
    vi.advanceTimersByTime(1);
    expect(cache.inspect('read')).toBeUndefined();
  });

  test.each([
    [false, 10],
    [true, 10],
  ])('survives close, and with persistReads %o a crash leaves %i', async (persistReads, left) => {
    const { cache, logPath, reopen } = await durableCache({ idle: 10, persistReads });
    cache.set('a', 1);
    vi.advanceTimersByTime(6);
    cache.get('a');
    await cache.flush();
    const crashed = await openCache(directoryWith(readFileSync(logPath)));
    expect([crashed.remainingTtl('a'), (await reopen()).remainingTtl('a')]).toEqual([left, 10]);
  });
});

describe.each([false, true])('after a restart (compacted: %o)', (compacted) => {
  async function reopenedAfter(ms, write, options = {}) {
    const { cache, reopen } = await durableCache();
    write(cache);
    if (compacted) await cache.compact();
    await cache.close();
    vi.advanceTimersByTime(ms);
    return reopen(options);
  }

  test('4 s remain of 10 s, 6 s later', async () => {
    const cache = await reopenedAfter(6000, (each) => each.set('a', 1, { ttl: '10s' }));
    expect(cache.remainingTtl('a')).toBe(4000);
    vi.advanceTimersByTime(4000);
    expect(cache.inspect('a')).toBeUndefined();
  });

  test.each(['1h', Infinity])('a ttl that was extended to %o still holds', async (ttl) => {
    const write = (each) => each.set('a', 1, { ttl: '1s' }).expire('a', ttl);
    expect((await reopenedAfter(5000, write)).get('a')).toBe(1);
  });

  test('beforeExpire is asked about what fell due meanwhile', async () => {
    const write = (each) => each.set('keep', 1, { ttl: 1 }).set('drop', 0, { ttl: 1 });
    const beforeExpire = (value) => (value ? '1s' : undefined);
    const cache = await reopenedAfter(5000, write, { beforeExpire });
    vi.advanceTimersByTime(0);
    expect([cache.remainingTtl('keep'), cache.inspect('drop')]).toEqual([1000, undefined]);
  });
});

describe('beforeExpire', () => {
  test('can refer to the cache that is being opened', async () => {
    const { cache: first, reopen } = await durableCache();
    await first.set('pin', 1).set('a', 1, { ttl: 1 }).close();
    vi.advanceTimersByTime(5);
    const cache = await reopen({ beforeExpire: () => (cache.has('pin') ? '1h' : undefined) });
    expect(cache.get('a')).toBe(1);
  });

  test('is asked about another due entry before it can change that', () => {
    const beforeExpire = (_, key) => (
      key === 'a' && cache.increment('b') && cache.delete('c'),
      100
    );
    const cache = new Cache({ ttl: 10, beforeExpire }).setMany(
      Object.entries({ a: 0, b: 41, c: 0 }),
    );
    vi.setSystemTime(10);
    cache.has('a');
    expect(Object.fromEntries(cache)).toEqual({ a: 0, b: 42 });
  });

  test('gives a reprieve that a get does not shorten', () => {
    const cache = new Cache({ idle: 10, timestamps: true, beforeExpire: () => 1000 }).set('a', 1);
    vi.advanceTimersByTime(10);
    cache.get('a');
    expect(cache.inspect('a')).toMatchObject({ expiresAt: 1010, accessedAt: 10 });
  });

  test.each([{ ttl: 10 }, { idle: 10 }])('keeps an entry longer, durably (%o)', async (options) => {
    const beforeExpire = vi.fn().mockReturnValueOnce(50);
    const { cache, reopen } = await durableCache({ ...options, beforeExpire });
    cache.set('a', 1);
    vi.advanceTimersByTime(10);
    const reopened = await reopen();
    expect(reopened.remainingTtl('a')).toBe(50);
    vi.advanceTimersByTime(50);
    expect([reopened.size, beforeExpire.mock.calls.flat()]).toEqual([0, [1, 'a', 1, 'a']]);
  });

  test.each([() => JSON.parse('{'), () => 'later'])(
    'that fails is reported (%#)',
    (beforeExpire) => {
      const cache = new Cache({ ttl: 10, beforeExpire }).set('a', 1);
      const errors = record(cache, 'error');
      vi.advanceTimersByTime(10);
      expect([cache.size, errors.length]).toEqual([0, 1]);
    },
  );

  test.each([
    [(cache, key) => cache.get(key), {}],
    [(cache) => cache.size, {}],
    [(cache) => cache.clear(), {}],
    [(cache, key) => cache.delete(key), {}],
    [(cache, key) => cache.set(key, 2), { a: 2, b: 2 }],
    [(cache, key) => cache.delete(key) && cache.set(`${key}+`, 3), { 'a+': 3, 'b+': 3 }],
  ])('may call %s', (call, contents) => {
    const cache = new Cache({ beforeExpire: (_, key) => void call(cache, key) });
    cache.set('a', 1, { ttl: 10 }).set('b', 1, { ttl: 10 });
    vi.advanceTimersByTime(10);
    expect(Object.fromEntries(cache)).toEqual(contents);
    checkInvariants(cache);
  });
});

test('timestamps are tracked on request, and survive a restart', async () => {
  const { cache, reopen } = await durableCache({ timestamps: true });
  cache.set('a', 1, { tags: ['t'] });
  vi.advanceTimersByTime(5);
  cache.get('a');
  const entry = {
    value: 1,
    bytes: 2,
    expiresAt: undefined,
    expired: false,
    pinned: false,
    tags: ['t'],
  };
  expect((await reopen()).inspect('a')).toEqual({ ...entry, createdAt: 0, accessedAt: 5 });
  expect((await reopen({ timestamps: false })).inspect('a')).toEqual(entry);
});

test('the tree always finds the earliest deadline', () => {
  const slot = fc.oneof(fc.nat(60), fc.nat(70_000));
  const change = fc.tuple(slot, fc.oneof(fc.nat(99), fc.nat(99), fc.constant(Infinity)));
  const property = fc.property(fc.array(change, { size: 'large' }), (changes) => {
    const tree = new DeadlineTree();
    const deadlines = new Map();
    const deadlineOf = (slot) => deadlines.get(slot) ?? Infinity;
    for (const [slot, deadline] of changes) {
      deadlines.set(slot, deadline);
      tree.allow(slot, deadline);
      let first = -1;
      while (first < 0 && tree.earliest !== Infinity) first = tree.first(deadlineOf);
      expect(deadlineOf(first)).toBe(Math.min(...deadlines.values()));
    }
  });
  fc.assert(property, { numRuns: 20 });
});
