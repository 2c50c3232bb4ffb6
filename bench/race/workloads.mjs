import {
  CALLERS,
  measureAlways,
  measureGroupFlush,
  measureInterval,
  measureOs,
} from './workloads/durable-set.mjs';
import { measureGet } from './workloads/get.mjs';
import { measureMemorySet } from './workloads/memory-set.mjs';
import { measureMemory } from './workloads/memory.mjs';
import { measureOpen } from './workloads/open.mjs';
import { WRITES_PER_TURN } from './write-cycle.mjs';

const ENTRIES = 100_000;

/** Prefilling and verifying stores on disk is most of a short run, so those shrink too. */
const QUICK_DISK_ENTRIES = 20_000;

const IN_MEMORY = ['aof-cache', 'aof-cache-default', 'lru-cache', 'mnemonist', 'bare-map'];
const KEY_VALUE_STORES = ['lmdb', 'lmdb-writemap', 'classic-level'];
const ON_DISK = [...KEY_VALUE_STORES, 'better-sqlite3', 'bare-append'];

const NO_EVICTION = 'The peers only overwrite: they keep every key, while aof-cache also evicts.';

/**
 * `target.ratio` is the most that the subject's median may be, over the best peer's. The subject
 * must also beat the peer named by `target.below`. `full` and `quick` are the sizes of a run.
 */
export const workloads = {
  get: {
    title: 'get, hit, durable cache',
    measure: measureGet,
    unit: 'ns',
    contenders: IN_MEMORY,
    target: { ratio: 1.1, below: 'lru-cache' },
    full: { entries: ENTRIES, operations: 5_000_000 },
    quick: { entries: ENTRIES, operations: 1_000_000 },
  },
  'memory-set': {
    title: 'set that evicts, memory only',
    note: 'A policy other than LRU may keep part of the cycle, and then some writes only overwrite.',
    measure: measureMemorySet,
    unit: 'ns',
    contenders: IN_MEMORY,
    target: { ratio: 1.1 },
    full: { entries: ENTRIES, operations: 3_000_000 },
    quick: { entries: ENTRIES, operations: 600_000 },
  },
  interval: {
    title: `set, 'interval', ${WRITES_PER_TURN.toLocaleString('en')} per turn, final flush included`,
    note: NO_EVICTION,
    measure: measureInterval,
    unit: 'ns',
    contenders: ['aof-cache', 'aof-cache-default', ...ON_DISK],
    target: { ratio: 0.8 },
    full: { entries: ENTRIES, operations: 600_000 },
    quick: { entries: QUICK_DISK_ENTRIES, operations: 80_000 },
  },
  os: {
    title: "set, 'os'",
    note: NO_EVICTION,
    measure: measureOs,
    unit: 'ns',
    contenders: ['aof-cache', ...ON_DISK],
    target: { ratio: 0.5 },
    full: { entries: ENTRIES, operations: 200_000 },
    quick: { entries: QUICK_DISK_ENTRIES, operations: 20_000 },
  },
  always: {
    title: "set, 'always'",
    note: NO_EVICTION,
    measure: measureAlways,
    unit: 'ns',
    contenders: ['aof-cache', ...ON_DISK],
    target: { ratio: 0.9 },
    full: { entries: ENTRIES, operations: 5000 },
    quick: { entries: QUICK_DISK_ENTRIES, operations: 500 },
  },
  'group-flush': {
    title: `${CALLERS} callers, each set then await flush()`,
    note: `${NO_EVICTION}\nclassic-level gathers all callers in one synced batch; with -puts each syncs its own.`,
    measure: measureGroupFlush,
    unit: 'ns',
    contenders: ['aof-cache', ...KEY_VALUE_STORES, 'classic-level-puts', 'bare-append'],
    target: { ratio: 0.5 },
    full: { entries: ENTRIES, operations: 2000 * CALLERS },
    quick: { entries: QUICK_DISK_ENTRIES, operations: 150 * CALLERS },
  },
  open: {
    title: 'open a saved cache',
    note: 'aof-cache decodes a value when it is first read; read-all includes reading every one.',
    measure: measureOpen,
    unit: 'ns',
    contenders: ['aof-cache', 'aof-cache-read-all', 'lru-cache-json'],
    target: { ratio: 0.33 },
    full: { entries: 500_000 },
    quick: { entries: ENTRIES },
  },
  memory: {
    title: 'memory per entry, memory only',
    note: 'Heap and array buffers after garbage collection, without the keys and values.',
    measure: measureMemory,
    unit: 'bytes',
    contenders: IN_MEMORY,
    target: { ratio: 1 },
    full: { entries: ENTRIES },
    quick: { entries: ENTRIES },
  },
};
