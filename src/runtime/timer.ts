import { MAX_TIMER_MS } from '../contract/limits.ts';

/**
 * Calls back after a delay of any length, and returns a function that cancels the call. The global
 * `setTimeout` is looked up each time, so that a user's fake timers drive it.
 */
export function startTimer(delayMs: number, callback: () => void, keepAlive = false): () => void {
  let timer: NodeJS.Timeout | undefined;
  let clear: typeof clearTimeout | undefined;
  function arm(remainingMs: number): void {
    const next = remainingMs > MAX_TIMER_MS ? () => arm(remainingMs - MAX_TIMER_MS) : callback;
    timer = setTimeout(next, Math.min(Math.ceil(remainingMs), MAX_TIMER_MS));
    // Fake timers may come or go meanwhile, and neither kind can clear a timer of the other.
    clear = clearTimeout;
    // Under jsdom a timer is a number.
    if (!keepAlive && typeof timer === 'object') timer.unref();
  }
  if (delayMs !== Infinity) arm(Math.max(delayMs, 0));
  return () => clear?.(timer);
}
