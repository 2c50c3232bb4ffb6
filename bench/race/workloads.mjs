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
import {
  measureFirstBuild,
  measureNextBuild,
  measureServers,
  measureSharedSet,
} from './workloads/jobs.mjs';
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

/** The README's line, against peers that several processes can share too. */
const JOB = { unit: 'ns', contenders: ['aof-cache-shared', 'lmdb', 'better-sqlite3'] };

/** A user's LRU against the built-in one. */
const DEFINED = {
  unit: 'ns',
  contenders: ['aof-cache-defined', 'aof-cache'],
  peer: 'aof-cache',
};

const NO_EVICTION = 'The peers only overwrite: they keep every key, while aof-cache also evicts.';

/**
 * The first of the `contenders` is the subject. `target.ratio` is the most that its median may be,
 * over the best peer's. `peer` makes one more of them a peer.  `full` and `quick` are the sizes of a run.
 */
export const workloads = {
  'first-build': {
    ...JOB,
    title: 'A process that looks up and stores 20,000 results of 5 KB',
    target: { ratio: 1 },
    measure: measureFirstBuild,
    full: { entries: 20_000 },
    quick: { entries: 2000 },
  },
  'next-build': {
    ...JOB,
    title: 'Its next run, which reads them all and finds 1% changed',
    target: { ratio: 1.25 },
    measure: measureNextBuild,
    full: { entries: 20_000 },
    quick: { entries: 2000 },
  },
  servers: {
    ...JOB,
    title: 'Two processes, a request each turn, skewed keys, 95% reads',
    target: { ratio: 1.4 },
    measure: measureServers,
    full: { entries: ENTRIES, operations: 100_000 },
    quick: { entries: FEW_ENTRIES, operations: 10_000 },
  },
  'shared-set': {
    ...JOB,
    title: 'One shared set each turn',
    target: { ratio: 1.25 },
    measure: measureSharedSet,
    full: { entries: ENTRIES, operations: 20_000 },
    quick: { entries: FEW_ENTRIES, operations: 4000 },
  },
  'short-run': {
    title: 'A process that opens a million entries, reads 20 and writes one',
    measure: measureShortRun,
    unit: 'ns',
    contenders: OPENED_AT_ONCE,
    alsoReports: [
      { title: 'Its peak memory', field: 'peakBytes', unit: 'bytes' },
      {
        title: 'The bytes that it writes',
        field: 'writtenBytes',
        unit: 'bytes',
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
    full: { entries: 10_000 },
    quick: { entries: 10_000 },
  },
  'short-run-killed': {
    title: 'The same on a million, after a SIGKILL of a busy writer',
    measure: measureRunAfterKill,
    unit: 'ns',
    contenders: OPENED_AT_ONCE,
    full: { entries: 1_000_000 },
    quick: { entries: FEW_ENTRIES },
  },
  'first-get': {
    title: 'First get of each entry after a restart, in scattered order',
    target: { ratio: 1.25 },
    measure: measureFirstGet,
    unit: 'ns',
    contenders: OPENED_AT_ONCE,
    full: { entries: 200_000 },
    quick: { entries: FEW_ENTRIES },
  },
  'get-ttl': {
    title: 'get with a ttl, the key built for each call',
    measure: measureTimedGet,
    unit: 'ns',
    contenders: ['aof-cache-default', 'lru-cache'],
    full: { entries: ENTRIES, operations: 800_000 },
    quick: { entries: ENTRIES, operations: 200_000 },
  },
  fetch: {
    title: 'await fetch that hits',
    measure: measureFetch,
    unit: 'ns',
    contenders: ['aof-cache-default', 'lru-cache'],
    full: { entries: ENTRIES, operations: 1_000_000 },
    quick: { entries: ENTRIES, operations: 200_000 },
  },
  document: {
    title: `set of a 3.5 KB document with a date, ${DOCUMENTS_PER_TURN} a turn`,
    measure: measureDocuments,
    unit: 'ns',
    contenders: ['aof-cache-default', ...KEY_VALUE_STORES],
    full: { entries: 20_000, operations: 16_000 },
    quick: { entries: 4000, operations: 3000 },
  },
  get: {
    title: 'get with reused key strings',
    measure: measureGet,
    unit: 'ns',
    contenders: ['aof-cache', 'aof-cache-default', 'lru-cache', 'bare-map'],
    full: { entries: ENTRIES, operations: 2_000_000 },
    quick: { entries: ENTRIES, operations: 1_000_000 },
  },
  'read-through': {
    title: 'get, and on a miss set, of skewed keys at 500 entries',
    target: { ratio: 2.5 },
    measure: measureReadThrough,
    unit: 'ns',
    contenders: ['aof-cache-default', 'aof-cache', 'lru-cache'],
    full: { entries: 500, operations: 3_000_000 },
    quick: { entries: 500, operations: 600_000 },
  },
  'memory-set': {
    title: 'set that evicts, memory only',
    note: 'A policy other than LRU may keep part of the cycle, and then some writes only overwrite.',
    measure: measureMemorySet,
    unit: 'ns',
    contenders: IN_MEMORY,
    full: { entries: ENTRIES, operations: 2_000_000 },
    quick: { entries: ENTRIES, operations: 600_000 },
  },
  interval: {
    title: `set, 'interval', ${WRITES_PER_TURN.toLocaleString('en')} per turn, final flush included`,
    note: NO_EVICTION,
    target: { ratio: 1.4 },
    measure: measureInterval,
    unit: 'ns',
    contenders: ['aof-cache', 'aof-cache-default', ...ON_DISK],
    full: { entries: ENTRIES, operations: 400_000 },
    quick: { entries: FEW_ENTRIES, operations: 80_000 },
  },
  os: {
    title: "set, 'os'",
    note: NO_EVICTION,
    measure: measureOs,
    unit: 'ns',
    contenders: ['aof-cache', ...ON_DISK],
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
    full: { entries: ENTRIES },
    quick: { entries: ENTRIES },
  },
};
