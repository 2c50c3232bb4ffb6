import { describe, expect, test } from 'vitest';
import { Cache } from '../../src/index.ts';
import { POLICY_CLASSES } from '../support/policies.ts';
import { FrequencySketch } from '../../src/policies/frequency-sketch.ts';
import { GhostQueue, NO_GHOST } from '../../src/policies/ghost-queue.ts';
import { hashKey } from '../../src/policies/hash.ts';
import { SavedFields } from '../../src/slots/image.ts';
import { Random } from '../simulator/random.ts';
import { record } from '../support/cache.ts';
import { volume } from '../support/volume.ts';

const range = (from, length) => Array.from({ length }, (_, i) => from + i);
const repeat = (keys, times) => range(0, times).flatMap(() => keys);

/** Gets each key, and sets it on a miss. Returns the hit ratio. */
function request(cache, keys) {
  let hits = 0;
  for (const key of keys) {
    if (cache.get(key) === undefined) cache.set(key, 0);
    else hits++;
  }
  return hits / keys.length;
}

/** The total length of the typed arrays in a snapshot. */
function bytesIn(state) {
  if (ArrayBuffer.isView(state)) return state.byteLength;
  if (typeof state !== 'object' || state === null) return 0;
  return Object.values(state).reduce((sum, part) => sum + bytesIn(part), 0);
}

/** Each holds about 100 entries. */
const LIMITS = [
  ['entries', { maxEntries: 100 }],
  ['bytes', { maxBytes: 1050, sizeOf: (_, key) => key % 21 }],
  ['bytes that leave a gap', { maxBytes: 10_099, sizeOf: () => 100 }],
  ['entries before bytes', { maxEntries: 100, maxBytes: 1e9 }],
  ['bytes before entries', { maxEntries: 1e9, maxBytes: 1000, sizeOf: () => 10 }],
];

describe.each(['sieve', 's3fifo', 'lirs', 'tinylfu'])('%s', (policy) => {
  const favourites = range(0, 50);

  test.each(LIMITS)('keeps its favourites through a scan, limited by %s', (_, limits) => {
    const cache = new Cache({ ...limits, policy });
    request(cache, [...favourites, ...range(100, 20), ...repeat(favourites, 5)]);
    request(cache, range(1000, 500));
    expect(request(cache, favourites)).toBe(1);
  });

  test('keeps its favourites through a scan in batches', () => {
    const cache = new Cache({ maxEntries: 100, policy });
    request(cache, [...favourites, ...range(100, 50), ...repeat(favourites, 5)]);
    for (const batch of range(1, 50)) cache.setMany(range(batch * 1000, 10).map((key) => [key, 0]));
    expect(request(cache, favourites)).toBe(1);
  });

  test('ranks an entry that is read above one that is overwritten', () => {
    const cache = new Cache({ maxEntries: 100, policy });
    request(cache, range(0, 100));
    for (let i = 0; i < 5; i++) cache.set(1, i).get(0);
    expect([...cache.keys({ order: 'hottest' })][0]).toBe(0);
  });

  test('keeps state in proportion to its entries, whatever the limit is or was', () => {
    const instance = new POLICY_CLASSES[policy]();
    const cache = new Cache({ maxEntries: 1e9, maxBytes: 100, sizeOf: () => 1, policy: instance });
    const keys = range(0, volume(12_000, 50_000));
    request(cache, keys);
    expect(bytesIn(instance.snapshot())).toBeLessThan(5000);

    cache.configure({ maxBytes: volume(4000, 10_000) });
    request(cache, keys);
    cache.configure({ maxBytes: 100 });
    request(cache, range(50_000, 10));
    const { ghosts, sketch } = instance.snapshot();
    expect(bytesIn({ ghosts, sketch })).toBeLessThan(5000);
  });
});

test('the hand of SIEVE passes each marked entry once, and goes on from where it stopped', () => {
  const cache = new Cache({ maxEntries: 3, policy: 'sieve' });
  const removals = record(cache, 'remove');
  request(cache, [...'abcadedefg']);
  expect(removals.map(({ key }) => key).join('')).toBe('bcad');
});

