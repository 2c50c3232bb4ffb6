import { onTestFinished, vi } from 'vitest';
import { deferred } from '../../../src/runtime/deferred.ts';
import { Cache } from '../../../src/index.ts';
import { record } from '../../support/cache.ts';

/** A loader that the test answers: each of `calls` has the loader's context, `resolve` and `reject`. */
export function manualSource() {
  const calls = [];
  function load(context) {
    calls.push({ ...context, ...deferred() });
    return calls.at(-1).promise;
  }
  /** Settles the latest call, by failing if given an error, and lets the cache act on it. */
  async function answer(result) {
    calls.at(-1)[result instanceof Error ? 'reject' : 'resolve'](result);
    await new Promise(setImmediate);
  }
  return { calls, load, answer };
}

/** Fakes the date and timeouts until the test ends. Returns a function that moves time on. */
export function fakeTime() {
  vi.useFakeTimers({ toFake: ['Date', 'setTimeout', 'clearTimeout'] });
  onTestFinished(() => void vi.useRealTimers());
  return (ms) => vi.advanceTimersByTimeAsync(ms);
}

/** A memory cache under fake time, with its reported errors and a manual source. */
export function loadingCache(options = {}) {
  const pass = fakeTime();
  const cache = new Cache(options);
  onTestFinished(() => cache.close());
  return { cache, pass, errors: record(cache, 'error'), ...manualSource() };
}

/** The value or the error of `promise`, which can then reject before the test looks. */
export const outcome = (promise) => promise.catch((error) => error);

export const DOWN = new Error('The source is down.');
