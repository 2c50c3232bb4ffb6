import { afterEach, expect, test, vi } from 'vitest';
import { steadyNow } from '../../src/runtime/steady-time.ts';

afterEach(() => void vi.restoreAllMocks().useRealTimers());

test.each([-1e9, 1e9])('it ignores a jump of the wall clock by %i ms', (jumpMs) => {
  const uptime = vi.spyOn(process, 'uptime').mockReturnValue(1000);
  const before = steadyNow();
  vi.spyOn(Date, 'now').mockReturnValue(new Date().getTime() + jumpMs);
  uptime.mockReturnValue(1002);
  expect(steadyNow() - before).toBe(2000);
});

test('it follows a fake Date, but not backwards', () => {
  vi.useFakeTimers({ toFake: ['Date'] });
  const before = steadyNow();
  vi.advanceTimersByTime(5000);
  expect(steadyNow() - before).toBe(5000);
  vi.setSystemTime(0);
  expect(steadyNow() - before).toBe(5000);
});
