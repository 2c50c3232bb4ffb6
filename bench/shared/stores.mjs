// The contenders, each set up for many processes, with writes that outlast a kill and are not synced.
import { join } from 'node:path';

/** The contender that the ratios are of. */
export const SUBJECT = 'aof-cache';

/** Each opens the store in `directory`. `fill` stores many entries at once, and is not timed. */
export const STORES = {
  async [SUBJECT](directory) {
    const { Cache } = await import('../../dist/index.mjs');
    // The README's line.
    const cache = Cache.openSync(directory, { shared: true, maxDiskBytes: '1GB', ttl: '1h' });
    return {
      get: (key) => cache.get(key),
      set: (key, value) => void cache.set(key, value),
      fill: (entries) => cache.setMany(entries).flush(),
      close: () => cache.close(),
    };
  },

  async lmdb(directory) {
    const { open } = await import('lmdb');
    const db = open({
      path: join(directory, 'lmdb'),
      mapSize: 2 ** 30,
      sharedStructuresKey: Symbol.for('structures'),
      noMemInit: true,
      noSync: true,
    });
    return {
      get: (key) => db.get(key),
      set: (key, value) => void db.putSync(key, value),
      fill: (entries) => db.transactionSync(() => entries.forEach((entry) => db.putSync(...entry))),
      close: () => db.close(),
    };
  },

  async 'better-sqlite3'(directory) {
    const { default: Database } = await import('better-sqlite3');
    const { packr } = await import('../race/packr.mjs');
    const db = new Database(join(directory, 'cache.sqlite'), { timeout: 60_000 });
    for (const pragma of ['journal_mode = WAL', 'synchronous = NORMAL', 'cache_size = -131072']) {
      db.pragma(pragma);
    }
    db.exec('CREATE TABLE IF NOT EXISTS cache (key TEXT PRIMARY KEY, value BLOB)');
    const select = db.prepare('SELECT value FROM cache WHERE key = ?').pluck();
    const upsert = db.prepare(
      'INSERT INTO cache VALUES (?, ?) ON CONFLICT (key) DO UPDATE SET value = excluded.value',
    );
    const set = (key, value) => void upsert.run(key, packr.pack(value));
    return {
      get(key) {
        const bytes = select.get(key);
        return bytes && packr.unpack(bytes);
      },
      set,
      fill: db.transaction((entries) => entries.forEach((entry) => set(...entry))),
      close: () => db.close(),
    };
  },
};
