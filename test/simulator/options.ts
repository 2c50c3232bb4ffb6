import { BUILT_IN_POLICIES } from '../../src/policies/built-in.ts';

/** Limits last for a whole scenario: smaller ones would evict at open, and hide what was replayed. */
export function randomLimits(random) {
  return {
    maxEntries: random.pick([undefined, undefined, 3, 7]),
    maxBytes: random.pick([undefined, undefined, 30_000]),
  };
}

/**
 * The options that may change from one open to the next. `time` starts at zero in each process, so
 * that nothing expires at open and hides what was replayed.
 */
export function randomOptions(random, time = { now: 0 }) {
  return {
    clock: () => time.now,
    expiry: 'lazy',
    onDamage: 'throw',
    flush: random.pick(['always', 'os', 'interval']),
    policy: random.pick(Object.keys(BUILT_IN_POLICIES)),
    flushInterval: random.pick([20, 1000]),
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
