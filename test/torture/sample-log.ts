import { fingerprint } from '../simulator/fingerprint.ts';
import { Machine } from '../simulator/machine.ts';
import { LARGE_SET, OPERATIONS } from '../simulator/operations.ts';
import { randomOptions, randomPolicy } from '../simulator/options.ts';
import { SteadyDisk } from './steady-disk.ts';

/** Long values would draw most mutations away from the structure of the log. */
const SHORT_OPERATIONS = OPERATIONS.filter((operation) => operation !== LARGE_SET);

/** Gives the decoder every kind of structure to trip over. */
const NESTED_VALUE = {
  list: [1, -0, 2.5, 2n ** 70n, null, undefined, 'text', [[true]]],
  map: new Map([[{ a: 1 }, new Set([new Date(0), /x/g])]]),
  floats: Float64Array.of(1, 2),
};

/**
 * A log that random operations wrote, its options, and the `[key, fingerprint]` of every entry it
 * ever held, with their `blobs`. One that was closed comes with its last `state`. With `hasNestedValue` it also holds a value that has no fingerprint.
 */
export async function sampleLog(random, hasNestedValue) {
  const machine = new Machine(new SteadyDisk(), random);
  const options = { ...randomOptions(random, randomPolicy(random)), compaction: false };
  if (options.policy !== 'none') options.maxEntries = 8;
  const time = { now: 0 };
  const cache = await machine.open({ ...options, clock: () => time.now });
  const everHeld = new Set();
  const blobs = new Map();
  for (let left = random.between(3, 40); left > 0; left--) {
    random.weighted(SHORT_OPERATIONS).generate(random)(cache, time);
    for (const entry of Object.entries(fingerprint(cache))) everHeld.add(String(entry));
    for (const blob of machine.disk.blobs) blobs.set(...blob);
    if (random.chance(0.2)) await machine.timers.until(cache.flush());
    if (random.chance(0.2)) await machine.timers.turn(1);
    if (random.chance(0.04)) await machine.timers.until(cache.compact());
  }
  if (hasNestedValue) cache.set('nested', NESTED_VALUE);
  await machine.timers.endTurn();
  const unclosed = machine.disk.log;
  const state = hasNestedValue ? undefined : fingerprint(cache);
  await machine.close(cache);
  if (random.chance(0.3)) return { log: unclosed, blobs, everHeld, options };
  return { log: machine.disk.log, blobs, everHeld, options, state };
}
