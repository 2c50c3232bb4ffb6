// The options of a single write, and their checks. Every tier of the cache takes the same ones.

import { isDate } from '../runtime/built-ins.ts';
import { badOption, checkChoice, checkFields, checkFlag, checkObject } from './checks.ts';
import { toMs, toPositiveMs, type Duration } from './duration.ts';
import { CacheError, codeOf } from './errors.ts';
import type { Patience } from '../runtime/flight.ts';
import { copyKey, type Key } from './key.ts';
import { MAX_TAG_CHARACTERS } from './limits.ts';

/** A lifetime: a duration, a `[min, max]` range to draw from, or a function of the entry. */
export type Ttl<K = Key, V = unknown> =
  Duration | readonly [min: Duration, max: Duration] | ((value: V, key: K) => Duration);

/** The options of one write. They take the place of the cache's own. */
export interface SetOptions<K = Key, V = unknown> {
  /** The lifetime. Zero or less removes the old value and stores nothing. */
  ttl?: Ttl<K, V> | undefined;
  /** The deadline, as a `Date` or epoch milliseconds. With `ttl`, the earlier one counts. */
  expiresAt?: Date | number | undefined;
  /** Also expire after this long without a `get`. */
  idle?: Duration | undefined;
  /** Labels to query and delete by. */
  tags?: readonly string[] | undefined;
  /** What a miss of the entry costs. Default: 1. A load may give `'elapsed'`: its milliseconds. */
  cost?: number | 'elapsed' | undefined;
  /** Never evict the entry. It still counts towards the limits, and can expire. Default: `false`. */
  pin?: boolean | undefined;
}

/** The options of `fetch`. */
export interface FetchOptions<K = Key, V = unknown> extends SetOptions<K, V> {
  /** Past this age the value is reloaded. */
  refreshAfter?: Duration | undefined;
  /**
   * Who gets the old value during that: every caller (`'background'`, the default), or only one
   * whose reload fails or passes `timeout` (`'wait'`).
   */
  refresh?: 'background' | 'wait' | undefined;
  /** Reject with `ERR_CACHE_TIMEOUT` after waiting this long. */
  timeout?: Duration | undefined;
  /** Stop waiting when this aborts. Other callers of the same load are not affected. */
  signal?: AbortSignal | undefined;
  /** Load even on a hit. If that fails, the stored value stays. Default: `false`. */
  force?: boolean | undefined;
}

/** What a loader is told. */
export interface LoadContext<K = Key, V = unknown> {
  readonly key: K;
  /** Aborts when nobody wants the result any more. */
  readonly signal: AbortSignal;
  /** The stored value, if this is a refresh or a forced load. */
  readonly previous: V | undefined;
}

/** Produces the value of a key. `undefined` is passed on to the callers, but not stored. */
export type Loader<K = Key, V = unknown, Result = V> = (
  context: LoadContext<K, V>,
) => Result | PromiseLike<Result>;

/** Gives the lifetime of an entry, in milliseconds. */
export type TtlRule<K, V> = (value: V, key: K) => number;

/** Checked {@link SetOptions}. What is `undefined` was not given. */
export interface Rules<K, V> {
  readonly ttl: TtlRule<K, V> | undefined;
  readonly expiresAt: number | undefined;
  readonly idleMs: number | undefined;
  readonly tags: readonly string[] | undefined;
  readonly cost: number | undefined;
  readonly pin: boolean | undefined;
}

/** Checked {@link FetchOptions}. */
export interface FetchRules<K, V> extends Rules<K, V>, Patience {
  readonly refreshAfterMs: number;
  readonly awaitsRefresh: boolean;
  /** Whether the cost is the time that the loader takes. */
  readonly isTimed: boolean;
  readonly force: boolean;
  /** Whether the caller wants a stream, and so no value that is stored as bytes is read. */
  readonly isStream?: boolean;
}

type Durations = Readonly<
  Record<'ttl' | 'idle' | 'refreshAfter' | 'refresh' | 'timeout' | 'cost', unknown>
>;

