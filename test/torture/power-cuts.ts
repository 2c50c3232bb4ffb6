import { setImmediate } from 'node:timers/promises';
import { Scenario } from '../simulator/scenario.ts';
import { failure } from './failure.ts';
import { Tally } from './tally.ts';

/**
 * Runs one scenario for each seed from `seed` on, until `count` power cuts have been checked, or
 * sooner if the tally `isEnough`. `steps` shortens the scenarios.
 */
export async function cutPower({ seed, count, steps, hasFaults = false, isEnough = () => false }) {
  const tally = new Tally();
  for (; tally.total('cuts by phase') < count; seed++) {
    await new Scenario(seed, hasFaults, tally).run(steps).catch((error) => {
      error.message += ` (${tally.total('cuts by phase')} cuts so far)`;
      throw failure(hasFaults ? 'faults' : 'cuts', seed, error);
    });
    if (isEnough(tally)) break;
    // A scenario never lets the real event loop turn.
    await setImmediate();
  }
  return tally;
}
