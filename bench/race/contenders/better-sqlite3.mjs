import { join } from 'node:path';
import Database from 'better-sqlite3';
import { packr } from '../packr.mjs';

/** The addon loads with the first database. Trying that lets a missing build count as a skip. */
export const probe = () => new Database(':memory:').close();

/** Holds the whole table, as the other contenders' memory does. */
const PAGE_CACHE_KIB = 128 * 1024;

/** A checkpoint syncs, and the default of 1,000 pages would force one after nearly every batch. */
const UNSYNCED_CHECKPOINT_PAGES = 16_000;

function connect(directory, durability) {
  const db = new Database(join(directory, 'cache.sqlite'));
  // One process owns the file, as with ours, which saves taking a lock per transaction.
  db.pragma('locking_mode = EXCLUSIVE');
  db.pragma('journal_mode = WAL');
  db.pragma(`cache_size = -${PAGE_CACHE_KIB}`);
  if (durability === 'always') {
    db.pragma('synchronous = FULL');
  } else {
    db.pragma('synchronous = NORMAL');
    db.pragma(`wal_autocheckpoint = ${UNSYNCED_CHECKPOINT_PAGES}`);
  }
  // With row ids, rows lie in the order of arrival, so a batch dirties few pages.
  db.exec('CREATE TABLE IF NOT EXISTS cache (key TEXT PRIMARY KEY, value BLOB)');
  return db;
}

export function open({ directory, durability }) {
  const db = connect(directory, durability);
  const select = db.prepare('SELECT value FROM cache WHERE key = ?').pluck();
  const upsert = db.prepare(
    'INSERT INTO cache VALUES (?, ?) ON CONFLICT (key) DO UPDATE SET value = excluded.value',
  );
  const begin = db.prepare('BEGIN');
  const commit = db.prepare('COMMIT');
  let inTransaction = false;

  function endTurn() {
    if (inTransaction) commit.run();
    inTransaction = false;
  }

  return {
    get(key) {
      const bytes = select.get(key);
      return bytes && packr.unpack(bytes);
    },
    set(key, value) {
      if (durability === 'interval' && !inTransaction) {
        begin.run();
        inTransaction = true;
      }
      upsert.run(key, packr.pack(value));
    },
    endTurn,
    flush() {
      endTurn();
      // Under NORMAL only a checkpoint syncs.
      db.pragma('wal_checkpoint(FULL)');
    },
    close: () => db.close(),
  };
}
