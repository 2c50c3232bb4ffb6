import { PerformanceObserver } from 'node:perf_hooks';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';

/** Shorter turns cannot be the longest, and there are too many of them to keep. */
const NOTEWORTHY_MS = 0.5;

/**
 * Turns the event loop until `eachTurn` returns false, and reports the longest turn in milliseconds,
 * as it was and without the garbage collections inside it.
 */
export async function measurePauses(eachTurn) {
  const collections = [];
  const observer = new PerformanceObserver((list) => collections.push(...list.getEntries()));
  observer.observe({ type: 'gc' });

  const turns = [];
  for (let start = performance.now(); eachTurn();) {
    await nextTurn();
    const end = performance.now();
    if (end - start > NOTEWORTHY_MS) turns.push({ start, end });
    start = end;
  }
  await sleep(50);
  observer.disconnect();

  const collectingMs = ({ start, end }) =>
    collections
      .map((gc) => Math.min(end, gc.startTime + gc.duration) - Math.max(start, gc.startTime))
      .reduce((sum, overlap) => sum + Math.max(overlap, 0), 0);
  const longest = (lengths) => lengths.reduce((a, b) => Math.max(a, b), 0);
  return {
    'longest turn, ms': longest(turns.map(({ start, end }) => end - start)),
    'without GC, ms': longest(turns.map((turn) => turn.end - turn.start - collectingMs(turn))),
  };
}
