import { describe, expect, test } from 'vitest';
import { cacheError } from '../../support/cache.ts';
import { DOWN, loadingCache, outcome } from './source.ts';

const TIMED_OUT = cacheError('ERR_CACHE_TIMEOUT');
const aborted = (calls) => calls.map(({ signal }) => signal.aborted);

describe("once a load has outlasted a caller's timeout", () => {
  /** A `patient` caller is still on the first load, and a `late` one has started a second. */
  async function twoLoads() {
    const context = loadingCache();
    const { cache, load, pass, calls } = context;
    const patient = outcome(cache.fetch('k', load, { tags: ['first'] }));
    const hasty = outcome(cache.fetch('k', load, { timeout: 10 }));
    await pass(10);
    const late = outcome(cache.fetch('k', load, { tags: ['second'] }));
    outcome(cache.fetch('k', load));
    expect([await hasty, calls.length]).toEqual([TIMED_OUT, 2]);
    return { ...context, patient, late };
  }

  test.each([
    [0, 'first'],
    [1, 'second'],
  ])('load %i answers everybody if it succeeds first, and is what stays', async (winner, tag) => {
    const { cache, calls, patient, late, pass } = await twoLoads();
    calls[winner].resolve('won');
    expect([await patient, await late]).toEqual(['won', 'won']);
    expect(aborted(calls)).toEqual([winner === 1, winner === 0]);
    calls[1 - winner].resolve('lost');
    await pass(1);
    expect(cache.inspect('k')).toMatchObject({ value: 'won', tags: [tag] });
    expect(cache.stats()).toMatchObject({ loads: 2, loadFailures: winner });
  });

  test.each([0, 1])('a failure of load %i reaches only its own callers', async (loser) => {
    const { calls, patient, late } = await twoLoads();
    const callers = [patient, late];
    calls[loser].reject(DOWN);
    expect(await callers[loser]).toBe(DOWN);
    calls[1 - loser].resolve('v');
    expect(await callers[1 - loser]).toBe('v');
  });

  test.each([
    ['set', (cache) => cache.set('k', 'set'), 'set'],
    ['deleteWhere', (cache) => cache.deleteWhere({ tag: 'second' }), undefined],
  ])('%s wins over both', async (_name, write, left) => {
    const { cache, calls, patient, late } = await twoLoads();
    write(cache);
    for (const call of calls.toReversed()) call.resolve('loaded');
    expect([await patient, await late, cache.get('k')]).toEqual(['loaded', 'loaded', left]);
  });

  test('few loads stay alive, and the oldest can still fill the cache', async () => {
    const { cache, calls, load, pass } = loadingCache();
    const patient = [];
    for (let i = 0; i < 20; i++) {
      patient.push(cache.fetch('k', load));
      outcome(cache.fetch('k', load, { timeout: 10 }));
      await pass(10);
    }
    expect([calls.length, aborted(calls).filter((each) => !each).length]).toEqual([20, 4]);
    calls[0].resolve('slow');
    expect(new Set([...(await Promise.all(patient)), cache.get('k')])).toEqual(new Set(['slow']));
    expect(aborted(calls.slice(1))).not.toContain(false);
  });
});

describe('a poll that hangs', () => {
  test('is aborted at its timeout, fails, and goes on', async () => {
    const { cache, calls, load, answer, pass, errors } = loadingCache();
    const poll = cache.poll('k', load, { every: 100, timeout: 50, onFailure: 'evict' });
    await answer(1);
    await pass(150);
    expect([poll.read().error, calls[1].signal.reason]).toEqual([TIMED_OUT, TIMED_OUT]);
    expect([errors, cache.stats().loadFailures]).toEqual([[TIMED_OUT], 1]);
    await pass(100);
    await answer(2);
    expect(poll.read().value).toBe(2);
  });

  test.each([
    ["at the poll's timeout", 50, undefined, 50],
    ['after half its own timeout', undefined, 200, 100],
    ['after a second', undefined, undefined, 1000],
  ])('is passed over by a fetch %s', async (_when, pollTimeout, timeout, afterMs) => {
    const { cache, calls, load, answer, pass } = loadingCache();
    const poll = cache.poll('k', load, { every: '1h', timeout: pollTimeout });
    const callers = Promise.all([1, 2, 3].map(() => cache.fetch('k', load, { timeout })));
    await pass(afterMs - 1);
    expect(calls).toHaveLength(1);
    await pass(1);
    await answer('v');
    expect([await callers, poll.read().value]).toEqual([['v', 'v', 'v'], 'v']);
    expect(aborted(calls)).toEqual([true, false]);
  });

  test('behind a fetch leaves that be, and loads by itself the next time', async () => {
    const { cache, calls, load, answer, pass } = loadingCache();
    const caller = cache.fetch('k', load);
    cache.poll('k', load, { every: 100, timeout: 50 });
    await pass(150);
    expect(aborted(calls)).toEqual([false, false]);
    await answer('v');
    expect(await caller).toBe('v');
  });
});

describe('with a sliding lifetime', () => {
  async function refreshing() {
    const context = loadingCache();
    const { cache, load } = context;
    const get = () => cache.fetch('k', load, { refreshAfter: 0 });
    cache.set('k', 'old');
    await get();
    cache.expire('k', '1h');
    return { ...context, get };
  }

  test('a refresh lands', async () => {
    const { cache, answer } = await refreshing();
    await answer('new');
    expect(cache.get('k')).toBe('new');
  });

  test('a deadline in the past wins over it', async () => {
    const { cache, calls, answer } = await refreshing();
    cache.expire('k', 0);
    await answer('new');
    expect([cache.has('k'), aborted(calls)]).toEqual([false, [true]]);
  });

  test('one that hangs is tried again after a minute', async () => {
    const { cache, calls, get, answer, pass } = await refreshing();
    await pass(60_000);
    await get();
    expect(calls).toHaveLength(1);
    await pass(1);
    await Promise.all([get(), get()]);
    await answer('new');
    expect([cache.get('k'), aborted(calls)]).toEqual(['new', [true, false]]);
  });
});
