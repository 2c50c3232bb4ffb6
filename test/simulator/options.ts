import { THRESHOLDS } from '../../src/cache/options/settings.ts';
import { BUILT_IN_POLICIES } from '../../src/policies/built-in.ts';
import { busyPolicy, definedLru } from '../support/policies.ts';

/** Limits last for a whole scenario: smaller ones would evict at open, and hide what was replayed. */
export function randomLimits(random) {
  return {
    maxEntries: random.pick([undefined, undefined, 3, 7]),
    maxBytes: random.pick([undefined, undefined, 30_000]),
  };
}

/** Most opens of a scenario name one policy, since only its own checkpoints are of use to it. */
export const randomPolicy = (random) =>
  random.pick([...Object.keys(BUILT_IN_POLICIES), definedLru, busyPolicy, busyPolicy]);

/** Has a log of a dozen entries do what one of millions does. */
export function lowThresholds(random) {
  const busyRecords = random.pick([8, 24, 200]);
  return {
    checkedBytes: random.pick([0, 0, Infinity]),
    segmentBytes: random.pick([600, 4000, 20_000]),
    blobBytes: random.pick([3000, 8000, Infinity]),
    blockBytes: random.pick([2000, 9000]),
    sweepBytes: random.pick([300, 8000]),
    reservedFromBytes: random.pick([0, 8000]),
    clearedBytes: random.pick([0, 8000]),
    busyRecords,
    pageBytesPerRecord: Infinity,
    idleRecords: busyRecords / 4,
    restingRecords: random.pick([1, 16]),
    pagesPerStep: random.pick([1, 3, 8]),
    inlinePages: random.pick([0, 16]),
    packedSlots: 2,
    sparseShare: random.pick([0.25, 0.9]),
  };
}

/**
 * The options that may change from one open to the next. `time` starts at zero in each process, so
 * that nothing expires at open and hides what was replayed.
 */
export function randomOptions(random, usualPolicy, time = { now: 0 }) {
  return {
    clock: () => time.now,
    expiry: 'lazy',
    // Damage is a surprise either way: under 'drop', as a warning.
    onDamage: random.pick(['throw', 'drop', 'drop']),
    [THRESHOLDS]: random.chance(0.8) ? lowThresholds(random) : {},
    flush: random.pick(['always', 'os', 'interval']),
    policy: random.chance(0.85) ? usualPolicy : randomPolicy(random),
    flushInterval: random.pick([20, 1000]),
    compression: random.chance(0.2),
    persistReads: random.chance(0.4),
    maxResidentBytes: random.pick([undefined, 0, 2000]),
    compaction: random.pick([
      false,
      { minBytes: 0, growth: 1.5 },
      { minBytes: 8000 },
      { minBytes: 30_000, interval: 300 },
    ]),
  };
}
