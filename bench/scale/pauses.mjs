import { PerformanceObserver } from 'node:perf_hooks';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { existsSync, readFileSync } from 'node:fs';

/** Shorter turns cannot be the longest, and there are too many of them to keep. */
const NOTEWORTHY_MS = 1;

const SCHEDULER_COUNTS = '/proc/thread-self/schedstat';
const IS_COUNTED = existsSync(SCHEDULER_COUNTS);

/** The processor time of this thread, which only Linux tells. Elsewhere, all time counts. */
function workedMs() {
  if (!IS_COUNTED) return performance.now();
  // This call has the kernel bring the count up to date.
  process.cpuUsage();
  return parseInt(readFileSync(SCHEDULER_COUNTS, 'latin1')) / 1e6;
}

/**
 * Turns the event loop until `eachTurn` returns false, and reports the longest turn in milliseconds:
 * as it was, and without garbage collections and waits for the disk or for a processor.
 */
export async function measurePauses(eachTurn) {
  const collections = [];
  const observer = new PerformanceObserver((list) => collections.push(...list.getEntries()));
  observer.observe({ type: 'gc' });

  const turns = [];
  for (let goesOn = true; goesOn;) {
    const workedBefore = workedMs();
    const start = performance.now();
    goesOn = eachTurn();
    await nextTurn();
    const end = performance.now();
    if (end - start > NOTEWORTHY_MS) turns.push({ start, end, worked: workedMs() - workedBefore });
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
    if (turn.worked > longestOwn)
      longestOwn = Math.max(longestOwn, turn.worked - collectingMs(turn));
  }
  return { 'longest turn, ms': longest, 'own work, ms': longestOwn };
}
