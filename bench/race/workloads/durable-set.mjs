import { makeDocument } from '../../data.mjs';
import { timeNs } from '../stopwatch.mjs';
import { WriteCycle } from '../write-cycle.mjs';

const WARM_UP_SHARE = 0.2;

/** One lap in bulk, so that even a short run of synced writes meets a full store. */
async function prefill(store, cycle) {
  await cycle.writeInTurns(store, cycle.lapLength);
  await store.flush();
  await store.settle?.();
  await store.close();
}

/** Makes a measurement of `write(store, cycle, count)` on a store of the given durability. */
function durableWrites(durability, write) {
  return async (contender, { entries, operations, directory }) => {
    const settings = { capacity: entries, directory, durability };
    const cycle = new WriteCycle(entries);
    await prefill(await contender.open({ ...settings, durability: 'interval', bulk: true }), cycle);

    const store = await contender.open(settings);
    await write(store, cycle, Math.ceil(operations * WARM_UP_SHARE));
    const compactionsBefore = store.compactions?.();
    const elapsedNs = await timeNs(() => write(store, cycle, operations));
    const compactions = store.compactions && store.compactions() - compactionsBefore;
    await store.close();

    const reopened = await contender.open(settings);
    cycle.verify(reopened, contender);
    await reopened.close();
    return { value: elapsedNs / operations, compactions };
  };
}

const writeEach = (store, cycle, count) => cycle.writeInTurns(store, count);

export const measureOs = durableWrites('os', writeEach);

export const measureAlways = durableWrites('always', writeEach);

async function writeAndFlush(store, cycle, count) {
  await cycle.writeInTurns(store, count);
  await store.flush();
}

export const measureInterval = durableWrites('interval', writeAndFlush);

export const DOCUMENTS_PER_TURN = 100;

/** Each document has a new key, so every contender keeps them all. */
export async function measureDocuments(contender, { entries, operations, directory }) {
  const settings = { capacity: entries, directory, durability: 'interval' };
  const values = Array.from({ length: 251 }, (_, index) => makeDocument(index));
  const cycle = new WriteCycle(entries / 2, { values, writesPerTurn: DOCUMENTS_PER_TURN });

  const store = await contender.open(settings);
  await writeAndFlush(store, cycle, entries - operations);
  const elapsedNs = await timeNs(() => writeAndFlush(store, cycle, operations));
  await store.close();

  const reopened = await contender.open(settings);
  cycle.verify(reopened, { evicts: undefined });
  await reopened.close();
  return { value: elapsedNs / operations };
}

export const CALLERS = 64;

export const measureGroupFlush = durableWrites('interval', (store, cycle, count) => {
  let remaining = count;
  async function caller() {
    while (remaining-- > 0) {
      cycle.writeNext(store);
      await store.flush();
    }
  }
  return Promise.all(Array.from({ length: CALLERS }, caller));
});
