import {
  CALLERS,
  DOCUMENTS_PER_TURN,
  measureAlways,
  measureDocuments,
  measureGroupFlush,
  measureInterval,
  measureOs,
} from './workloads/durable-set.mjs';
import { measureFirstGet } from './workloads/first-get.mjs';
import { measureFetch, measureGet, measureTimedGet } from './workloads/get.mjs';
import { measureMemorySet } from './workloads/memory-set.mjs';
import { measureMemory } from './workloads/memory.mjs';
import { measureReadThrough } from './workloads/read-through.mjs';
import { measureRunAfterKill, measureShortRun } from './workloads/short-run.mjs';
import { measureStream } from './workloads/stream.mjs';
import { WRITES_PER_TURN } from './write-cycle.mjs';

const ENTRIES = 100_000;

/** Prefilling and verifying stores on disk would be most of a run with few writes. */
const FEW_ENTRIES = 20_000;

const IN_MEMORY = ['aof-cache', 'aof-cache-default', 'lru-cache', 'mnemonist', 'bare-map'];
const OPENED_AT_ONCE = ['aof-cache-default', 'lmdb', 'better-sqlite3'];
const KEY_VALUE_STORES = ['lmdb', 'lmdb-writemap', 'classic-level'];
const ON_DISK = [...KEY_VALUE_STORES, 'better-sqlite3', 'bare-append'];

/** A user's LRU against the built-in one. */
const DEFINED = {
  unit: 'ns',
  contenders: ['aof-cache-defined', 'aof-cache'],
  peer: 'aof-cache',
  target: { ratio: 1.3 },
};

const NO_EVICTION = 'The peers only overwrite: they keep every key, while aof-cache also evicts.';

/**
 * The first of the `contenders` is the subject. `target.ratio` is the most that its median may be,
 * over the best peer's. `peer` makes one more of them a peer.  `full` and `quick` are the sizes of a run.
 */
