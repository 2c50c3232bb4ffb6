import { expect, onTestFinished, test, vi } from 'vitest';
import { startTimer } from '../../src/runtime/timer.ts';

test('a real timer can be cancelled after fake timers have come', async () => {
  const callback = vi.fn();
  const cancel = startTimer(1, callback);
  const later = new Promise((resolve) => setTimeout(resolve, 1));
  vi.useFakeTimers({ shouldClearNativeTimers: false });
  onTestFinished(() => void vi.useRealTimers());
  cancel();
  await later;
  expect(callback).not.toHaveBeenCalled();
});
