import { afterEach, expect, test, vi } from 'vitest';
import { block } from '../../src/runtime/real-time.ts';
import { steadyNow } from '../../src/runtime/steady-time.ts';

afterEach(() => void vi.restoreAllMocks().useRealTimers());

test.each([-1e9, 1e9])('it ignores a jump of the wall clock by %i ms', (jumpMs) => {
  const startedAt = performance.now();
  const before = steadyNow();
  vi.spyOn(Date, 'now').mockReturnValue(new Date().getTime() + jumpMs);
  const blockedAt = performance.now();
  block(5);
  const blockedMs = performance.now() - blockedAt;
  const passedMs = steadyNow() - before;
  expect(passedMs).toBeGreaterThanOrEqual(Math.floor(blockedMs));
  expect(passedMs).toBeLessThanOrEqual(Math.ceil(performance.now() - startedAt));
});

test('it follows a fake Date, but not backwards', () => {
  vi.useFakeTimers({ toFake: ['Date'] });
  const before = steadyNow();
  vi.advanceTimersByTime(5000);
  expect(steadyNow() - before).toBe(5000);
  vi.setSystemTime(0);
  expect(steadyNow() - before).toBe(5000);
});
