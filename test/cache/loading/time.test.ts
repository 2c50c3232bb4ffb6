import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Cache } from '../../../src/index.ts';
import { cacheError } from '../../support/cache.ts';
import { DOWN, loadingCache, outcome } from './source.ts';

const HOUR = 3_600_000;

describe('when the clock goes back', () => {
  function jumping(options = {}) {
    let offsetMs = 0;
    const context = loadingCache({ clock: () => Date.now() + offsetMs, ...options });
    return { ...context, goBack: () => (offsetMs -= HOUR) };
  }

  test('an entry from the future is refreshed, once', async () => {
    const { cache, calls, load, answer, goBack } = jumping();
    const get = (loader) => cache.fetch('k', loader, { refreshAfter: '1m' });
    await get(() => 'old');
    goBack();
    expect(await get(load)).toBe('old');
    await answer('new');
    expect([await get(load), calls.length]).toEqual(['new', 1]);
  });

  test('a back-off lasts as long as ever', async () => {
    const { cache, calls, load, answer, pass, goBack } = jumping();
    const callsAfter = async (ms) => {
      await pass(ms);
      await cache.fetch('k', load, { refreshAfter: 0 });
      return calls.length;
    };
    cache.set('k', 'old');
    await callsAfter(0);
    await answer(DOWN);
    goBack();
    expect([await callsAfter(99), await callsAfter(1)]).toEqual([1, 2]);
  });

  test.each([40, '1h'])('a grace lasts as long as ever, with loads every %s', async (every) => {
    const { cache, pass, goBack } = jumping();
    const poll = cache
      .set('k', 'v')
      .poll('k', () => Promise.reject(DOWN), { every, onFailure: 100 });
    await outcome(poll.refresh());
    goBack();
    await pass(99);
    expect(poll.read().state).toBe('ready');
    await pass(2);
    expect([poll.read().state, cache.has('k')]).toEqual(['failed', false]);
  });

  test('a poll shows the latest of a refused value and a set', async () => {
    const { cache, load, answer, pass, goBack } = jumping({ maxBytes: 20 });
    const poll = cache.poll('k', load, { every: 100 });
    const large = 'x'.repeat(100);
    await answer('small');
    goBack();
    await pass(100);
    await answer(large);
    expect(poll.read().value).toBe(large);
    goBack();
    cache.set('k', 'set');
    expect(poll.read().value).toBe('set');
  });
});

test('the end of a grace spares a value that was set during it', async () => {
  const { cache, load, answer, pass } = loadingCache();
  cache.set('k', 'old').poll('k', load, { every: '1h', onFailure: 100 });
  await answer(DOWN);
  cache.set('k', 'set');
  await pass(200);
  expect(cache.get('k')).toBe('set');
});

test('with all that can be faked, calls finish, and timeouts follow the fake time', async () => {
  const timers = ['setTimeout', 'clearTimeout', 'setImmediate', 'clearImmediate'];
  const others = ['Date', 'performance', 'hrtime', 'queueMicrotask'];
  const cache = new Cache();
  vi.useFakeTimers({ toFake: [...timers, ...others] });
  onTestFinished(() => void vi.useRealTimers());
  const hung = outcome(cache.fetch('hung', () => new Promise(() => {}), { timeout: '1h' }));
  const double = cache.wrap((n) => 2 * n, { key: String });
  await cache.poll('polled', () => cache.lock('k', () => double(2)), { every: '1d' }).refresh();
  vi.advanceTimersByTime(HOUR);
  expect([cache.get('polled'), await hung]).toEqual([4, cacheError('ERR_CACHE_TIMEOUT')]);
  await cache.close();
});
