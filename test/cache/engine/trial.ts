// One operation on a seeded cache, with one of its steps made to throw, held against the model.

import assert from 'node:assert/strict';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { keyBytes } from '../../../src/aof/format/key-encoding.ts';
import { PARTS } from '../../../src/cache/engine/store.ts';
import { messagePack } from '../../../src/codec/message-pack.ts';
import { Cache } from '../../../src/index.ts';
import { BUILT_IN_POLICIES } from '../../../src/policies/built-in.ts';
import { Model } from '../../model/model.ts';
import { Random } from '../../simulator/random.ts';
import { faultyDisk } from '../../support/faulty-disk.ts';
import { checkInvariants } from '../../support/invariants.ts';
import { segmentsOf } from '../../support/log-bytes.ts';
import { setPolicy } from '../../support/set-policy.ts';
import { nearStackEnd, Tripwire } from '../../support/tripwire.ts';
import { volume } from '../../support/volume.ts';

/** The arrays by slot start out this long, so that one more entry makes them all grow. */
const ENTRIES = 16;
const DISK_CALLS = ['size', 'read', 'write', 'truncate', 'isAt', 'open', 'rename', 'remove'];
const SYNCS = ['sync', 'syncAsync', 'syncDirectory', 'syncDirectoryAsync'];

const large = (letter) => letter.repeat(30_000);
const timed = { ttl: 500, idle: 300, tags: ['new'] };

/**
 * `stores`: a throw must mean that nothing was stored. `waits`: it is done in the background.
 * `replaces`: the cache is full, and nothing watches or lists its entries.
 */
const KINDS = {
  insert: { stores: true, call: (c) => c.set('new', 1) },
  'timed insert': { stores: true, call: (c) => c.set(Buffer.of(1), { a: [1] }, timed) },
  'insert in the place of a victim': {
    stores: true,
    replaces: true,
    call: (c) => c.set('new', 1, timed),
  },
  'large overwrite': { stores: true, call: (c) => c.set('k3', large('x'), timed) },
  'getter and ttl function': {
    stores: true,
    call(c, { around }) {
      const value = Object.defineProperty({}, 'a', {
        get: around('getter', () => 1),
        enumerable: true,
      });
      return c instanceof Model
        ? c.set('new', { a: 1 }, { ttl: 70 })
        : c.set('new', value, { ttl: around('ttl', () => 70) });
    },
  },
  batch: {
    stores: true,
    call: (c) => c.setMany(Object.entries({ k2: large('x'), new: large('y'), newer: 1 }), timed),
  },
  update: {
    stores: true,
    call: (c, { around }) =>
      c.update(
        'k4',
        around('change', () => 'changed'),
      ),
  },
  increment: { stores: true, call: (c) => c.increment('count', 2) },
  expire: { stores: true, call: (c) => c.expire('k5', 400) },
  get: { call: (c) => c.get('k6') },
  'get of an expired entry': { call: (c) => c.get('k1') },
  delete: { call: (c) => c.delete('k7') },
  take: { call: (c) => c.take('k8') },
  deleteMany: { call: (c) => c.deleteMany(['k0', 'k1', 'k9', 'absent', 'k10']) },
  deleteWhere: { call: (c) => c.deleteWhere({ prefix: 'k1' }) },
  clear: { call: (c) => c.clear() },
  purge: { call: (c) => c.purgeExpired?.() },
  configure: { stores: true, call: (c) => c.configure({ maxEntries: 9 }) },
  fetch: { waits: true, call: (c) => c.fetch?.('new', () => 1) ?? c.set('new', 1) },
  flush: { waits: true, call: (c) => c.flush?.() },
  compact: { waits: true, call: (c) => c.compact?.() },
  close: { waits: true, needsLog: true, call: (c) => c.close?.() },
};

/** The names of the kinds of operation. Only those that do not wait can run out of stack. */
export const operationKinds = (how) =>
  Object.keys(KINDS).filter((name) => how === 'steps' || !KINDS[name].waits);

/** A short run thins out the depths of the stack, and the later steps, of which a checkpoint has hundreds. */
function strideAt(at, how) {
  if (how === 'stack') return volume(6 + Math.floor(at / 3), 1 + Math.floor(at / 40));
  return volume(1 + Math.floor(at / 5), 1);
}

