import { setImmediate as nextTurn } from 'node:timers/promises';

/** Gives group commit to a store without it: all callers in one turn wait for a single `flush`. */
export function shareFlushes(flush) {
  let shared;
  return () =>
    (shared ??= nextTurn().then(() => {
      shared = undefined;
      return flush();
    }));
}
