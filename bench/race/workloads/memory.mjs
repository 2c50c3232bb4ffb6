import { liveBytes } from '../../heap.mjs';
import { WriteCycle } from '../write-cycle.mjs';

/** A cache in service has evicted for a while: its table has tombstones and its policy a history. */
const LAPS = 3;

const WARM_UP_ENTRIES = 5000;

async function fill(contender, capacity, cycle) {
  const store = await contender.open({ capacity });
  cycle.writeAtOnce(store, LAPS * cycle.lapLength);
  return store;
}

export async function measureMemory(contender, { entries }) {
  // Keys, values and compiled code all exist before the first reading, so none of them counts.
  const cycle = new WriteCycle(entries);
  const warmUpCycle = new WriteCycle(WARM_UP_ENTRIES);
  const warmUpStore = await fill(contender, WARM_UP_ENTRIES, warmUpCycle);

  const bytesBefore = await liveBytes();
  const store = await fill(contender, entries, cycle);
  const bytes = (await liveBytes()) - bytesBefore;

  // Using both stores here also keeps them alive through the readings.
  warmUpCycle.verify(warmUpStore, contender);
  cycle.verify(store, contender);
  return { value: bytes / entries };
}
