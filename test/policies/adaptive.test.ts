import { describe, expect, test, vi } from 'vitest';
import { ambush, phases, WORKLOADS, zipf } from '../../bench/hits/workloads.mjs';
import { AdaptivePolicy, Cache } from '../../src/index.ts';
import { Adaptive } from '../../src/policies/adaptive/adaptive.ts';
import { columnsOf, freezeImage, SavedFields } from '../../src/slots/image.ts';
import { checkPolicy } from '../../src/testing/index.ts';
import { Random } from '../simulator/random.ts';
import { durableCache } from '../support/cache.ts';
import { inTurn, isFullVolume, oneIn, volume } from '../support/volume.ts';

/** Each gives the key of request `i` to a cache of `size` entries. */
const TRAFFIC = {
  loop: (i, size) => i % Math.round(size * 1.5),
  skewed: (_i, size, random) => Math.floor((size * 50) ** (random.below(1e6) / 1e6)) * 7919,
  moving: (i, size, random) => (i >> 3) + random.below(Math.floor(size * 0.9)),
  'read twice': (i, size) => (i >> 1) - (i % 2) * Math.floor(size * 0.4),
};

function hitRate(cache, size, names) {
  const random = new Random(1);
  for (const name of names) {
    for (let i = 0; i < 25 * size; i++) {
      const key = `${name}:${TRAFFIC[name](i, size, random)}`;
      if (cache.get(key) === undefined) cache.set(key, 1);
    }
  }
  return cache.stats().hitRate;
}

const rateOf = (policy, size, names) =>
  hitRate(new Cache({ maxEntries: size, policy }), size, names);

describe.each(volume([200], [200, 2500, 5000]))('with %i entries, the default policy', (size) => {
  test.each([
    ['loop', 0.55],
    ['skewed', 0.02],
    ['moving', -0.03],
    ['read twice', -0.03],
  ])('on %s traffic has at least the hit rate of LRU plus %d', (name, gain) => {
    expect(rateOf(undefined, size, [name])).toBeGreaterThan(rateOf('lru', size, [name]) + gain);
  });

  test('beats both LRU and LIRS on traffic that changes between what suits each', () => {
    const names = ['read twice', 'loop', 'read twice', 'loop'];
    const best = Math.max(rateOf('lru', size, names), rateOf('lirs', size, names));
    expect(rateOf(undefined, size, names)).toBeGreaterThan(best + 0.1);
  });
});

test.each(
  oneIn(3, [
    ...[3, 20].map((writes) => ({
      traffic: `rewrites keys in a cycle, and reads a recent one after every ${writes}`,
      step(cache, i, random) {
        cache.set(i % 400, 1);
        if (i % writes === 0) cache.get((i + 400 - random.below(180)) % 400);
      },
    })),
    {
      traffic: 'rewrites keys in a cycle, and mostly reads keys that do not exist',
      step(cache, i, random) {
        cache.set(i % 150, 1);
        if (i % 6 === 0) cache.get(random.below(20) > 0 ? -i : (i + 150 - random.below(80)) % 150);
      },
      maxEntries: 100,
    },
    {
      traffic: 'writes new keys, and reads some of them shortly before LRU drops them',
      step(cache, i, random) {
        cache.set(i, 1);
        if (i % 4 === 0) cache.get(i - 1520 - random.below(80));
      },
      maxEntries: 2000,
    },
    ...[500, 2000].map((maxEntries) => ({
      traffic: `writes new keys, and reads some at the last moment that ${maxEntries} entries allow`,
      step(cache, i) {
        cache.set(i, 1);
        if (i % 6 === 0) cache.get(i - 6 * Math.floor(maxEntries / 7));
      },
      maxEntries,
    })),
    {
      traffic: 'goes to and fro, and clears the cache every ten cachefuls',
      step(cache, i) {
        if (i % 2000 === 0) cache.clear();
        cache.getOrSet(Math.min(i % 600, 599 - (i % 600)), () => 1);
      },
    },
  ]),
)('it is within three points of LRU for a program that $traffic', ({ step, maxEntries = 200 }) => {
  const [ours, lrus] = [undefined, 'lru'].map((policy) => {
    const [cache, random] = [new Cache({ maxEntries, policy }), new Random(1)];
    for (let i = 0; i < 200_000; i++) step(cache, i, random);
    return cache.stats().hitRate;
  });
  expect(ours).toBeGreaterThan(lrus - 0.03);
});

