import { timeNs } from '../stopwatch.mjs';
import { WriteCycle } from '../write-cycle.mjs';

const WARM_UP_LAPS = 3;

export async function measureMemorySet(contender, { entries, operations }) {
  const cycle = new WriteCycle(entries);
  const store = await contender.open({ capacity: entries });
  for (let lap = 0; lap < WARM_UP_LAPS; lap++) cycle.writeAtOnce(store, cycle.lapLength);

  const elapsedNs = await timeNs(() => cycle.writeAtOnce(store, operations));

  cycle.verify(store, contender);
  return { value: elapsedNs / operations };
}
