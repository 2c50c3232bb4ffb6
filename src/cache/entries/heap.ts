// A decoded value may take sixty times its encoding, and other caches and the program itself share the
// heap. So no sum of sizes can say what fits, and the heap is measured instead.

import { once } from '../../runtime/calls.ts';

const MIB = 1024 * 1024;

/** V8's limit includes the young generation, which keeps nothing for long, and takes up to this much. */
const YOUNG_BYTES = (parseInt(process.versions.node) <= 22 ? 48 : 192) * MIB;

/** The heap is measured again when this share of its size, as encoded, has been offered. */
const STEP_SHARE = 1 / 512;

/** So much is kept before the first measurement, which has to load node:v8. */
const FIRST_STEP_BYTES = 128 * 1024;

const v8 = once(() => process.getBuiltinModule('node:v8'));

// Bun's heap has no limit, and measuring it takes milliseconds.
let untilMeasured = 'bun' in process.versions ? Infinity : FIRST_STEP_BYTES;
let allowance = Infinity;

/**
 * Counts `bytes` that a cache wants to keep in memory, and returns how many it may hold in all: any
 * number while half of the heap is free, and otherwise few enough to do no harm.
 */
export function heapAllowance(bytes: number): number {
  if ((untilMeasured -= bytes) > 0) return allowance;

  const { heap_size_limit: limit, used_heap_size: used } = v8().getHeapStatistics();
  const usable = Math.max(limit - YOUNG_BYTES, limit / 8);
  untilMeasured = usable * STEP_SHARE;
  return (allowance = used < usable / 2 ? Infinity : usable / 1024);
}
