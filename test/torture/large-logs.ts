// Caches of thousands of entries, whose columns have many pages and are only partly read, through
// growth, shrinking, kills and lost pages. The scenarios of the simulator are too small for that.

import assert from 'node:assert/strict';
import { setImmediate } from 'node:timers/promises';
import { THRESHOLDS } from '../../src/cache/options/settings.ts';
import { replayingAll } from '../simulator/fingerprint.ts';
import { isolated } from '../simulator/isolation.ts';
import { Machine } from '../simulator/machine.ts';
import { randomPolicy } from '../simulator/options.ts';
import { Random } from '../simulator/random.ts';
import { failure } from './failure.ts';
import { inOneSegment, mutateShortcut } from './mutate.ts';
import { SteadyDisk } from './steady-disk.ts';
import { Tally } from './tally.ts';

const KEYS = 4000;
const RUNS = 6;

/** Lives through `count` directories, from `seed` on. */
export async function churnLargeLogs({ seed, count }) {
  const tally = new Tally();
  for (const end = seed + count; seed < end; seed++) {
    await new Life(new Random(seed).fork(), tally).run().catch((error) => {
      throw failure('large', seed, error);
    });
    await setImmediate();
  }
  return tally;
}

const describe = (key, { value, expiresAt, tags }) => `${key} ${value} ${expiresAt} ${tags}`;
const contentsOf = (cache) => Array.from(cache.keys(), (key) => describe(key, cache.inspect(key)));
const hottest = (cache) => [...cache.keys({ order: 'hottest' })];

class Life {
  #random;
  #tally;
  #options;
  #model = new Map();
  #now = 0;
  #log;
  #hasDamage = false;
  #surprise;

  constructor(random, tally) {
    this.#random = random;
    this.#tally = tally;
    const policy = randomPolicy(random);
    this.#options = {
      policy,
      maxEntries: policy !== 'none' && random.chance(0.5) ? KEYS / 2 : undefined,
      flush: 'os',
      expiry: 'lazy',
      clock: () => this.#now,
      persistReads: random.chance(0.5),
      compaction: random.pick([false, { minBytes: 0 }]),
      [THRESHOLDS]: {
        checkedBytes: random.pick([0, 0, Infinity]),
        busyRecords: random.pick([200, 2000]),
        pageBytesPerRecord: Infinity,
        restingRecords: random.pick([1, 1024]),
        pagesPerStep: 1,
        inlinePages: random.pick([0, 2, 16]),
        packedSlots: 256,
        segmentBytes: random.pick([20_000, 2 ** 20]),
      },
    };
  }

  run() {
    return isolated(this.#random.fork(), this.#note, async () => {
      for (let run = 0; run < RUNS; run++) await this.#runOnce();
    });
  }

  #note = (error) => {
    if (!this.#hasDamage || error.code !== 'ERR_CACHE_DAMAGED') this.#surprise ??= error;
  };

  async #using(options, use) {
    const machine = new Machine(new SteadyDisk(this.#log), this.#random);
    const cache = await machine.open(options);
    try {
      await use(cache.on('error', this.#note), machine);
    } finally {
      await machine.close(cache);
    }
    assert.ifError(this.#surprise);
    return machine.disk.log;
  }

  async #runOnce() {
    const random = this.#random;
    const isKilled = random.chance(0.5);
    let killed;
    let ranking;
    const closed = await this.#using(this.#options, async (cache, machine) => {
      for (let left = random.between(1, 12); left > 0; left--) {
        this.#act(cache);
        for (let turns = random.below(12); turns > 0; turns--) await machine.timers.turn(1);
      }
      await machine.timers.endTurn();
      killed = machine.disk.log;
      // Only now, since looking at all of it reads every page.
      for (const key of this.#model.keys()) this.#noteEviction(cache, key);
      this.#assertHolds(cache);
      ranking = hottest(cache);
    });
    this.#log = isKilled ? killed : closed;
    this.#tally.add('runs', isKilled ? 'killed' : 'closed');

    await this.#using({ ...this.#options, readOnly: true }, (view) => {
      this.#assertHolds(view);
      const isExact = !this.#hasDamage && (!isKilled || this.#options.persistReads);
      if (isExact) assert.deepEqual(hottest(view), ranking, 'The policy has another order.');
    });
    await this.#using(replayingAll(), (view) => this.#assertHolds(view));
    const mutated =
      !isKilled &&
      !this.#hasDamage &&
      random.chance(0.4) &&
      inOneSegment(mutateShortcut, closed, random);
    if (!mutated) return;
    [this.#log, this.#hasDamage] = [mutated.log, true];
    this.#tally.add('damage that cost no entry', mutated.target);
  }

  #act(cache) {
    const random = this.#random;
    const from = random.below(KEYS);
    const keys = (count) => Array.from({ length: count }, (_, i) => `k${(from + 7 * i) % KEYS}`);
    const few = keys(random.pick([1, 5, 200]));
    const actions = [
      { weight: 6, act: () => few.forEach((key) => this.#set(cache, key)) },
      { weight: 4, act: () => keys(random.below(KEYS)).forEach((key) => this.#set(cache, key)) },
      { weight: 4, act: () => few.forEach((key) => this.#get(cache, key)) },
      { weight: 3, act: () => this.#delete(cache, few) },
      { weight: 2, act: () => this.#delete(cache, keys(KEYS - random.pick([10, 500]))) },
      { weight: 2, act: () => this.#advance(cache) },
      { weight: 2, act: () => void cache.compact().catch((error) => (this.#surprise ??= error)) },
    ];
    random.weighted(actions).act();
  }

  #set(cache, key) {
    const random = this.#random;
    const expiresAt = random.chance(0.3) ? this.#now + random.between(1, 50) : undefined;
    const tags = random.chance(0.2) ? ['tag'] : [];
    const value = `v${random.below(1e6)}`;
    this.#noteEviction(cache, key);
    cache.set(key, value, { expiresAt, tags });
    this.#model.set(key, { value, expiresAt, tags });
  }

  #get(cache, key) {
    this.#noteEviction(cache, key);
    assert.equal(cache.get(key), this.#model.get(key)?.value);
  }

  #delete(cache, keys) {
    cache.deleteMany(keys);
    for (const key of keys) this.#model.delete(key);
  }

  #advance(cache) {
    this.#now += 10;
    cache.purgeExpired();
    for (const [key, { expiresAt }] of this.#model)
      if (expiresAt <= this.#now) this.#model.delete(key);
  }

  #noteEviction(cache, key) {
    if (this.#options.maxEntries && !cache.has(key)) this.#model.delete(key);
  }

  #assertHolds(cache) {
    assert.equal(cache.size, this.#model.size);
    assert.deepEqual(
      contentsOf(cache),
      Array.from(this.#model, ([key, entry]) => describe(key, entry)),
    );
  }
}