export const workloads = {
  'short-run': {
    title: 'A process that opens a million entries, reads 20 and writes one',
    measure: measureShortRun,
    unit: 'ns',
    contenders: OPENED_AT_ONCE,
    target: { ratio: 1.5 },
    alsoReports: [
      { title: 'Its peak memory', field: 'peakBytes', unit: 'bytes', target: { ratio: 2 } },
      {
        title: 'The bytes that it writes',
        field: 'writtenBytes',
        unit: 'bytes',
        target: { amount: 64_000 },
      },
    ],
    full: { entries: 1_000_000 },
    quick: { entries: FEW_ENTRIES },
  },
  'short-run-small': {
    title: 'The same process on 10,000 entries',
    measure: measureShortRun,
    unit: 'ns',
    contenders: OPENED_AT_ONCE,
    target: { ratio: 1.1 },
    full: { entries: 10_000 },
    quick: { entries: 10_000 },
  },
  'short-run-killed': {
    title: 'The same on a million, after a SIGKILL of a busy writer',
    measure: measureRunAfterKill,
    unit: 'ns',
    contenders: OPENED_AT_ONCE,
    target: { ratio: 3 },
    full: { entries: 1_000_000 },
    quick: { entries: FEW_ENTRIES },
  },
  'first-get': {
    title: 'First get of each entry after a restart, in scattered order',
    measure: measureFirstGet,
    unit: 'ns',
    contenders: OPENED_AT_ONCE,
    target: { ratio: 2 },
    full: { entries: 200_000 },
    quick: { entries: FEW_ENTRIES },
  },
  'get-ttl': {
    title: 'get with a ttl, the key built for each call',
    measure: measureTimedGet,
    unit: 'ns',
    contenders: ['aof-cache-default', 'lru-cache'],
    target: { ratio: 0.6 },
    full: { entries: ENTRIES, operations: 800_000 },
    quick: { entries: ENTRIES, operations: 200_000 },
  },
  fetch: {
    title: 'await fetch that hits',
    measure: measureFetch,
    unit: 'ns',
    contenders: ['aof-cache-default', 'lru-cache'],
    target: { ratio: 1 },
    full: { entries: ENTRIES, operations: 1_000_000 },
    quick: { entries: ENTRIES, operations: 200_000 },
  },
  document: {
    title: `set of a 3.5 KB document with a date, ${DOCUMENTS_PER_TURN} a turn`,
    measure: measureDocuments,
    unit: 'ns',
    contenders: ['aof-cache-default', ...KEY_VALUE_STORES],
    target: { ratio: 0.9 },
    full: { entries: 20_000, operations: 16_000 },
    quick: { entries: 4000, operations: 3000 },
  },
  get: {
    title: 'get with reused key strings',
    measure: measureGet,
    unit: 'ns',
    contenders: ['aof-cache', 'aof-cache-default', 'lru-cache', 'bare-map'],
    target: { ratio: 1.25 },
    full: { entries: ENTRIES, operations: 2_000_000 },
    quick: { entries: ENTRIES, operations: 1_000_000 },
  },
  'read-through': {
    title: 'get, and on a miss set, of skewed keys at 500 entries',
    measure: measureReadThrough,
    unit: 'ns',
    contenders: ['aof-cache-default', 'aof-cache', 'lru-cache'],
    target: { ratio: 2 },
    full: { entries: 500, operations: 3_000_000 },
    quick: { entries: 500, operations: 600_000 },
  },
  'memory-set': {
    title: 'set that evicts, memory only',
    note: 'A policy other than LRU may keep part of the cycle, and then some writes only overwrite.',
    measure: measureMemorySet,
    unit: 'ns',
    contenders: IN_MEMORY,
    target: { ratio: 0.8 },
    full: { entries: ENTRIES, operations: 2_000_000 },
    quick: { entries: ENTRIES, operations: 600_000 },
  },
  interval: {
    title: `set, 'interval', ${WRITES_PER_TURN.toLocaleString('en')} per turn, final flush included`,
    note: NO_EVICTION,
    measure: measureInterval,
    unit: 'ns',
    contenders: ['aof-cache', 'aof-cache-default', ...ON_DISK],
    target: { ratio: 1 },
    full: { entries: ENTRIES, operations: 400_000 },
    quick: { entries: FEW_ENTRIES, operations: 80_000 },
  },
  os: {
    title: "set, 'os'",
    note: NO_EVICTION,
    measure: measureOs,
    unit: 'ns',
    contenders: ['aof-cache', ...ON_DISK],
    target: { ratio: 0.5 },
    full: { entries: ENTRIES, operations: 200_000 },
    quick: { entries: FEW_ENTRIES, operations: 20_000 },
  },
  always: {
    title: "set, 'always'",
    note: NO_EVICTION,
    measure: measureAlways,
    unit: 'ns',
    contenders: ['aof-cache', ...ON_DISK],
    full: { entries: FEW_ENTRIES, operations: 3000 },
    quick: { entries: FEW_ENTRIES, operations: 500 },
  },
  'group-flush': {
    title: `${CALLERS} callers, each set then await flush()`,
    note: `${NO_EVICTION}\nclassic-level gathers all callers in one synced batch; with -puts each syncs its own.`,
    measure: measureGroupFlush,
    unit: 'ns',
    contenders: ['aof-cache', ...KEY_VALUE_STORES, 'classic-level-puts', 'bare-append'],
    full: { entries: FEW_ENTRIES, operations: 600 * CALLERS },
    quick: { entries: FEW_ENTRIES, operations: 150 * CALLERS },
  },
  stream: {
    title: 'A stream of 300 MB, in and out',
    note: 'aof-cache syncs the file and checks CRC-32. cacache does not sync, and checks SHA-512.',
    measure: measureStream,
    unit: 'ns',
    contenders: ['aof-cache-default', 'cacache'],
    target: { ratio: 0.8 },
    full: { bytes: 300e6 },
    quick: { bytes: 30e6 },
  },
  'defined-short-run': {
    ...DEFINED,
    title: "A user's LRU: the process on a million entries",
    measure: measureShortRun,
    full: { entries: 1_000_000 },
    quick: { entries: FEW_ENTRIES },
  },
  'defined-memory-set': {
    ...DEFINED,
    title: "A user's LRU: set that evicts, of a million, memory only",
    measure: measureMemorySet,
    full: { entries: 1_000_000, operations: 2_000_000 },
    quick: { entries: FEW_ENTRIES, operations: 200_000 },
  },
  'defined-interval': {
    ...DEFINED,
    title: "A user's LRU: set that evicts, of a million, 'interval'",
    measure: measureInterval,
    full: { entries: 1_000_000, operations: 1_000_000 },
    quick: { entries: FEW_ENTRIES, operations: 80_000 },
  },
  memory: {
    title: 'Memory per entry, memory only',
    note: 'Heap and array buffers after garbage collection, without the keys and values.',
    measure: measureMemory,
    unit: 'bytes',
    contenders: IN_MEMORY,
    target: { ratio: 1 },
    full: { entries: ENTRIES },
    quick: { entries: ENTRIES },
  },
};