test.each(
  oneIn(2, [
    {
      traffic: 'soon overwrites most entries with small markers',
      maxBytes: 16_600,
      step(cache, i, random) {
        cache.set(i, 1 + random.below(199));
        if (i >= 50 && (i * 7) % 11 > 1) cache.set(i - 50, 1);
        if (i < 500 || ((i - 450) * 7) % 11 > 1) return;
        cache.get(i - 500);
        cache.delete(i - 500);
      },
    },
    {
      traffic: 'deletes large entries that it may have evicted',
      maxBytes: 5000,
      step(cache, i, random) {
        cache.set(`large ${i}`, 2000);
        cache.delete(`large ${i - 1}`);
        cache.set(i, 20);
        cache.get(i - 25 - random.below(5));
      },
    },
  ]),
)('it knows what room LRU has in a program that $traffic', ({ step, maxBytes }) => {
  const [ours, lrus] = [undefined, 'lru'].map((policy) => {
    const cache = new Cache({ maxBytes, sizeOf: (size) => size, policy });
    const random = new Random(1);
    for (let i = 0; i < 120_000; i++) step(cache, i, random);
    return cache.stats().hitRate;
  });
  expect(lrus).toBeGreaterThan(0.9);
  expect(ours).toBeGreaterThan(lrus - 0.03);
});

test('it adapts under a limit in bytes too', () => {
  expect(hitRate(new Cache({ maxBytes: 3000, sizeOf: () => 3 }), 1000, ['loop'])).toBeGreaterThan(
    0.55,
  );
});

/** Drives a policy as a cache does, with the slots in view. */
class Driver {
  slots = new Map();
  sizes = new Map();
  free = [];
  bytes = 0;
  victims = [];

  constructor(limits, policy = new Adaptive()) {
    this.limits = { maxEntries: Infinity, maxBytes: Infinity, ...limits };
    this.policy = policy;
    policy.onResize(this.limits);
  }

  /** Returns whether it was a hit. */
  request(key, size = 1, cost = 1) {
    if (this.slots.has(key)) {
      this.policy.onGet(key, this.slots.get(key));
      return true;
    }
    const { maxEntries, maxBytes } = this.limits;
    while (this.slots.size >= maxEntries || this.bytes + size > maxBytes) {
      this.victims.push(this.policy.evict());
      this.delete(this.victims.at(-1));
    }
    const slot = this.free.pop() ?? this.slots.size;
    this.slots.set(key, slot);
    this.sizes.set(key, size);
    this.bytes += size;
    this.policy.onSet(key, slot, size, true, cost);
    return false;
  }

  delete(key) {
    this.policy.onDelete(key, this.slots.get(key));
    this.free.push(this.slots.get(key));
    this.bytes -= this.sizes.get(key);
    this.slots.delete(key);
  }

  /** Returns the share of hits. */
  serve(keys, sizeOf = () => 1) {
    return keys.filter((key) => this.request(key, sizeOf(key))).length / keys.length;
  }

  /** A driver of the same entries, whose policy `prepare` is to bring up to date. */
  twin(prepare) {
    const twin = new Driver(this.limits);
    const { slots, sizes, free, bytes } = this;
    Object.assign(twin, structuredClone({ slots, sizes, free, bytes }));
    prepare(twin.policy, twin);
    return twin;
  }

