import { codeOf, messageOf } from '../contract/errors.ts';
import type { SetOptions } from '../contract/entry-options.ts';
import { Cache } from '../index.ts';
import type { Key } from '../contract/key.ts';
import type { Monitor, Subject } from './monitor.ts';
import type { Scenario, Step } from './scenarios.ts';

/** What a `save` step does, if anything: take a snapshot, also go on with a restored policy, or create a definition again. */
export type Saving = 'snapshot' | 'restore' | 'restart';

/** Ends every scenario. It evicts all entries, which brings out any that the policy forgot. */
const DRAIN: readonly Step[] = [
  { kind: 'rank' },
  { kind: 'resize', limits: { maxEntries: 1, maxBytes: Infinity } },
  { kind: 'set', entries: [['last', 1]] },
];

/** Plays a scenario on a real cache, up to the first failure, and returns what was seen. */
export function play(subject: Subject, { limits, steps }: Scenario, saving?: Saving): Monitor {
  const monitor = subject.start();
  const { policy } = monitor;
  const cache = new Cache<Key, number>({ ...limits, policy, sizeOf: (size) => size });
  // What a removal throws comes as an event. The monitor has it already.
  cache.on('error', () => undefined);
  try {
    for (const step of [...steps, ...DRAIN])
      attempt(() => perform(step, cache, monitor, saving), monitor);
  } catch (error) {
    if (monitor.failure === undefined) throw error;
  }
  return monitor;
}

function perform(step: Step, cache: Cache<Key, number>, monitor: Monitor, saving?: Saving): void {
  if (step.kind === 'get') cache.get(step.key);
  else if (step.kind === 'delete') cache.delete(step.key);
  else if (step.kind === 'resize') cache.configure(step.limits);
  else if (step.kind === 'set' && step.entries.length === 1)
    cache.set(...step.entries[0], optionsFor(...step.entries[0]));
  else if (step.kind === 'set') cache.setMany(step.entries, optionsFor(...step.entries[0]));
  else if (step.kind === 'clear') cache.clear();
  else if (step.kind === 'rank') monitor.checkRanking();
  else if (step.kind === 'rebuild') monitor.rebuild();
  else if (saving !== undefined) monitor.save(saving !== 'snapshot');
}

/** Three tenants and a few costs, for a policy that asks. They depend on no other step, which may be left out. */
function optionsFor(key: Key, size: number): SetOptions {
  if (typeof key !== 'string') return {};
  const number = Number(/\d*$/.exec(key)?.[0]) + size;
  return { tags: [`t${number % 3}`], cost: 1 + (number % 4) };
}

/** A write that the cache refuses for lack of room is no fault of the policy. */
function attempt(action: () => void, monitor: Monitor): void {
  try {
    action();
  } catch (error) {
    const code = codeOf(error);
    if (code === 'ERR_CACHE_POLICY')
      monitor.fail('refused', `was refused by the cache: ${messageOf(error)}`);
    if (code !== 'ERR_CACHE_FULL' && code !== 'ERR_CACHE_TOO_LARGE') throw error;
  }
}
