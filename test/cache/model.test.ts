import { mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Cache } from '../../src/index.ts';
import { BUILT_IN_POLICIES } from '../../src/policies/built-in.ts';
import { captureWarnings, FLUSH_MODES } from '../support/cache.ts';
import { temporaryDirectory } from '../support/directory.ts';
import { checkInvariants } from '../support/invariants.ts';
import { setPolicy } from '../support/set-policy.ts';
import { Model } from '../model/model.ts';
import { operations, plainOperations } from '../model/operations.ts';
import { volume } from '../support/volume.ts';

/** Half the runs use no feature, since the first use of each adds an index that every write then passes. */
const scripts = fc.oneof(operations, plainOperations);

const numRuns = Number(process.env.MODEL_RUNS ?? volume(2, 20));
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

describe.each([...Object.keys(BUILT_IN_POLICIES), 'custom'])('policy %s', (name) => {
  const withPolicy = (options) => ({ ...options, policy: name === 'custom' ? setPolicy() : name });

  test('behaves as the model in memory', async () => {
    const property = fc.asyncProperty(memoryOptions, scripts, (options, steps) =>
      run(
        { ...options, policy: name, inMemory: true },
        steps,
        (cache, now) => cache ?? new Cache(withPolicy(now)),
      ),
    );
    await fc.assert(property, { numRuns: 5 * numRuns });
  });

  test.each(FLUSH_MODES)('behaves as the model with flush %s', async (flush) => {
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
  });
});