  /** A twin that resumes from a checkpoint, and counts in `reads` the pages that it reads. */
  reopened() {
    const pages = [undefined];
    const write = (page) => (page.some(Boolean) ? pages.push(page.slice()) - 1 : 0);
    const image = this.policy.image();
    const writing = freezeImage(image, { write, keep() {} });
    let step = writing.next();
    while (!step.done) step = writing.next();
    for (const column of columnsOf(image)) column.thaw();
    return this.twin((policy, twin) => {
      const keys = [];
      for (const [key, slot] of twin.slots) keys[slot] = key;
      const onSet = policy.onSet.bind(policy);
      policy.onSet = (key, slot, ...rest) => onSet((keys[slot] = key), slot, ...rest);
      policy.borrowKeys({ keyAt: (slot) => keys[slot] });
      twin.reads = 0;
      const read = (address, into) => {
        twin.reads++;
        into.set(pages[address]);
      };
      policy.resume(new SavedFields(step.value, { read }));
    });
  }
}

function lruRate(keys, entries) {
  const held = new Set();
  const hits = keys.filter((key) => {
    const isHit = held.delete(key);
    if (held.add(key).size > entries) held.delete(held.values().next().value);
    return isHit;
  });
  return hits.length / keys.length;
}

const upTo = (length, keyAt = (i) => i) => Int32Array.from({ length }, (_, i) => keyAt(i));
const bytesIn = (policy) => columnsOf(policy.image()).reduce((sum, c) => sum + 4 * c.length, 0);
const uneven = (key) => (key % 11) ** 2;

function warmDriver(limits = { maxEntries: 100 }) {
  const driver = new Driver(limits);
  driver.serve(phases(100, 3000), uneven);
  driver.victims = [];
  return driver;
}

function expectSameChoices(driver, twin) {
  for (const each of [driver, twin]) each.serve(phases(100, 6000, 2), uneven);
  expect(driver.victims.length).toBeGreaterThan(500);
  expect(twin.victims).toEqual(driver.victims);
}