describe.each(['s3fifo', 'lirs'])('a ghost of %s', (policy) => {
  /** Whether a key that leaves, and returns after `absence` other keys, outlasts a scan. */
  function outlastsScan(leave, absence) {
    const cache = new Cache({ maxEntries: 100, policy });
    request(cache, [...range(0, 100), 'key']);
    leave(cache);
    request(cache, [...range(1000, absence), 'key', ...range(5000, 1000)]);
    return cache.has('key');
  }

  function evict(cache) {
    for (let key = 100; cache.has('key'); key++) cache.set(key, 0);
  }

  test('protects a key that returns soon', () => {
    expect(outlastsScan(evict, 50)).toBe(true);
  });

  test('is forgotten in time', () => {
    expect(outlastsScan(evict, 300)).toBe(false);
  });

  test('is not left by a delete', () => {
    expect(outlastsScan((cache) => cache.delete('key'), 50)).toBe(false);
  });
});

test.each([
  [1, false],
  [2, true],
])('S3-FIFO promotes a new entry with %i hits: %s', (hits, promoted) => {
  const cache = new Cache({ maxEntries: 100, policy: 's3fifo' });
  request(cache, [...repeat(['key'], 1 + hits), ...range(0, 500)]);
  expect(cache.has('key')).toBe(promoted);
});

describe.each(LIMITS)('on a loop of twice the cache, limited by %s', (_, limits) => {
  test.each([
    ['lirs', 0.45],
    ['tinylfu', 0.3],
  ])('%s keeps a part', (policy, least) => {
    const cache = new Cache({ ...limits, policy });
    expect(request(cache, repeat(range(0, 200), 50))).toBeGreaterThan(least);
  });
});

test.each([
  ['cleared', (cache) => cache.clear(), 100],
  ['enlarged', (cache) => cache.configure({ maxEntries: 1000 }), 1000],
])('LIRS fills up with hot entries again when %s', (_, change, entries) => {
  const cache = new Cache({ maxEntries: 100, policy: 'lirs' });
  request(cache, range(-500, 500));
  change(cache);
  expect(request(cache, repeat(range(0, entries * 4), 10))).toBeGreaterThan(0.19);
});

test.each(['s3fifo', 'lirs', 'tinylfu'])('%s moves on to a new hot set', (policy) => {
  const cache = new Cache({ maxEntries: 100, policy });
  request(cache, [...repeat(range(0, 100), 100), ...repeat(range(1000, 80), 100)]);
  expect(request(cache, range(1000, 80))).toBe(1);
});

test('the window of W-TinyLFU grows for recency, and shrinks again for a loop', () => {
  const policy = new POLICY_CLASSES.tinylfu();
  const cache = new Cache({ maxEntries: 500, policy });
  const random = new Random(1);
  // Each key is in demand for a short while, so a high count means that its time is nearly over.
  const drifting = range(0, 200_000).map((i) => (i >> 2) + random.below(300));
  request(cache, drifting);
  expect(policy.snapshot().climber.share).toBeGreaterThan(0.4);

  request(cache, repeat(range(-1000, 1000), 200));
  expect(policy.snapshot().climber.share).toBeLessThan(0.2);
});

test('the sketch counts to 15, and halves its counts as other keys are used', () => {
  const sketch = new FrequencySketch(100);
  const use = (key) => sketch.increment(hashKey(key), 100);
  repeat(['key'], 40).forEach(use);
  expect(sketch.estimate(hashKey('key'))).toBe(15);
  expect(sketch.estimate(hashKey('other'))).toBe(0);
  range(0, 1000).forEach(use);
  expect(sketch.estimate(hashKey('key'))).toBe(7);
});

test('the ghost queue behaves like a Map in order of insertion, also when reloaded', () => {
  const random = new Random(2);
  const ghosts = new GhostQueue();
  const model = new Map();
  for (let stamp = 1; stamp <= 20_000; stamp++) {
    // Multiples of 16 crowd into few buckets.
    const hash = random.between(-200, 200) * 16;
    const expected = model.get(hash) ?? NO_GHOST;
    model.delete(hash);
    if (random.chance(0.3)) {
      expect(ghosts.take(hash)).toBe(expected);
    } else {
      ghosts.add(hash, stamp);
      model.set(hash, stamp);
    }
    if (!random.chance(0.01)) continue;
    const limit = random.below(200);
    ghosts.trim(limit);
    for (const oldest of model.keys()) if (model.size > limit) model.delete(oldest);
  }
  expect([...ghosts.save().hashes]).toEqual([...model.keys()]);
  expect(GhostQueue.load(new SavedFields(ghosts.save())).save()).toEqual(ghosts.save());
});
