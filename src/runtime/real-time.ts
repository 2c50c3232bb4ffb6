// Clocks and timers that a test's fake timers cannot stop, for disk work that the test may await.

import { timers } from './built-ins.ts';
import type { Wait } from './task.ts';

/** The fake timers of Jest, Vitest and Sinon keep what they replace on their clock. */
function unfaked<F extends (...args: never) => unknown>(given: F, name: string): F {
  return (given as { clock?: Record<string, F | undefined> }).clock?.[`_${name}`] ?? given;
}

/** The real `setTimeout`. */
export const realSetTimeout = unfaked(timers.setTimeout, 'setTimeout');

/** The real `clearTimeout`. */
export const realClearTimeout = unfaked(timers.clearTimeout, 'clearTimeout');

/** The real `setImmediate`. */
export const realSetImmediate = unfaked(timers.setImmediate, 'setImmediate');

/** The real `clearImmediate`. */
export const realClearImmediate = unfaked(timers.clearImmediate, 'clearImmediate');

/** The real `process.nextTick`. */
// eslint-disable-next-line @typescript-eslint/unbound-method -- it does not use `this`
export const realNextTick: (callback: () => void) => void = unfaked(process.nextTick, 'nextTick');

/** Half the cost of `process.uptime`, and every read of a shared cache asks. */
const realHrtime = unfaked(process.hrtime, 'hrtime');

/** Milliseconds on a monotonic clock that no fake replaces. */
export function uptimeMs(): number {
  const time = realHrtime();
  return time[0] * 1000 + time[1] / 1e6;
}

let neverNotified: Int32Array | undefined;

/** Stops this thread for `ms`, which may be a fraction. */
export function block(ms: number): void {
  Atomics.wait((neverNotified ??= new Int32Array(new SharedArrayBuffer(4))), 0, 0, ms);
}

/** A pause that keeps the process alive. */
export function pause(ms: number): Wait<void> {
  return { now: () => block(ms), later: () => new Promise((end) => realSetTimeout(end, ms)) };
}