/** Fails each step of one kind of operation in turn. Returns what the failed steps were. */
export async function failEachStep(kind, seed, how: 'steps' | 'stack') {
  const failed = [];
  for (let at = 0; ; at += strideAt(at, how)) {
    const trial = new Trial(KINDS[kind], seed);
    try {
      const step = await trial.run(how, at);
      if (step === undefined) return failed;
      failed.push(step);
    } catch (error) {
      error.message = `${kind}, seed ${seed}, ${how} ${at} (${trial.step}): ${error.message}`;
      throw error;
    } finally {
      await trial.dispose();
    }
  }
}

class Trial {
  #kind;
  #wire = new Tripwire();
  #random;
  #settings;
  #model;
  #cache;
  #policy;
  #directory;
  #overflowed = false;

  constructor(kind, seed) {
    const random = (this.#random = new Random(seed).fork());
    this.#kind = kind;
    // Every fourth seed is without files, and the seeds go through the modes and the policies.
    const policies = [
      'custom',
      ...Object.keys(BUILT_IN_POLICIES).filter((name) => name !== 'none'),
    ];
    this.#settings = {
      flush: [kind.needsLog ? 'os' : undefined, 'os', 'always', 'interval'][seed % 4],
      policy: policies[(seed - 1) % policies.length],
      maxEntries: random.pick([Infinity, ENTRIES - 1, ENTRIES - 1]),
      hasCallbacks: seed % 2 === 1 || random.chance(0.5),
      persistReads: random.chance(0.5),
      maxResidentBytes: random.pick([0, 200, Infinity]),
      compaction: random.pick([false, { minBytes: 0, growth: 1.01 }]),
      ...(kind.replaces && { maxEntries: ENTRIES - 1, hasCallbacks: false }),
    };
  }

  get step() {
    return this.#overflowed ? 'stack' : this.#wire.tripped;
  }