/** The names of the {@link SetOptions}. */
export const SET_OPTIONS = ['ttl', 'expiresAt', 'idle', 'tags', 'cost', 'pin'] as const;

/** The names of the {@link FetchOptions}. */
export const FETCH_OPTIONS = [
  ...SET_OPTIONS,
  'refreshAfter',
  'refresh',
  'timeout',
  'signal',
  'force',
] as const;

/** The rules of a write without options. */
export const NO_RULES = {
  ttl: undefined,
  expiresAt: undefined,
  idleMs: undefined,
  tags: undefined,
  cost: undefined,
  pin: undefined,
};

const NO_FETCH_RULES = {
  ...NO_RULES,
  refreshAfterMs: Infinity,
  awaitsRefresh: false,
  isTimed: false,
  force: false,
  timeoutMs: Infinity,
  signal: undefined,
};

/** The last options of `fetch` that were only fixed durations, as given and as checked. */
let recent: Durations & { rules: FetchRules<Key, unknown> } = {
  ttl: undefined,
  idle: undefined,
  refreshAfter: undefined,
  refresh: undefined,
  timeout: undefined,
  cost: undefined,
  rules: NO_FETCH_RULES,
};

/** Checks the options of a write. */
export function checkSetOptions<K extends Key, V>(options?: SetOptions<K, V>): Rules<K, V> {
  if (options === undefined) return NO_RULES;
  // Other caches take a lifetime in this place, some of them in seconds.
  if (typeof options === 'number')
    throw badOption('the options', "an object, such as { ttl: '60s' }", options);
  return toRules(checkFields('the options', options, SET_OPTIONS));
}

/** Checks the options of `fetch`. Every hit pays for this, so a repeat allocates nothing. */
export function checkFetchOptions<K extends Key, V>(
  options?: FetchOptions<K, V>,
): FetchRules<K, V> {
  if (options === undefined) return NO_FETCH_RULES;
  checkObject('the options', options);
  for (const field in options) {
    if (!isFetchOption(field)) checkFields('the options', options, FETCH_OPTIONS);
  }
  const { ttl, expiresAt, idle, tags, cost, refreshAfter, refresh, timeout, signal, force, pin } =
    options;
  const isDurations =
    expiresAt === undefined &&
    tags === undefined &&
    signal === undefined &&
    force === undefined &&
    pin === undefined;
  const isRepeat =
    isDurations &&
    ttl === recent.ttl &&
    idle === recent.idle &&
    refreshAfter === recent.refreshAfter &&
    refresh === recent.refresh &&
    timeout === recent.timeout &&
    cost === recent.cost;
  if (isRepeat) return recent.rules;
  const rules = toFetchRules({
    ttl,
    expiresAt,
    idle,
    tags,
    cost,
    refreshAfter,
    refresh,
    timeout,
    signal,
    force,
    pin,
  });
  // An array could be changed, and a function would be kept alive.
  if (isDurations && typeof ttl !== 'object' && typeof ttl !== 'function')
    recent = { ttl, idle, refreshAfter, refresh, timeout, cost, rules };
  return rules;
}

/** Whether a caller whose awaited refresh has ended with `error` gets the old value. */
export function fallsBack(error: unknown, { signal }: Patience): boolean {
  return signal?.aborted !== true && codeOf(error) !== 'ERR_CACHE_CLOSED';
}

/** Checks a {@link Ttl}, whose fixed durations are read by `read`. */
export function checkTtl<K extends Key, V>(ttl: unknown, read = toMs): TtlRule<K, V> {
  if (typeof ttl === 'function') {
    const compute = ttl as (value: V, key: K) => unknown;
    return (value, key) => toMs('The result of ttl', compute(value, copyKey(key)));
  }
  if (!Array.isArray(ttl)) {
    const ms = read('ttl', ttl);
    return () => ms;
  }
  const [min, max] = Array.from(ttl, (bound) => read('ttl', bound));
  if (ttl.length !== 2 || !(min <= max) || !Number.isFinite(max - min)) {
    throw badOption('A ttl range', '[min, max], both finite and in that order', ttl);
  }
  return () => Math.min(max, min + Math.floor(Math.random() * (max - min + 1)));
}

