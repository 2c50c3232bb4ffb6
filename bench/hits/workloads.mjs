// Generated traces. Each generator takes the entries of the cache that it is to challenge, a number
// of requests and a seed, and returns an Int32Array of keys that is the same every time.
import { seededRandom } from '../data.mjs';

/** Popularity falls with rank to this power; web and storage traffic lie between 0.6 and 1. */
const SKEW = 0.9;

/** Draws ranks below `keys`, by inverting the continuous form of Zipf's law. */
function zipfRanks(keys, random) {
  const span = (keys + 1) ** (1 - SKEW) - 1;
  return () => Math.floor((1 + random() * span) ** (1 / (1 - SKEW))) - 1;
}

const generate = (requests, keyAt) => new Int32Array(requests).map((_, i) => keyAt(i));

/** Steady popularity over ten times as many keys as fit. Rewards counting. */
export function zipf(entries, requests, seed = 1) {
  return generate(requests, zipfRanks(10 * entries, seededRandom(seed)));
}

/** Popular keys, interrupted by scans of keys that never return. Each scan could fill the cache. */
export function scan(entries, requests, seed = 1) {
  const popular = zipfRanks(2 * entries, seededRandom(seed));
  return generate(requests, (i) => (i % (3 * entries) < 2 * entries ? popular() : 2 * entries + i));
}

/** A cycle through a quarter more keys than fit, on which LRU never hits. */
export function loop(entries, requests) {
  return generate(requests, (i) => i % Math.ceil(1.25 * entries));
}

/** New keys keep arriving, and interest in each fades with its age. Punishes counting. */
export function recency(entries, requests, seed = 1) {
  const random = seededRandom(seed);
  let newest = 0;
  return generate(requests, () => {
    if (random() < 0.25) return ++newest;
    const age = Math.floor((-Math.log(1 - random()) * entries) / 3);
    return Math.max(0, newest - age);
  });
}

/** Four workloads in turn, each on keys of its own. */
export function phases(entries, requests, seed = 1) {
  const length = Math.ceil(requests / 4);
  const parts = [zipf, recency, loop, zipf].map((part, i) => part(entries, length, seed + i));
  return generate(requests, (i) => {
    const phase = Math.floor(i / length);
    return parts[phase][i % length] * parts.length + phase;
  });
}

/** Every generator, by name. */
export const WORKLOADS = { zipf, scan, loop, recency, phases };