  async run(how, at) {
    await this.#fill();
    const [cache, model] = [this.#cache, this.#model];
    const before = { entries: structuredClone(model.entries), evictions: this.#evictions };
    const outcome = how === 'steps' ? await this.#trip(at) : this.#overflow(at);
    if (this.#kind.needsLog) this.#cache = await this.#open(this.#directory);
    else this.#follow(outcome, before);
    this.#compare(this.#cache);
    if (this.#policy && this.#cache === cache) {
      // Asking for the ranking has given the policy its chance to hear of a removal again.
      assert.deepEqual(this.#policy.keys, new Set(cache[PARTS].entries.listings.all()));
    }
    await this.#goOn();
    return this.step;
  }

  async dispose() {
    await this.#cache?.close().catch(() => {});
    if (this.#directory) rmSync(this.#directory, { recursive: true });
  }

  get #evictions() {
    return this.#cache[PARTS].counters.evictions;
  }

  async #fill() {
    const { flush, maxEntries, policy, hasCallbacks } = this.#settings;
    this.#model = new Model({ maxEntries, policy, inMemory: !flush && !hasCallbacks });
    this.#directory = flush && mkdtempSync(join(tmpdir(), 'aof-cache-'));
    this.#cache = await this.#open(this.#directory);
    const hasDetails = this.#random.chance(0.7);
    for (let i = 0; i < ENTRIES; i++) {
      const details = { ttl: i < 2 ? 10 : 1000, idle: 900, tags: i % 2 ? ['odd'] : [] };
      const value = `value ${i} `.repeat(this.#random.between(1, 9));
      this.#model.apply(this.#cache, ['set', `k${i}`, value, hasDetails ? details : undefined]);
    }
    if (this.#random.chance(0.5) && !this.#kind.replaces) this.#cache.list({ limit: 1 });
    if (this.#random.chance(0.5) || this.#kind.needsLog) await this.#cache.flush();
    if (!this.#kind.replaces) this.#model.advance(20);
  }

  async #open(directory) {
    const { around } = this.#wire;
    const { flush, policy, hasCallbacks, persistReads, maxResidentBytes, compaction } =
      this.#settings;
    const options = { ...this.#model.limits, policy, expiry: 'lazy', clock: this.#model.clock };
    if (policy === 'custom') {
      const real = (this.#policy = setPolicy({ ranking: () => real.keys }));
      const methods = ['onGet', 'onSet', 'onDelete', 'evict'];
      options.policy = { ranking: real.ranking };
      for (const name of methods) options.policy[name] = around('policy', real[name]);
    }
    if (hasCallbacks) {
      const sizeOf = (value, key) => keyBytes(key) + messagePack.encode(value).length;
      options.sizeOf = around('sizeOf', sizeOf);
      options.clock = around('clock', options.clock);
      options.beforeExpire = around('beforeExpire', () => void cache.has('k0'));
    }
    const codec = {
      name: 'msgpack',
      encode: around('codec', messagePack.encode),
      decode: around('codec', messagePack.decode),
    };
    const files = {
      flush,
      persistReads,
      maxResidentBytes,
      compaction,
      onDamage: 'throw',
      flushInterval: Infinity,
    };
    const cache = directory
      ? await Cache.open(directory, {
          ...options,
          ...files,
          ...(hasCallbacks && { codec }),
          ...this.#disk(),
        })
      : new Cache(options);
    if (hasCallbacks)
      for (const name of ['set', 'remove', 'clear'])
        cache.on(
          name,
          around('listener', () => {}),
        );
    return cache.on('error', () => {});
  }

  /** Nothing here cuts the power, so a sync only has to be able to fail. */
  #disk() {
    const { faults, options } = faultyDisk();
    for (const name of DISK_CALLS)
      faults[name] = this.#wire.around(`disk ${name}`, (proceed) => proceed());
    for (const name of SYNCS) {
      const sync = this.#wire.around(`disk ${name}`, () => {});
      faults[name] = name.endsWith('Async') ? async () => sync() : sync;
    }
    return options;
  }

  async #trip(at) {
    const { call, waits } = this.#kind;
    this.#wire.arm(at, { isAlone: !waits });
    try {
      const result = call(this.#cache, this.#wire);
      return { result: waits ? await result : result };
    } catch (error) {
      if (this.#wire.tripped === undefined) throw error;
      return { error };
    } finally {
      this.#wire.disarm();
    }
  }

  #overflow(frames) {
    const note = () => (this.#overflowed = true);
    this.#cache.on('error', note);
    const outcome = nearStackEnd(frames, () => this.#kind.call(this.#cache, this.#wire));
    // A failure after the point of no return is reported once there is room for that.
    this.#cache.deleteMany([]);
    this.#cache.off('error', note);
    if ('error' in outcome) note();
    return outcome;
  }

  /** Brings the model to whichever state the outcome allows. */
  #follow(outcome, before) {
    const [cache, model] = [this.#cache, this.#model];
    const { call, stores, waits } = this.#kind;
    const threw = 'error' in outcome;
    // A failed read is a miss, and a loaded value that cannot be stored is returned all the same.
    const mayHaveSkipped =
      this.step !== undefined && (threw || waits || outcome.result === undefined);
    model.cache = cache;
    if (!(threw && stores)) {
      try {
        call(model, this.#wire);
        return model.compare(cache);
      } catch (error) {
        if (!mayHaveSkipped || stores) throw error;
        model.entries = before.entries;
      }
    }
    const evicted = [...model.entries].filter(([, { key }]) => !cache.has(key));
    assert.equal(evicted.length, this.#evictions - before.evictions);
    for (const [id] of evicted) model.entries.delete(id);
  }

  #compare(cache) {
    this.#model.compare(cache);
    checkInvariants(cache);
  }

  /** The cache takes further writes, and both a kill and a close leave all that it holds. */
  async #goOn() {
    // A failed sync is healed by the next flush.
    await this.#cache.flush().catch(() => this.#cache.flush());
    for (const key of ['later', 'k11', 'last']) this.#model.apply(this.#cache, ['set', key, key]);
    this.#compare(this.#cache);
    if (!this.#directory) return;
    await this.#cache.flush();
    const killed = segmentsOf(this.#directory).map((path) => [path, readFileSync(path)]);
    await this.#cache.close();
    this.#compare((this.#cache = await this.#open(this.#directory)));
    await this.#cache.close();
    for (const path of segmentsOf(this.#directory)) rmSync(path);
    for (const [path, bytes] of killed) writeFileSync(path, bytes);
    const values = (entries) =>
      new Map(Array.from(entries, ([key, value]) => [String(key), value]));
    const expected = [...this.#model.entries.values()].map(({ key, value }) => [key, value]);
    assert.deepEqual(values((this.#cache = await this.#open(this.#directory))), values(expected));
  }
}
