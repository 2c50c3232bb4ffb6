import { nodeSystem } from '../../src/aof/platform/node-system.ts';
import { SYSTEM } from '../../src/cache/options/settings.ts';

/**
 * Simulated time for a log, which ignores fake timers. No background sync, retry or back-off comes
 * due until `pass` says so. Spread `options` into those of `Cache.open`, after the options of any
 * disk given as `base`. Each look at the clock takes `msPerLook`, which ends slices of work.
 */
export function logClock(base = {}, msPerLook = 0) {
  const system = base[SYSTEM] ?? nodeSystem;
  const pending = new Set();
  let nowMs = 0;
  const timers = {
    ...system.timers,
    nowMs: () => (nowMs += msPerLook),
    after(delayMs, callback) {
      // No delay is a way to yield, and not to wait.
      if (delayMs === 0) return system.timers.after(0, callback);
      const timer = { dueMs: nowMs + delayMs, callback };
      pending.add(timer);
      return () => void pending.delete(timer);
    },
  };

  /** Moves time on, and fires the timers that were set before and are now due. */
  function pass(ms) {
    nowMs += ms;
    for (const timer of [...pending].sort((a, b) => a.dueMs - b.dueMs)) {
      if (timer.dueMs <= nowMs && pending.delete(timer)) timer.callback();
    }
  }

  return { pass, options: { [SYSTEM]: { ...system, timers } } };
}
