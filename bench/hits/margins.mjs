// How far the default policy is above or below LRU, from the smallest cache to a large one.
import { formatCount } from '../../src/cli/figures.ts';
import { replay } from '../../src/cli/simulate/replay.ts';
import { formatPoints, layOut } from './table.mjs';
import { WORKLOADS } from './workloads.mjs';

/** Entries and requests. The largest cache is turned over only a few times, the hardest case. */
const SIZES = [
  [2, 200_000],
  [5, 200_000],
  [50, 200_000],
  [500, 200_000],
  [2000, 200_000],
  [10_000, 200_000],
  [100_000, 2_000_000],
  [1_000_000, 10_000_000],
];

/** A row for each of the workloads in `names`, and a column for each size. */
export function marginsTable(names, markdown) {
  const rows = names.map((name) => {
    if (process.stderr.isTTY) console.error(name);
    const margins = SIZES.map(([size, requests]) => margin(WORKLOADS[name](size, requests), size));
    return [name, ...formatPoints(margins, true)];
  });
  return layOut([['trace', ...SIZES.map(([size]) => formatCount(size))], ...rows], markdown);
}

function margin(keys, size) {
  // Each request has a key of its own to point to, since a `Trace` could not hold so many distinct.
  const trace = { keys, requests: new Uint32Array(keys.length).map((_, i) => i) };
  const [ours, theirs] = ['adaptive', 'lru'].map((policy) => replay(trace, policy, size).hits);
  return (100 * (ours - theirs)) / keys.length;
}
