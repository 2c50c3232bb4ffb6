import { codeOf } from '../contract/errors.ts';
import { Cache } from '../index.ts';
import type { Key } from '../contract/key.ts';
import { Monitor, type Subject } from './monitor.ts';
import type { Scenario, Step } from './scenarios.ts';

/** What a `save` step does: nothing, take a snapshot, or also go on with a restored policy. */
export type Saving = 'skip' | 'snapshot' | 'restore';

/** Ends every scenario. It evicts all entries, which brings out any that the policy forgot. */
const DRAIN: readonly Step[] = [
  { kind: 'rank' },
  { kind: 'resize', limits: { maxEntries: 1, maxBytes: Infinity } },
  { kind: 'set', entries: [['last', 1]] },
];

/** Plays a scenario on a real cache, up to the first failure, and returns what was seen. */
export function play(subject: Subject, { limits, steps }: Scenario, saving: Saving): Monitor {
  const policy = new Monitor(subject);
  try {
    const cache = new Cache<Key, number>({ ...limits, policy, sizeOf: (size) => size });
    for (const step of [...steps, ...DRAIN]) attempt(() => perform(step, cache, policy, saving));
  } catch (error) {
    if (policy.failure === undefined) throw error;
  }
  return policy;
}

function perform(step: Step, cache: Cache<Key, number>, monitor: Monitor, saving: Saving): void {
  if (step.kind === 'get') cache.get(step.key);
  else if (step.kind === 'delete') cache.delete(step.key);
  else if (step.kind === 'resize') cache.configure(step.limits);
  else if (step.kind === 'set' && step.entries.length === 1) cache.set(...step.entries[0]);
  else if (step.kind === 'set') cache.setMany(step.entries);
  else if (step.kind === 'clear') cache.clear();
  else if (step.kind === 'rank') monitor.checkRanking();
  else if (step.kind === 'rebuild') monitor.rebuild();
  else if (saving !== 'skip') monitor.save(saving === 'restore');
}

/** A write that the cache refuses for lack of room is no fault of the policy. */
function attempt(action: () => void): void {
  try {
    action();
  } catch (error) {
    const code = codeOf(error);
    if (code !== 'ERR_CACHE_FULL' && code !== 'ERR_CACHE_TOO_LARGE') throw error;
  }
}
