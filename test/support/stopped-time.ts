import { performance } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { onTestFinished, vi } from 'vitest';

const STEP_MS = 10;

/**
 * Stops this process's clocks and timeouts until the test ends, while sockets and other processes
 * go on. A short timeout then runs out only where the test means it to, however slow the rest is.
 */
export function stopTime() {
  const offsetMs = Math.floor(performance.now()) - Date.now();
  vi.useFakeTimers({ toFake: ['Date', 'setTimeout', 'clearTimeout'] });
  const now = vi.spyOn(performance, 'now').mockImplementation(() => Date.now() + offsetMs);
  onTestFinished(() => {
    now.mockRestore();
    vi.useRealTimers();
  });
  const pass = (ms) => void vi.advanceTimersByTime(ms);

  /** Lets time run, a step for each turn of the event loop at most, until `promise` settles. */
  async function during(promise) {
    const settled = Promise.allSettled([promise]);
    while (!(await Promise.race([settled, sleep(STEP_MS)]))) pass(STEP_MS);
    return promise;
  }

  return { pass, during };
}
