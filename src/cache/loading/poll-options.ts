import { badOption, checkFields } from '../../contract/checks.ts';
import { toMs, toPositiveMs, type Duration } from '../../contract/duration.ts';

/** How one attempt of a poll went. Times are epoch milliseconds. */
export type PollOutcome<V> =
  | { readonly state: 'ready'; readonly value: V; readonly loadedAt: number }
  | { readonly state: 'failed'; readonly error: unknown; readonly failedAt: number };

/** What a poll has to show. */
export type PollState<V> =
  PollOutcome<V> | { readonly state: 'pending' } | { readonly state: 'stopped' };

/** The options of `poll`. */
export interface PollOptions<V = unknown> {
  /** The wait from the end of one attempt to the start of the next. */
  every: Duration | ((outcome: PollOutcome<V>) => Duration);
  /** Adds a random wait of up to this much. */
  jitter?: Duration | undefined;
  /** `'keep'` the last value (default), `'evict'` it, or evict it once failures last this long. */
  onFailure?: 'keep' | 'evict' | Duration | undefined;
  /** A load that takes longer is aborted, and is a failure. */
  timeout?: Duration | undefined;
}

/** A key that is kept loaded. */
export interface Poll<V = unknown> {
  /** The present state. Never waits, and never starts a load. */
  read(): PollState<V>;
  /** Loads now, or joins the load under way. Rejects if that load fails. */
  refresh(): Promise<void>;
  /** Ends the polling. The entry stays. */
  stop(): void;
}

/** Checked {@link PollOptions}. */
export interface PollRules<V> {
  readonly everyMs: (outcome: PollOutcome<V>) => number;
  readonly jitterMs: number;
  /** How long failures may last before the value goes. */
  readonly graceMs: number;
  readonly timeoutMs: number;
}

/** Checks the options of `poll`. */
export function checkPollOptions<V>(options: PollOptions<V>): PollRules<V> {
  const given = checkFields('the options', options, ['every', 'jitter', 'onFailure', 'timeout']);
  const { every = null, jitter = 0, onFailure = 'keep' } = given;
  const jitterMs = toMs('jitter', jitter);
  if (jitterMs < 0 || jitterMs === Infinity)
    throw badOption('jitter', 'finite and at least zero', jitter);
  return {
    everyMs: checkEvery(every),
    jitterMs,
    graceMs: checkOnFailure(onFailure),
    timeoutMs: toPositiveMs('timeout', given.timeout),
  };
}

function checkEvery<V>(every: unknown): PollRules<V>['everyMs'] {
  if (typeof every === 'function') {
    return (outcome) => toMs('The result of every', (every as (o: unknown) => unknown)(outcome));
  }
  const ms = toPositiveMs('every', every);
  return () => ms;
}

function checkOnFailure(onFailure: unknown): number {
  if (onFailure === 'keep') return Infinity;
  if (onFailure === 'evict') return 0;
  return toPositiveMs("onFailure, unless it is 'keep' or 'evict',", onFailure);
}
