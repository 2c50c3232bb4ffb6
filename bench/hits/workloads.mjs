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

/** Every one of twice as many keys as fit is as likely as the next. There is nothing to learn. */
export function uniform(entries, requests, seed = 1) {
  const random = seededRandom(seed);
  return generate(requests, () => 2 * entries * random());
}

/** Like `zipf`, but the popular keys are others after every ten cachefuls of requests. */
export function fashions(entries, requests, seed = 1) {
  const keys = 10 * entries;
  const rank = zipfRanks(keys, seededRandom(seed));
  return generate(requests, (i) => (rank() + Math.floor(i / keys) * (3 * entries + 1)) % keys);
}

/** A working set that fits, and is replaced whole before long. What was learned of it misleads. */
export function shifts(entries, requests, seed = 1) {
  const random = seededRandom(seed);
  return generate(requests, (i) => entries * (Math.floor(i / (5 * entries)) + 0.8 * random()));
}

/** A loop that just fits, and is replaced after about four rounds. */
export function rounds(entries, requests) {
  const length = Math.max(1, entries - 1);
  return generate(requests, (i) => entries * Math.floor(i / (4 * entries)) + (i % length));
}

/** A window that just fits slides over the keys, and all in it are as likely. */
export function sliding(entries, requests, seed = 1) {
  const random = seededRandom(seed);
  return generate(requests, (i) => Math.floor(i / 8) + 0.9 * entries * random());
}

/** Each key is asked for twice, just soon enough for LRU. Its hit is the sign that it is done. */
export function twice(entries, requests) {
  const lag = Math.floor(0.4 * entries);
  return generate(requests, (i) => (i >> 1) + (i % 2 === 0 ? lag : 0));
}

/** To and fro over half as many keys again as fit, as a lift goes. No policy can beat LRU. */
export function zigzag(entries, requests) {
  const keys = Math.ceil(1.5 * entries);
  return generate(requests, (i) => Math.min(i % (2 * keys), 2 * keys - 1 - (i % (2 * keys))));
}

/** Visitors come and go, nearly as many at a time as fit. Each stays for six requests on average. */
export function visits(entries, requests, seed = 1) {
  const random = seededRandom(seed);
  const present = generate(Math.ceil(0.7 * entries), (i) => i);
  return generate(requests, (i) => {
    const place = Math.floor(present.length * random());
    if (random() < 1 / 6) present[place] = entries + i;
    return present[place];
  });
}

/** Most requests repeat an earlier one, from any order of magnitude ago up to ten cachefuls. */
export function echoes(entries, requests, seed = 1) {
  const random = seededRandom(seed);
  const keys = new Int32Array(requests);
  for (let i = 0; i < requests; i++) {
    const earlier = i - Math.floor((10 * entries) ** random());
    keys[i] = earlier < 0 || random() < 0.2 ? i : keys[earlier];
  }
  return keys;
}

/** The cache is loaded with keys that nobody asks for again, and then `recency` begins. */
export function preload(entries, requests, seed = 1) {
  const later = recency(entries, requests, seed);
  return generate(requests, (i) => (i < 2 * entries ? -1 - i : later[i - 2 * entries]));
}

/** `twice`, interrupted by scans. Until a key returns, a scan and the start of a loop look alike. */
export function ambush(entries, requests) {
  const usual = twice(entries, requests);
  return generate(requests, (i) => (i % (9 * entries) < 3 * entries ? -1 - i : usual[i]));
}

/** Every generator, by name. */
export const WORKLOADS = {
  zipf,
  scan,
  loop,
  recency,
  phases,
  uniform,
  fashions,
  shifts,
  rounds,
  sliding,
  twice,
  zigzag,
  visits,
  echoes,
  preload,
  ambush,
};
