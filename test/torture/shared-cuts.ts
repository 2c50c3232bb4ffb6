import { setImmediate } from 'node:timers/promises';
import { SharedScenario } from '../simulator/shared/scenario.ts';
import { failure } from './failure.ts';
import { Tally } from './tally.ts';

/**
 * Runs one scenario of several openers for each seed from `seed` on, until `count` power cuts have
 * been checked, or sooner if the tally `isEnough`. With an even seed the disk also fails.
 */
export async function cutSharedPower({ seed, count, steps, isEnough = () => false }) {
  const tally = new Tally();
  for (; tally.total('cuts by phase') < count && !isEnough(tally); seed++) {
    await new SharedScenario(seed, seed % 2 === 0, tally).run(steps).catch((error) => {
      throw failure('shared-cuts', seed, error);
    });
    // A scenario never lets the real event loop turn.
    await setImmediate();
  }
  return tally;
}
