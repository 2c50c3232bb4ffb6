import { Cache } from '../../index.ts';
import type { Progress } from '../progress.ts';
import type { EvictingPolicy } from './policies.ts';
import type { Trace } from './trace.ts';

/** How one policy did at one size. */
export interface Result {
  readonly entries: number;
  readonly policy: EvictingPolicy;
  readonly hits: number;
  readonly hitRatio: number;
}

/** All that a simulation found, as `--json` prints it. Ratios run from 0 to 1. */
export interface Simulation {
  readonly trace: string;
  readonly requests: number;
  readonly distinctKeys: number;
  /** That of a cache with room for every key, which misses only each key's first request. */
  readonly maxHitRatio: number;
  readonly sizes: readonly number[];
  readonly policies: readonly EvictingPolicy[];
  /** By size, then by policy. */
  readonly results: readonly Result[];
}

/** In steps of 1, 2 and 5, this many sizes reach down to less than a hundredth of the keys. */
const DEFAULT_SIZE_COUNT = 8;

/** The largest round sizes that are too small for all the keys; with more room, policies tie. */
export function defaultSizes(distinctKeys: number): number[] {
  const sizes = [1];
  for (let decade = 1; decade < distinctKeys; decade *= 10) {
    sizes.push(...[2 * decade, 5 * decade, 10 * decade].filter((size) => size < distinctKeys));
  }
  return sizes.slice(-DEFAULT_SIZE_COUNT);
}

/** Replays `trace` through an empty cache of each size under each policy. */
export function simulate(
  trace: Trace,
  { sizes, policies }: Pick<Simulation, 'sizes' | 'policies'>,
  progress: Progress,
): Simulation {
  const { name, requests, keys } = trace;
  const runs = sizes.flatMap((entries) => policies.map((policy) => ({ entries, policy })));
  const results = runs.map(({ entries, policy }, run) => {
    const cache = new Cache<string, true>({ maxEntries: entries, policy });
    trace.blocks.forEach((block, index) => {
      replay(cache, keys, block);
      progress.update(run + index / trace.blocks.length, runs.length);
    });
    const { hits } = cache.stats();
    return { entries, policy, hits, hitRatio: hits / requests };
  });
  const maxHitRatio = (requests - keys.length) / requests;
  return {
    trace: name,
    requests,
    distinctKeys: keys.length,
    maxHitRatio,
    sizes,
    policies,
    results,
  };
}

function replay(cache: Cache<string, true>, keys: readonly string[], block: Uint32Array): void {
  for (const id of block) {
    if (cache.get(keys[id]) === undefined) cache.set(keys[id], true);
  }
}