/** The deadline that the argument of `expire` stands for. */
export function checkWhen(when: unknown, now: number): number {
  return isDate(when) ? toEpochMs('The deadline', when) : now + toMs('The lifetime', when);
}

/** The argument of `increment`. */
export function checkStep(by: number): number {
  if (Number.isFinite(by)) return by;
  throw badOption('The step of increment', 'a finite number', by);
}

function toEpochMs(name: string, moment: unknown): number {
  const ms = isDate(moment) ? moment.getTime() : moment;
  if (typeof ms === 'number' && !Number.isNaN(ms)) return ms;
  throw badOption(name, 'a valid Date or epoch milliseconds', moment);
}

/** Comparing interned names is several times as fast as searching {@link FETCH_OPTIONS}. */
function isFetchOption(name: string): boolean {
  switch (name) {
    case 'ttl':
    case 'expiresAt':
    case 'idle':
    case 'tags':
    case 'cost':
    case 'pin':
    case 'refreshAfter':
    case 'refresh':
    case 'timeout':
    case 'signal':
    case 'force':
      return true;
    default:
      return false;
  }
}

function toFetchRules(given: Partial<Record<string, unknown>>): FetchRules<Key, unknown> {
  const { refreshAfter = Infinity, signal } = given;
  const refreshAfterMs = toMs('refreshAfter', refreshAfter);
  if (refreshAfterMs < 0) throw badOption('refreshAfter', 'at least zero', refreshAfter);
  if (signal !== undefined && !isSignal(signal))
    throw badOption('signal', 'an AbortSignal', signal);
  const isTimed = given.cost === 'elapsed';
  const { ttl, expiresAt, idleMs, tags, cost, pin } = toRules(
    isTimed ? { ...given, cost: undefined } : given,
  );
  const timeoutMs = toPositiveMs('timeout', given.timeout);
  const force = checkFlag('force', given.force);
  return {
    ttl,
    expiresAt,
    idleMs,
    tags,
    cost,
    pin,
    refreshAfterMs,
    awaitsRefresh:
      checkChoice('refresh', given.refresh, ['background', 'wait']) === 'wait' &&
      refreshAfterMs !== Infinity,
    isTimed,
    force,
    timeoutMs,
    signal,
  };
}

function toRules<K extends Key, V>(given: Partial<Record<string, unknown>>): Rules<K, V> {
  const { ttl, expiresAt, idle, tags, cost, pin } = given;
  return {
    ttl: ttl === undefined ? undefined : checkTtl(ttl),
    expiresAt: expiresAt === undefined ? undefined : toEpochMs('expiresAt', expiresAt),
    idleMs: idle === undefined ? undefined : toPositiveMs('idle', idle),
    tags: tags === undefined ? undefined : checkTags(tags),
    cost: cost === undefined ? undefined : checkCost(cost),
    pin: pin === undefined ? undefined : checkFlag('pin', pin),
  };
}

function checkCost(cost: unknown): number {
  if (typeof cost === 'number' && cost > 0 && cost < Infinity) return cost;
  throw badOption('cost', "a finite number above 0, or for a load 'elapsed'", cost);
}

function checkTags(tags: unknown): string[] {
  if (!Array.isArray(tags)) throw badOption('tags', 'an array of strings', tags);
  let characters = 0;
  for (const tag of tags as unknown[]) {
    if (typeof tag !== 'string') throw badOption('Each of tags', 'a string', tag);
    if ((characters += tag.length + 1) <= MAX_TAG_CHARACTERS) continue;
    const message = `The tags of an entry may have ${MAX_TAG_CHARACTERS} characters in all.`;
    throw new CacheError('ERR_CACHE_TOO_LARGE', message);
  }
  return [...new Set(tags as string[])];
}

function isSignal(value: unknown): value is AbortSignal {
  return typeof (value as Partial<AbortSignal> | null)?.addEventListener === 'function';
}
