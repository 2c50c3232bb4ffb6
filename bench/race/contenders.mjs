/**
 * Who can enter a workload. Each `file` under contenders/ exports
 * `open({ capacity, directory, durability, ttl, ...options })`, which gives a store. `bulk` is set
 * for an untimed prefill.
 *
 * A `durability` says what a write has achieved once `set` is done:
 * - `'interval'`: it is queued, and goes to the operating system after `endTurn`;
 * - `'os'`: the operating system has it, so it survives a killed process;
 * - `'always'`: it is synced, so it survives a power cut.
 *
 * A `role` says how a result is used: a workload's subject is held to the target, against the best
 * `peer`. An `extra` and the `floor` are only shown. `evicts` says which keys may be gone when results are
 * verified: the `'oldest'`, `'any'`, or none if it is absent. For whole jobs, `store` names
 * its setup for many processes in ../shared/stores.mjs.
 *
 * @typedef {object} Store
 * @property {(key: string, value: object, index: number) => void | Promise<void>} set
 *   `index` numbers the writes. It spares the floors all bookkeeping; the others ignore it.
 * @property {(key: string, index: number) => object | undefined} get
 * @property {(key: string) => Promise<object>} [fetch] Calls `options.load` on a miss.
 * @property {(key: string, source: AsyncIterable<Buffer>) => Promise<void>} [setStream]
 * @property {(key: string) => AsyncIterable<Buffer>} [getStream]
 * @property {() => void | Promise<void>} [endTurn] Ends a batch, for stores that must be told.
 * @property {() => void | Promise<void>} [flush] Syncs every earlier write.
 * @property {() => void | Promise<void>} [settle] Finishes housekeeping that a prefill left behind.
 * @property {() => number} [compactions]
 * @property {() => void | Promise<void>} [close]
 */
export const contenders = {
  'aof-cache': { role: 'extra', file: 'aof-cache', options: { policy: 'lru' }, evicts: 'oldest' },
  'aof-cache-default': { role: 'extra', file: 'aof-cache', evicts: 'any' },
  'aof-cache-shared': { role: 'extra', file: 'aof-cache', store: 'aof-cache' },
  'aof-cache-defined': { role: 'extra', file: 'aof-cache-defined', evicts: 'oldest' },
  'lru-cache': { role: 'peer', file: 'lru-cache', evicts: 'oldest' },
  mnemonist: { role: 'peer', file: 'mnemonist', evicts: 'oldest' },
  lmdb: { role: 'peer', file: 'lmdb', store: 'lmdb' },
  // Often faster, but a stray write can corrupt the database, so it is not the usual configuration.
  'lmdb-writemap': { role: 'extra', file: 'lmdb', options: { useWritemap: true } },
  'classic-level': { role: 'peer', file: 'classic-level' },
  'classic-level-puts': { role: 'peer', file: 'classic-level', options: { putPerCaller: true } },
  'better-sqlite3': { role: 'peer', file: 'better-sqlite3', store: 'better-sqlite3' },
  cacache: { role: 'peer', file: 'cacache' },
  'bare-map': { role: 'floor', file: 'bare-map', evicts: 'oldest' },
  'bare-append': { role: 'floor', file: 'bare-append' },
};

/** Imports on demand, so that a process holds the code of one contender only. */
export async function loadContender(name) {
  const { file, options, ...traits } = contenders[name];
  const { open, probe } = await import(`./contenders/${file}.mjs`);
  return { ...traits, name, probe, open: (settings) => open({ ...options, ...settings }) };
}
