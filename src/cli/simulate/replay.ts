import { CacheError, codeOf, messageOf } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import { Cache } from '../../index.ts';
import type { Progress } from '../progress.ts';
import { Optimum } from './optimum.ts';
import type { Entrant } from './policies.ts';
import type { Trace } from './trace.ts';

/** What was hit at one size. It has `entries`, or else `bytes` and the figures by bytes. */
export interface Outcome {
  readonly entries?: number;
  readonly bytes?: number;
  readonly hits: number;
  readonly hitRatio: number;
  readonly hitBytes?: number;
  readonly byteHitRatio?: number;
}

/** How one policy did at one size. */
export interface Result extends Outcome {
  readonly policy: string;
}

/** All that a simulation found, as `--json` prints it. Ratios run from 0 to 1. */
export interface Simulation {
  readonly trace: string;
  readonly requests: number;
  readonly distinctKeys: number;
  /** That of a cache with room for every key, which misses only each key's first request. */
  readonly maxHitRatio: number;
  /** These three are present if `sizes` are in bytes. */
  readonly requestedBytes?: number;
  readonly distinctBytes?: number;
  readonly maxByteHitRatio?: number;
  readonly sizes: readonly number[];
  readonly policies: readonly string[];
  /** By size, then by policy. */
  readonly results: readonly Result[];
  /** By size, what no policy can beat. In bytes it is a bound, and may be out of reach. */
  readonly optimum: readonly Outcome[];
}

/** In steps of 1, 2 and 5, this many sizes reach down to less than a hundredth of the keys. */
const DEFAULT_SIZE_COUNT = 8;

/** The requests between two updates of the progress line. */
const BLOCK_REQUESTS = 2 ** 16;

/** The room that all the keys of `trace` take together, in entries or in bytes. */
export function footprint({ keys, sizes }: Trace): number {
  return sizes?.reduce((sum, size) => sum + size, 0) ?? keys.length;
}

/** The largest round sizes that are too small for all the keys; with more room, policies tie. */
export function defaultSizes(trace: Trace): number[] {
  const all = footprint(trace);
  const sizes = [1];
  for (let decade = 1; decade < all; decade *= 10) {
    sizes.push(...[2 * decade, 5 * decade, 10 * decade].filter((size) => size < all));
  }
  return sizes.slice(-DEFAULT_SIZE_COUNT);
}

/** Replays `trace` through an empty cache of each size under each policy. */
export function simulate(
  trace: Trace,
  { sizes, entrants }: { readonly sizes: readonly number[]; readonly entrants: readonly Entrant[] },
  progress?: Progress,
): Simulation {
  const requests = trace.requests.length;
  const weights = trace.sizes;
  const requestedBytes = weights ? trace.requests.reduce((sum, id) => sum + weights[id], 0) : 0;
  const limitOf = (size: number): Partial<Outcome> =>
    weights ? { bytes: size } : { entries: size };
  const rate = ({ hits, hitBytes }: Hits): Outcome => ({
    hits,
    hitRatio: hits / requests,
    ...(weights && { hitBytes, byteHitRatio: hitBytes / requestedBytes }),
  });

  const runs = sizes.flatMap((size) => entrants.map((entrant) => ({ size, ...entrant })));
  const results = runs.map(({ size, name, create }, run) => {
    const onShare = (share: number): void => progress?.update(run + share, runs.length);
    try {
      return { ...limitOf(size), policy: name, ...rate(replay(trace, create(), size, onShare)) };
    } catch (cause) {
      if (codeOf(cause) !== 'ERR_CACHE_POLICY') throw cause;
      throw new CacheError('ERR_CACHE_POLICY', `${name}: ${messageOf(cause)}`, { cause });
    }
  });
  const best = new Optimum(trace);
  const optimum = sizes.map((size) => ({
    ...limitOf(size),
    ...rate({ hits: best.hits(size), hitBytes: weights ? best.hitBytes(size) : 0 }),
  }));
  const distinctBytes = footprint(trace);
  return {
    trace: trace.name,
    requests,
    distinctKeys: trace.keys.length,
    maxHitRatio: (requests - trace.keys.length) / requests,
    ...(weights && {
      requestedBytes,
      distinctBytes,
      maxByteHitRatio: (requestedBytes - distinctBytes) / requestedBytes,
    }),
    sizes,
    policies: entrants.map(({ name }) => name),
    results,
    optimum,
  };
}

/** What a replay has hit. */
export interface Hits {
  hits: number;
  hitBytes: number;
}

/** Replays a trace through one empty cache. `onShare` is told how much of it is done. */
export function replay(
  { keys, requests, sizes }: Trace,
  policy: ReturnType<Entrant['create']>,
  limit: number,
  onShare?: (share: number) => void,
): Hits {
  // The value of an entry is its size.
  const cache = new Cache<Key, number>(
    sizes ? { policy, maxBytes: limit, sizeOf: (size) => size } : { policy, maxEntries: limit },
  );
  let hitBytes = 0;
  for (let start = 0; start < requests.length; start += BLOCK_REQUESTS) {
    onShare?.(start / requests.length);
    for (const id of requests.subarray(start, start + BLOCK_REQUESTS)) {
      const size = sizes?.[id] ?? 1;
      if (cache.get(keys[id]) !== undefined) hitBytes += size;
      else if (size <= limit) offer(cache, keys[id], size);
    }
  }
  return { hits: cache.stats().hits, hitBytes };
}

/** A user's policy may refuse a write, and the key then stays a miss. */
function offer(cache: Cache<Key, number>, key: Key, size: number): void {
  try {
    cache.set(key, size);
  } catch (error) {
    if (codeOf(error) !== 'ERR_CACHE_FULL') throw error;
  }
}
