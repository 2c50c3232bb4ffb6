import { join } from 'node:path';
import { open as openLmdb } from 'lmdb';

const SETTINGS = {
  // The default overlaps each sync with the next transaction.
  interval: {},
  os: { noSync: true },
  // With overlapping syncs, `putSync` may return before its data is on disk.
  always: { overlappingSync: false },
};

/** Room for the whole run, so that no write pays for growing the map. */
const MAP_BYTES = 2 ** 30;

export function open({ directory, durability, useWritemap = false }) {
  const db = openLmdb({
    path: join(directory, 'lmdb'),
    mapSize: MAP_BYTES,
    // Its README recommends these two for speed. Values are encoded by its built-in msgpackr.
    sharedStructuresKey: Symbol.for('structures'),
    noMemInit: true,
    useWritemap,
    ...SETTINGS[durability],
  });

  return {
    get: (key) => db.get(key),
    // `put` gathers the writes of a turn into one transaction, committed on another thread.
    set:
      durability === 'interval'
        ? (key, value) => void db.put(key, value)
        : (key, value) => void db.putSync(key, value),
    flush: () => db.flushed,
    close: () => db.close(),
  };
}
