import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { cacheError, durableCache, record } from '../../support/cache.ts';
import { startScript } from '../../support/process.ts';
import { DOWN, fakeTime, loadingCache, manualSource, outcome } from './source.ts';

/** A poll of `'k'` whose first load is under way. */
function polling(options = {}, cacheOptions = {}) {
  const context = loadingCache(cacheOptions);
  const { cache, load, calls, pass, answer } = context;
  /** Checks that the next load starts after exactly `ms`, and answers it. */
  async function next(ms, result) {
    const before = calls.length;
    await pass(ms - 1);
    expect(calls).toHaveLength(before);
    await pass(1);
    expect(calls).toHaveLength(before + 1);
    await answer(result);
  }
  return { ...context, next, poll: cache.poll('k', load, { every: 100, ...options }) };
}

describe('timing', () => {
  test('a poll loads at once, and then after each delay', async () => {
    const { cache, poll, calls, answer, next } = polling();
    expect(poll.read()).toEqual({ state: 'pending' });
    await answer(1);
    await next(100, 2);
    expect(poll.read()).toEqual({ state: 'ready', value: 2, loadedAt: Date.now() });
    expect(calls.map(({ previous }) => previous)).toEqual([undefined, 1]);
    expect(cache.stats()).toMatchObject({ entries: 1, loads: 2, hits: 0, misses: 0 });
  });

  test('a slow load is joined by refresh and fetch, and never overlapped', async () => {
    const { cache, poll, calls, load, answer, pass, next } = polling();
    await pass(1000);
    const waiting = Promise.all([poll.refresh(), cache.fetch('k', load)]);
    await answer(1);
    expect([await waiting, calls.length]).toEqual([[undefined, 1], 1]);
    await next(100, 2);
  });

  test('refresh loads now, rejects on failure, and restarts the delay', async () => {
    const { poll, answer, pass, next, errors } = polling();
    await answer(1);
    await pass(60);
    const refreshed = outcome(poll.refresh());
    await answer(DOWN);
    expect([await refreshed, errors]).toEqual([DOWN, []]);
    await next(100, 2);
  });

  test('every can work out the delay from the outcome', async () => {
    const { answer, next } = polling({ every: (last) => (last.error ? '1s' : last.value) });
    await answer(30);
    await next(30, DOWN);
    await next(1000, 70);
    await next(70, 1);
  });

  test('a bad computed delay is reported, and the last good one used', async () => {
    const { answer, next, errors } = polling({ every: ({ value }) => value });
    await answer(30);
    await next(30, 'soon');
    await next(30, 30);
    expect(errors).toEqual([cacheError('ERR_CACHE_OPTION', 'every')]);
  });

  test('jitter adds a fresh random wait each time', async () => {
    const random = vi.spyOn(Math, 'random').mockReturnValue(0.5);
    onTestFinished(() => random.mockRestore());
    const { answer, next } = polling({ jitter: 40 });
    await answer(1);
    random.mockReturnValue(0.25);
    await next(120, 2);
    await next(110, 3);
  });
});

describe('failure', () => {
  test('without a value, read shows the failure, and undefined is one', async () => {
    const { poll, answer, next } = polling();
    await answer(DOWN);
    expect(poll.read()).toEqual({ state: 'failed', error: DOWN, failedAt: Date.now() });
    await next(100, undefined);
    expect(poll.read().error).toEqual(cacheError('ERR_CACHE_VALUE', 'undefined'));
  });

  test.each([
    [undefined, 'ready', true],
    ['keep', 'ready', true],
    ['evict', 'failed', false],
  ])('with onFailure %s the state is %s, until a load succeeds', async (onFailure, state, has) => {
    const { cache, poll, answer, next, errors } = polling({ onFailure });
    await answer(1);
    await next(100, DOWN);
    expect([poll.read().state, cache.has('k'), errors]).toEqual([state, has, [DOWN]]);
    await next(100, 2);
    expect(poll.read().value).toBe(2);
  });

  test('a grace counts from the first failure since the last success', async () => {
    const { cache, poll, answer, next, pass } = polling({ onFailure: 150 });
    await answer(1);
    for (const result of [DOWN, 2, DOWN, DOWN]) await next(100, result);
    await pass(49);
    expect(poll.read().value).toBe(2);
    await pass(1);
    expect([poll.read().state, cache.has('k')]).toEqual(['failed', false]);
  });

  test("a grace does not prolong the cache's ttl", async () => {
    const { cache, answer, next } = polling({ onFailure: '1h' }, { ttl: 500 });
    await answer(1);
    await next(100, DOWN);
    expect(cache.remainingTtl('k')).toBe(400);
  });

  test('a value that cannot be written is shown, and treated like any other', async () => {
    const { cache, poll, answer, next, pass, errors } = polling(
      { onFailure: 50 },
      { maxBytes: 20 },
    );
    const large = 'x'.repeat(100);
    await answer('small');
    await next(100, large);
    expect([poll.read().value, errors]).toEqual([large, [cacheError('ERR_CACHE_TOO_LARGE')]]);
    await next(100, DOWN);
    expect(poll.read().value).toBe(large);
    await pass(50);
    expect(poll.read().state).toBe('failed');
    cache.set('k', 'set');
    expect(poll.read().value).toBe('set');
  });

  test('a loader that fetches its own missing key fails', async () => {
    const { cache, load } = loadingCache();
    const poll = cache.poll('k', () => cache.fetch('k', load), { every: 100 });
    await expect(poll.refresh()).rejects.toEqual(cacheError('ERR_CACHE_TIMEOUT'));
  });
});

