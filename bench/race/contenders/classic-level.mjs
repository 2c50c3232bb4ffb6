import { ClassicLevel } from 'classic-level';
import { packr } from '../packr.mjs';
import { shareFlushes } from '../share-flushes.mjs';

/** Eight times the default, which its README suggests raising for heavy writing. */
const WRITE_BUFFER_BYTES = 32 * 2 ** 20;

/** One batch per turn, filled while the thread pool writes the one before. */
function batchedWrites(db) {
  let batch = db.batch();
  let writing;

  async function writeBatch(options) {
    const full = batch;
    batch = db.batch();
    // Two batches in the pool at once could land out of order.
    await writing;
    writing = full.write(options);
  }

  return {
    set: (key, value) => void batch.put(key, packr.pack(value)),
    endTurn: () => writeBatch(),
    flush: shareFlushes(async () => {
      // There is no call that only syncs, and an empty batch is skipped.
      if (batch.length === 0) batch.del('absent');
      await writeBatch({ sync: true });
      await writing;
    }),
  };
}

function singleWrites(db, sync) {
  // Without options, `put` takes a faster path.
  const options = sync ? { sync } : undefined;
  return { set: (key, value) => db.put(key, packr.pack(value), options) };
}

/** Each caller makes its own synced `put`, and LevelDB merges those that meet in the thread pool. */
function concurrentWrites(db) {
  const { set } = singleWrites(db, true);
  let written;
  return {
    set: (key, value) => void (written = set(key, value)),
    // Every caller flushes straight after its `set`, so the latest write is its own.
    flush: () => written,
  };
}

function chooseWrites(db, { durability, bulk, putPerCaller }) {
  if (putPerCaller && !bulk) return concurrentWrites(db);
  return durability === 'interval' ? batchedWrites(db) : singleWrites(db, durability === 'always');
}

export async function open({ directory, ...settings }) {
  const db = new ClassicLevel(directory, {
    valueEncoding: 'buffer',
    writeBufferSize: WRITE_BUFFER_BYTES,
  });
  await db.open();

  return {
    ...chooseWrites(db, settings),
    get(key) {
      const bytes = db.getSync(key);
      return bytes && packr.unpack(bytes);
    },
    settle: () => db.compactRange('\u0000', '\uffff'),
    close: () => db.close(),
  };
}
