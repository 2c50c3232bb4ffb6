import { badOption } from '../contract/checks.ts';
import { CacheError, messageOf, show } from '../contract/errors.ts';
import type { Key } from '../contract/key.ts';
import { isDefinition, type PolicyDefinition } from '../policies/definition.ts';
import type { EvictionPolicy } from '../policies/policy.ts';
import { DefinitionMonitor } from './definition-monitor.ts';
import type { Monitor, Subject } from './monitor.ts';
import { ObjectMonitor } from './object-monitor.ts';
import { play, type Saving } from './play.ts';
import { type Scenario, scenarios } from './scenarios.ts';
import { type Check, shrink } from './shrink.ts';
import { describe, type Failure } from './transcript.ts';

/** It is beyond belief that chance makes two runs differ in the same way this many times over. */
const REPEATS = 12;

const DIVERGENCES: Readonly<Record<Saving, string>> = {
  snapshot: 'is changed by snapshot()',
  restore: 'chooses differently after restore()',
  restart: 'keeps something outside its state, and chooses differently after a restart',
};

/**
 * Tests an eviction policy on seeded workloads: a definition, or a function that returns a new
 * `EvictionPolicy` at each call.
 *
 * No method may throw. `evict` must name a live entry, and may decline only if it always does or has
 * quotas. `ranking` must list each entry once. A restart must not change the choices, unless those are
 * random: so a definition keeps nothing outside its state, and a snapshot is storable and whole.
 * A policy that throws only on other types of key is taken to be meant for strings.
 *
 * @throws `ERR_CACHE_POLICY`, with a short sequence of calls that shows the fault.
 */
export function checkPolicy<K, V>(
  policy: PolicyDefinition<K, V> | (() => EvictionPolicy<unknown> | PolicyDefinition<K, V>),
): void {
  if (typeof policy !== 'function' && !isDefinition(policy))
    throw badOption('policy', 'a definition, or a function that returns a new policy', policy);
  const sample = typeof policy === 'function' ? construct(policy) : policy;
  const create = checkedFactory(policy as () => unknown);
  const subject: Subject = {
    start: () =>
      isDefinition(sample)
        ? new DefinitionMonitor(subject, sample as unknown as PolicyDefinition<Key, number>)
        : new ObjectMonitor(subject, create),
    evicts: false,
  };
  const savings: Saving[] = isDefinition(sample)
    ? ['restart']
    : create().snapshot
      ? ['snapshot', 'restore']
      : [];
  const others = [...scenarios('others')];
  for (const scenario of [...scenarios('strings'), ...others]) {
    const check: Check = (candidate) => play(subject, candidate).failure;
    const failure = check(scenario);
    if (failure?.rule.endsWith(' threw') && others.includes(scenario)) return;
    if (failure !== undefined) throw toError(shrink(scenario, failure, check));
    for (const saving of savings) checkSaving(subject, scenario, saving);
  }
}

function checkSaving(subject: Subject, scenario: Scenario, saving: Saving): void {
  const check: Check = (candidate) => {
    const saved = play(subject, candidate, saving);
    return saved.failure ?? divergence(play(subject, candidate), saved, saving);
  };
  const failure = check(scenario);
  if (failure === undefined) return;
  if (failure.rule === 'diverged' && isChance(failure, () => check(scenario))) return;
  throw toError(shrink(scenario, failure, check));
}

function divergence(expected: Monitor, actual: Monitor, saving: Saving): Failure | undefined {
  const at = actual.choices.findIndex(({ victim }, i) => victim !== expected.choices.at(i)?.victim);
  if (at < 0) return undefined;
  const { victim, lines } = actual.choices[at];

  const other = show(expected.choices.at(at)?.victim);
  const problem = `${DIVERGENCES[saving]}: it evicted ${show(victim)} instead of ${other}.`;
  return { rule: 'diverged', problem, transcript: actual.transcript.slice(0, lines) };
}

/** A fault shows in the same way every time. Random choices differ here and there. */
function isChance({ problem, transcript }: Failure, repeat: () => Failure | undefined): boolean {
  for (let run = 0; run < REPEATS; run++) {
    const again = repeat();
    if (again?.problem !== problem || again.transcript.length !== transcript.length) return true;
  }
  return false;
}

function checkedFactory(create: () => unknown): () => EvictionPolicy<unknown> {
  const seen = new WeakSet<object>();
  return () => {
    const policy = construct(create);
    if (typeof policy !== 'object' || policy === null) {
      throw unusable(`must be an object, but create() returned ${show(policy)}.`);
    }
    if (seen.has(policy)) throw unusable('must be new each time, but create() returned it twice.');
    seen.add(policy);
    checkMethods(policy as Record<string, unknown>);
    return policy as EvictionPolicy<unknown>;
  };
}

function construct(create: () => unknown): unknown {
  try {
    return create();
  } catch (cause) {
    throw unusable(`could not be created: ${messageOf(cause)}`, cause);
  }
}

function checkMethods(policy: Record<string, unknown>): void {
  const required = ['onGet', 'onSet', 'onDelete', 'evict'];
  // A cache ignores either of the two without the other, and would start cold without a word.
  if (policy.snapshot ?? policy.restore) required.push('snapshot', 'restore');
  const missing = required.find((method) => typeof policy[method] !== 'function');
  if (missing !== undefined) throw unusable(`has no ${missing}() method.`);
}

function unusable(problem: string, cause?: unknown): CacheError {
  return toError({ rule: 'unusable', problem, cause, transcript: [] });
}

function toError(failure: Failure): CacheError {
  const { cause } = failure;
  return new CacheError(
    'ERR_CACHE_POLICY',
    describe(failure),
    cause === undefined ? {} : { cause },
  );
}
