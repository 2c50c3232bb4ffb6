import { PerformanceObserver } from 'node:perf_hooks';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { existsSync, readFileSync } from 'node:fs';

/** Shorter turns cannot be the longest, and there are too many of them to keep. */
const NOTEWORTHY_MS = 1;

const SCHEDULER_COUNTS = '/proc/thread-self/schedstat';

/** How long this thread has been ready to run while others had the processors. Only Linux tells. */
const queuedMs = existsSync(SCHEDULER_COUNTS)
  ? () => Number(readFileSync(SCHEDULER_COUNTS, 'latin1').split(' ')[1]) / 1e6
  : () => 0;

/**
 * Turns the event loop until `eachTurn` returns false, and reports the longest turn in milliseconds:
 * as it was, and without the garbage collections and the waits for a processor inside it.
 */
export async function measurePauses(eachTurn) {
  const collections = [];
  const observer = new PerformanceObserver((list) => collections.push(...list.getEntries()));
  observer.observe({ type: 'gc' });

  const turns = [];
  for (let goesOn = true; goesOn;) {
    const queuedBefore = queuedMs();
    const start = performance.now();
    goesOn = eachTurn();
    await nextTurn();
    const end = performance.now();
    if (end - start > NOTEWORTHY_MS) turns.push({ start, end, queued: queuedMs() - queuedBefore });
  }
  await sleep(50);
  observer.disconnect();

  const collectingMs = ({ start, end }) =>
    collections
      .map((gc) => Math.min(end, gc.startTime + gc.duration) - Math.max(start, gc.startTime))
      .reduce((sum, overlap) => sum + Math.max(overlap, 0), 0);
  let [longest, longestOwn] = [0, 0];
  for (const turn of turns) {
    const ms = turn.end - turn.start;
    longest = Math.max(longest, ms);
    if (ms > longestOwn) longestOwn = Math.max(longestOwn, ms - turn.queued - collectingMs(turn));
  }
  return { 'longest turn, ms': longest, 'own work, ms': longestOwn };
}
