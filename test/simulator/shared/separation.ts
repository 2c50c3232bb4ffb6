import { Events } from '../../../src/cache/events.ts';

/**
 * Runs `simulate` without two things that belong to the real process.
 *
 * The openers of one thread tell each other of their writes through counts, which would hide a missed
 * look. Counts that are infinite never change. And the repeats of a warning are summed up a real
 * minute later, so a failure that has no listener goes straight to `onWarning`.
 */
export async function asSeparateProcesses(onWarning, simulate) {
  const stirs = globalThis[Symbol.for('aof-cache.stirs')];
  const counts = { ...stirs };
  const { queueError } = Events.prototype;
  Object.assign(stirs, { writes: Infinity, opens: Infinity });
  Events.prototype.queueError = function (error) {
    if (this.has('error')) queueError.call(this, error);
    else onWarning(error);
  };
  try {
    return await simulate();
  } finally {
    Object.assign(stirs, counts);
    Events.prototype.queueError = queueError;
  }
}