describe('driven by itself', () => {
  // The tests of checkPolicy have the quick case.
  test.runIf(isFullVolume)('it passes checkPolicy', () => {
    expect(() => checkPolicy(() => new AdaptivePolicy())).not.toThrow();
  });

  const margin = (keys, maxEntries) =>
    new Driver({ maxEntries }).serve(keys) - lruRate(keys, maxEntries);

  test.each(Object.keys(WORKLOADS))('it is within three points of LRU on %s', (name) => {
    const turn = inTurn([2, 20, 300], Object.keys(WORKLOADS).indexOf(name));
    for (const entries of volume(turn, [2, 5, 20, 300, 5000])) {
      const keys = WORKLOADS[name](entries, Math.max(40_000, 30 * entries));
      expect(margin(keys, entries)).toBeGreaterThan(-0.03);
    }
  });

  test('a large cache that has won nothing stakes only part of itself', () => {
    const keys = ambush(20_000, 120_000);
    expect(margin(keys, 20_000) * keys.length).toBeGreaterThan(-5000);
  });

  test('it keeps old entries through a scan, though so far only new ones have been asked for', () => {
    // Keys that are read twice at once, and after a while all of the first again.
    const driver = new Driver({ maxEntries: 1000 });
    driver.serve(upTo(4000, (i) => i >> 1));
    expect(driver.serve(upTo(1000))).toBeGreaterThan(0.05);
  });

  test('a large cache stakes more as it wins, until it holds what it can of a loop', () => {
    const driver = new Driver({ maxEntries: 8000 });
    const round = upTo(16_000);
    const rates = Array.from({ length: 6 }, () => driver.serve(round));
    expect(rates[1]).toBeLessThan(0.3);
    expect(rates[5]).toBeGreaterThan(0.49);
  });

  test('it saves more cost when it is told the costs', () => {
    const costOf = (key) => (key % 5 === 0 ? 50 : 0.5);
    const [told, untold] = [costOf, () => 1].map((tell) => {
      const driver = new Driver({ maxEntries: 200 });
      const hits = zipf(200, 15_000).filter((key) => driver.request(key, 1, tell(key)));
      return hits.reduce((sum, key) => sum + costOf(key), 0);
    });
    expect(told).toBeGreaterThan(1.1 * untold);
  });

  test('an overwrite replaces the cost', () => {
    const { policy, slots } = warmDriver();
    const coldest = [...policy.ranking()].at(-1);
    policy.onSet(coldest, slots.get(coldest), 1, false, 1e300);
    expect([...policy.ranking()][0]).toBe(coldest);
  });

  test('size counts under a limit in bytes, and only there', () => {
    const keys = zipf(100, 10_000);
    const rate = (limits, sizeOf) => new Driver(limits).serve(keys, sizeOf);
    expect(rate({ maxEntries: 100 }, uneven)).toBe(rate({ maxEntries: 100 }));
    expect(rate({ maxBytes: 3500 }, uneven)).toBeGreaterThan(rate({ maxEntries: 100 }) + 0.05);
  });

  test.each([{ maxEntries: 100 }, { maxBytes: 3000 }])('under %o, it resumes exactly', (limits) => {
    const driver = warmDriver(limits);
    const twin = driver.reopened();
    expect(twin.reads).toBe(0);
    expectSameChoices(driver, twin);
  });

  test('it chooses alike while its clock wraps around', () => {
    for (const wrap of [2 ** 31, 2 ** 32]) {
      const driver = warmDriver();
      const state = driver.policy.snapshot();
      const shift = wrap - 1000 - state.rows.clock;
      const { words } = state.learning.ghosts;
      state.rows.clock += shift;
      for (const slot of driver.slots.values()) state.rows.words[4 * slot] += shift;
      words.forEach((_, i) => (words[i] += i % 4 === 0 ? shift : 0));
      expectSameChoices(
        driver,
        driver.twin((policy) => policy.restore(state)),
      );
    }
  });

  test('it goes on learning, and resumes, after 2^33 requests', () => {
    const young = warmDriver();
    const state = young.policy.snapshot();
    state.learning.counted += 2 ** 33;
    state.learning.estimated += 2 ** 33;
    const old = young.twin((policy) => policy.restore(state));
    const keys = zipf(100, 20_000, 9);
    expect(old.serve(keys)).toBeGreaterThan(lruRate(keys, 100) + 0.05);
    old.victims = [];
    expectSameChoices(old, old.reopened());
  });

  test('a ranking lists every key once, and changes no choice', () => {
    const large = new Driver({ maxEntries: 700 });
    large.serve(zipf(700, 4000));
    expect([...large.policy.ranking()].sort()).toEqual([...large.slots.keys()].sort());
    const ranked = warmDriver();
    expect([...ranked.policy.ranking()]).toHaveLength(100);
    expectSameChoices(warmDriver(), ranked);
  });

  test.each([
    ['a row without a key', (state) => (state.keys[3] = undefined)],
    ['a key without a row', (state) => (state.rows.words[4 * 3 + 1] = 0)],
    ['a wrong total', (state) => state.rows.bytes++],
    ['evidence that is no number', (state) => (state.learning.densities.evidence[9] = NaN)],
    ['a missing part', (state) => delete state.guard],
  ])('it rejects a snapshot with %s, unchanged', (_, spoil) => {
    const state = warmDriver().policy.snapshot();
    spoil(state);
    const policy = new AdaptivePolicy();
    expect(() => policy.restore(state)).toThrow('does not fit');
    expect(policy.snapshot()).toEqual(new AdaptivePolicy().snapshot());
  });

  test('it takes over the order of the two lists of the first release', () => {
    // Cold: c, then a. Hot: d, then b.
    const lists = Int32Array.of(4, 5, 0, 1, 2, 3);
    const state = { lists, words: new Int32Array(8), entries: 4, slots: 4, keys: [...'abcd'] };
    const policy = new Adaptive();
    expect(() => policy.restore({ ...state, lists: lists.with(2, 4) })).toThrow('does not fit');
    policy.restore(state);
    expect([...policy.ranking()].join('')).toBe('bdac');
  });

  test('it has no tables until the cache is full', () => {
    const driver = new Driver({ maxEntries: 1000 });
    const hasTables = () => driver.policy.image().learning !== undefined;
    driver.serve(upTo(3000, (i) => i % 1000));
    expect(hasTables()).toBe(false);
    driver.request(-1);
    expect(hasTables()).toBe(true);
  });

  test('a large cache reads few pages to evict, and gives back memory once it is small', () => {
    const driver = new Driver({ maxEntries: 40_000 });
    driver.serve(upTo(50_000));
    const twin = driver.reopened();
    twin.request(-1);
    expect(twin.reads).toBeLessThan(50);
    const before = bytesIn(driver.policy);
    const kept = [...driver.slots].slice(-10);
    for (const key of [...driver.slots.keys()].slice(0, -10)) driver.delete(key);
    const free = upTo(20).filter((slot) => !kept.some(([, used]) => used === slot));
    const order = [...driver.policy.ranking()].map((key) => driver.slots.get(key));
    kept.forEach(([, slot], i) => driver.policy.moveSlot(slot, free[i]));
    driver.policy.trim(20);
    expect(bytesIn(driver.policy)).toBeLessThan(before / 20);
    const moved = order.map((slot) => free[kept.findIndex(([, used]) => used === slot)]);
    expect([...driver.policy.hottest()]).toEqual(moved);
  });

  test('it finds entries that lie far apart, and looks at few of the slots between', () => {
    const policy = new Adaptive();
    const slots = [30_000_000, 5, 1_000_000, 40_000];
    policy.borrowKeys({});
    for (const slot of slots) policy.onSet(slot, slot, 1, true);
    const reads = vi.spyOn(policy.image().rows.words, 'readable');
    const victims = slots.map(() => {
      const slot = policy.evictSlot();
      policy.deleteSlot(slot);
      return slot;
    });
    expect(victims.toSorted()).toEqual(slots.toSorted());
    expect(policy.evictSlot()).toBe(-1);
    expect(reads.mock.calls.length).toBeLessThan(2000);
  });
});