describe('writes during a load', () => {
  test('a delete wins, and polling goes on', async () => {
    const { cache, poll, answer, next } = polling();
    cache.delete('k');
    await answer('outdated');
    expect(poll.read()).toEqual({ state: 'pending' });
    await next(100, 2);
    expect(poll.read().value).toBe(2);
  });

  test.each(['outdated', DOWN])('a set wins over a load that ends in %s', async (result) => {
    const { cache, poll, answer } = polling({ onFailure: 'evict' });
    cache.set('k', 'set');
    await answer(result);
    expect(poll.read().value).toBe('set');
  });

  test('a set does not fail a poll that has joined a refresh', async () => {
    const { cache, poll, load, answer, pass, errors } = polling({ onFailure: 'evict' });
    await answer(1);
    await cache.fetch('k', load, { refreshAfter: 0 });
    await pass(100);
    cache.set('k', 'set');
    await answer('outdated');
    expect([poll.read().value, errors]).toEqual(['set', []]);
  });
});

test.each([
  [400, 600],
  [5000, 0],
  [-1e9, 1000],
])('restarted %i ms later, the value is ready and reloads in %i ms', async (downMs, waitMs) => {
  const { cache, reopen } = await durableCache();
  const pass = fakeTime();
  const { calls, load } = manualSource();
  await cache.poll('k', () => 'v', { every: '1s' }).refresh();
  const loadedAt = Date.now();
  vi.setSystemTime(loadedAt + downMs);
  const poll = (await reopen()).poll('k', load, { every: '1s' });
  expect(poll.read()).toEqual({ state: 'ready', value: 'v', loadedAt });
  if (waitMs > 0) {
    await pass(waitMs - 1);
    expect(calls).toEqual([]);
    await pass(1);
  }
  expect(calls).toMatchObject([{ previous: 'v' }]);
});

test('a grace holds across a restart', async () => {
  const { cache, reopen } = await durableCache({ clock: () => 0 });
  const errors = record(cache.set('k', 'v'), 'error');
  await outcome(
    cache.poll('k', () => Promise.reject(DOWN), { every: '1h', onFailure: 50 }).refresh(),
  );
  expect([(await reopen()).remainingTtl('k'), errors]).toEqual([50, [DOWN]]);
});

describe('ending', () => {
  test.each(['stop', 'close'])('%s aborts the load and ends the poll, quietly', async (how) => {
    const { cache, poll, calls, answer, pass, errors } = polling();
    const waiting = outcome(poll.refresh());
    await (how === 'stop' ? poll.stop() : cache.close());
    await answer(DOWN);
    await pass(1000);
    expect(calls.map(({ signal }) => signal.aborted)).toEqual([true]);
    expect([poll.read(), errors]).toEqual([{ state: 'stopped' }, []]);
    expect(await waiting).toEqual(cacheError('ERR_CACHE_CLOSED'));
    await expect(poll.refresh()).rejects.toEqual(cacheError('ERR_CACHE_CLOSED'));
  });

  test('stop leaves the entry, and no timer', async () => {
    const { cache, poll, answer } = polling();
    await answer(1);
    poll.stop();
    expect([cache.get('k'), vi.getTimerCount()]).toEqual([1, 0]);
  });

  test('a script with a poll and a hanging refresh exits by itself', async () => {
    const { exited } = startScript(`
      import { Cache } from 'aof-cache';
      const cache = new Cache();
      await cache.poll('k', () => 'v', { every: 10 }).refresh();
      const hang = () => new Promise(() => {});
      console.log(await cache.fetch('k', hang, { refreshAfter: 0, timeout: '1h' }));`);
    expect(await exited).toMatchObject({ code: 0, stdout: 'v\n', stderr: '' });
  });
});

test.each([
  [undefined, 'every'],
  [{ every: 0 }, 'every'],
  [{ every: 1, jitter: -1 }, 'jitter'],
  [{ every: 1, jitter: Infinity }, 'jitter'],
  [{ every: 1, onFailure: 'drop' }, 'onFailure'],
  [{ every: 1, timeout: 0 }, 'timeout'],
  [{ every: 1, ttl: 1 }, 'ttl'],
])('poll refuses the options %j', (options, name) => {
  const { cache, load } = loadingCache();
  expect(() => cache.poll('k', load, options)).toThrow(cacheError('ERR_CACHE_OPTION', name));
});

test('a closed or read-only cache refuses to poll', async () => {
  const { cache, reopen } = await durableCache();
  const view = await reopen({ readOnly: true });
  expect(() => cache.poll('k', String, { every: 1 })).toThrow(cacheError('ERR_CACHE_CLOSED'));
  expect(() => view.poll('k', String, { every: 1 })).toThrow(cacheError('ERR_CACHE_READ_ONLY'));
});

test('a program that awaits refresh stays alive until the timeout, and no longer', async () => {
  const { exited } = startScript(`
    import { Cache } from 'aof-cache';
    const cache = new Cache().on('error', () => {});
    const poll = cache.poll('k', () => new Promise(() => {}), { every: '1m', timeout: 50 });
    console.log(await poll.refresh().catch(({ code }) => code));`);
  expect(await exited).toMatchObject({ code: 0, stdout: 'ERR_CACHE_TIMEOUT\n' });
});
