import { mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { deserialize, serialize } from 'node:v8';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { THRESHOLDS } from '../../src/cache/options/settings.ts';
import { Cache } from '../../src/index.ts';
import { BUILT_IN_POLICIES } from '../../src/policies/built-in.ts';
import { captureWarnings, FLUSH_MODES } from '../support/cache.ts';
import { temporaryDirectory } from '../support/directory.ts';
import { checkInvariants } from '../support/invariants.ts';
import { busyPolicy, definedLru } from '../support/policies.ts';
import { setPolicy } from '../support/set-policy.ts';
import { Model } from '../model/model.ts';
import { Openers } from '../model/openers.ts';
import { lowThresholds } from '../simulator/options.ts';
import { Random } from '../simulator/random.ts';
import { operations, plainOperations } from '../model/operations.ts';
import { inTurn, volume } from '../support/volume.ts';

/** Half the runs use no feature, since the first use of each adds an index that every write then passes. */
const scripts = fc.oneof(operations, plainOperations);

const numRuns = Number(process.env.MODEL_RUNS ?? volume(1, 20));
const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 3 });

const limits = {
  ttl: fc.option(fc.constant(60), { nil: undefined, freq: 2 }),
  timestamps: fc.boolean(),
  maxEntries: maybe(fc.integer({ min: 1, max: 10 })),
  maxBytes: maybe(fc.integer({ min: 200, max: 20_000 })),
};
const memoryOptions = fc.record(limits);
const logOptions = fc.record({
  ...limits,
  persistReads: fc.boolean(),
  maxResidentBytes: maybe(fc.nat(5000)),
  compaction: fc.constantFrom(false, { minBytes: 0 }, { minBytes: 5000, growth: 1.2 }),
});

async function run({ inMemory = false, ...options }, steps, reopen) {
  const model = new Model({ ...options, inMemory });
  const open = (previous?) => reopen(previous, { ...options, ...model.limits, clock: model.clock });
  const compactions = [];
  let cache = await open();
  try {
    for (const step of steps) {
      const [name] = step;
      if (name === 'flush' || name === 'compact') await cache[name]();
      else if (name === 'startCompaction') compactions.push(cache.compact());
      else if (name === 'yield') await setImmediate();
      else if (name === 'reopen') cache = await open(cache);
      else if (name === 'advance') model.advance(step[1]);
      else model.apply(cache, step);
      // Looking would drop the expired entries, which the next operation should meet.
      if (name !== 'advance') model.compare(cache);
      checkInvariants(cache);
    }
    model.compare((cache = await open(cache)));
    await Promise.all(compactions);
  } finally {
    await cache.close();
  }
}

const v8Codec = {
  name: 'v8',
  encode: serialize,
  decode: (bytes) => deserialize(Buffer.from(bytes)),
};

/** What each of several openers chooses for itself. */
const ownOptions = fc.record({
  flush: fc.constantFrom(...FLUSH_MODES),
  persistReads: fc.boolean(),
  maxResidentBytes: maybe(fc.nat(5000)),
  compaction: fc.constantFrom(false, { minBytes: 0 }, { minBytes: 5000, growth: 1.2 }),
});
const commonOptions = fc.record({ ...limits, codec: fc.constantFrom(undefined, v8Codec) });

async function runShared(openers, model, steps, random) {
  const compactions = [];
  for (const step of steps) {
    const [name] = step;
    let cache = openers.pick();
    if (name === 'flush' || name === 'compact') await cache[name]();
    else if (name === 'startCompaction') compactions.push(cache.compact());
    else if (name === 'yield') await setImmediate();
    else if (name === 'reopen') cache = await openers.reopen(cache);
    // The others hear late of a use that barely moves a deadline.
    else if (name === 'advance') model.advance(Math.max(step[1], 10));
    else model.apply(cache, step);
    // An opener that is not looked at falls behind, at times by more than one compaction.
    if (name !== 'advance' && random.chance(0.5)) model.compare(cache);
    if (name !== 'advance' && random.chance(0.1)) openers.assertSameOrder();
    checkInvariants(cache);
  }
  await Promise.all(compactions);
  openers.assertSameOrder();
  for (const cache of openers.all) {
    model.compare(cache);
    checkInvariants(cache);
  }
}

const OWN_POLICIES = {
  custom: setPolicy,
  'defined LRU': () => definedLru,
  'defined, with every structure': () => busyPolicy,
};
const NAMES = Object.keys({ ...BUILT_IN_POLICIES, ...OWN_POLICIES });

describe.each(NAMES)('policy %s', (name) => {
  const withPolicy = (options) => ({ ...options, policy: OWN_POLICIES[name]?.() ?? name });

  test('behaves as the model in memory', async () => {
    const property = fc.asyncProperty(memoryOptions, scripts, (options, steps) =>
      run(
        { ...options, policy: name, inMemory: true },
        steps,
        (cache, now) => cache ?? new Cache(withPolicy(now)),
      ),
    );
    await fc.assert(property, { numRuns: volume(3, 5) * numRuns });
  });

  test.each(inTurn(FLUSH_MODES, NAMES.indexOf(name)))(
    'behaves as the model with flush %s',
    async (flush) => {
      const root = temporaryDirectory();
      const warnings = captureWarnings();
      const property = fc.asyncProperty(logOptions, scripts, (options, steps) => {
        const directory = mkdtempSync(join(root, 'run-'));
        return run({ ...options, policy: name }, steps, async (previous, now) => {
          await previous?.close();
          return Cache.open(directory, withPolicy({ ...now, flush, onDamage: 'throw' }));
        });
      });
      await fc.assert(property, { numRuns });
      expect(warnings).toEqual([]);
    },
  );

  test('behaves as the model with three openers', async () => {
    const root = temporaryDirectory();
    const warnings = captureWarnings();
    const inputs = [commonOptions, fc.tuple(ownOptions, ownOptions, ownOptions), scripts, fc.nat()];
    const property = fc.asyncProperty(...inputs, async (common, own, steps, seed) => {
      const random = new Random(seed);
      const model = new Model({ ...common, policy: name });
      const openers = new Openers(mkdtempSync(join(root, 'run-')), random, (number) => ({
        ...withPolicy({ ...common, ...own[number], ...model.limits }),
        clock: model.clock,
        [THRESHOLDS]: lowThresholds(random),
      }));
      try {
        for (const number of own.keys()) await openers.open(number);
        await runShared(openers, model, steps, random);
      } finally {
        await openers.close();
      }
    });
    await fc.assert(property, { numRuns });
    expect(warnings).toEqual([]);
  });
});