describe('the default policy judges LRU in the room that its entries have', () => {
  const loop = (cache, keys, value = 1) => {
    for (let i = 0; i < 12 * keys; i++)
      if (cache.get(i % keys) === undefined) cache.set(i % keys, value);
    return cache.stats().hitRate;
  };
  const pinned = (cache, count) => {
    for (let i = 0; i < count; i++) cache.set(`pin${i}`, 1, { pin: true });
    return cache;
  };

  test.each([{ maxEntries: 2000 }, { maxBytes: 20_000, sizeOf: () => 10 }])(
    'beside pins, under %o',
    (limit) => {
      expect(loop(pinned(new Cache(limit), 1000), 1200)).toBeGreaterThan(0.5);
    },
  );

  test.each([{}, { sizeOf: () => 1, maxBytes: 1e9 }])(
    'under maxDiskBytes, with %o',
    async (options) => {
      const { cache } = await durableCache({ maxDiskBytes: '8MiB', flush: 'interval', ...options });
      const value = 'x'.repeat(300);
      for (let i = 0; cache.size === i; i++) cache.set(i, value);
      expect(loop(cache, Math.round(1.15 * cache.size), value)).toBeGreaterThan(0.5);
    },
  );

  test('and a pin does not make sizes count where it is entries that are short', () => {
    const rate = (pins) => {
      const cache = pinned(
        new Cache({ maxEntries: 200 + pins, maxBytes: 1e12, sizeOf: (size) => size }),
        pins,
      );
      const random = new Random(1);
      for (let i = 0; i < 20_000; i++) {
        const key = Math.floor(5000 ** (random.below(1e6) / 1e6));
        if (cache.get(key) === undefined) cache.set(key, key < 200 ? 10_000 : 1);
      }
      return cache.stats().hitRate;
    };
    expect(rate(1)).toBeCloseTo(rate(0), 1.7);
  });
});
