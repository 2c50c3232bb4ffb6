// A simulation as the table and the chart both show it.

import { counted, formatBytes, formatCount, formatPercent } from '../figures.ts';
import type { Outcome, Simulation } from './replay.ts';

/** One kind of hit ratio, from 0 to 1. */
export interface Measure {
  /** What the hits are a share of. */
  readonly of: 'requests' | 'bytes';
  /** By size, then by policy. */
  readonly ratios: readonly (readonly number[])[];
  /** By size. */
  readonly optimum: readonly number[];
}

/** The words that depend on whether sizes are entries or bytes. */
export interface Terms {
  readonly unit: 'entries' | 'bytes';
  readonly optimum: 'optimal' | 'bound';
  readonly formatSize: (size: number) => string;
}

/** The hit ratios by requests and, if the trace has sizes, by bytes. */
export function measuresOf(simulation: Simulation): Measure[] {
  const { sizes, policies, results, optimum, requestedBytes } = simulation;
  const measure = (of: Measure['of'], ratioOf: (outcome: Outcome) => number): Measure => ({
    of,
    ratios: sizes.map((_, row) =>
      results.slice(row * policies.length, (row + 1) * policies.length).map(ratioOf),
    ),
    optimum: optimum.map(ratioOf),
  });
  const byRequests = measure('requests', ({ hitRatio }) => hitRatio);
  if (requestedBytes === undefined) return [byRequests];
  return [byRequests, measure('bytes', ({ byteHitRatio = 0 }) => byteHitRatio)];
}

/** The words for `simulation`. */
export function termsOf({ requestedBytes }: Simulation): Terms {
  return requestedBytes === undefined
    ? { unit: 'entries', optimum: 'optimal', formatSize: formatCount }
    : { unit: 'bytes', optimum: 'bound', formatSize: formatBytes };
}

/** The size of the trace, and the most that any cache could make of it. */
export function describeTrace(simulation: Simulation): string {
  const { requests, distinctKeys, maxHitRatio, distinctBytes, maxByteHitRatio = 0 } = simulation;
  const counts = `${counted(requests, 'request')} for ${counted(distinctKeys, 'distinct key')}`;
  const most = `With room for all, ${formatPercent(maxHitRatio)}% would hit`;
  if (distinctBytes === undefined) return `${counts}. ${most}.`;
  return `${counts} of ${formatBytes(distinctBytes)}. ${most}, and ${formatPercent(maxByteHitRatio)}% of the bytes.`;
}
