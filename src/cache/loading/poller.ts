import { checkFetchOptions, type Loader } from '../../contract/entry-options.ts';
import { CacheError, show } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import { MAX_TIMER_MS } from '../../contract/limits.ts';
import { throwIfAborted } from '../../runtime/abort.ts';
import { realClearTimeout, realSetTimeout } from '../../runtime/real-time.ts';
import { Stopwatch } from '../../runtime/steady-time.ts';
import { startTimer } from '../../runtime/timer.ts';
import type { Store } from '../engine/store.ts';
import { ABSENT } from '../entries/hash-table.ts';
import type { Writer } from '../writing/writer.ts';
import type { Load, Loads } from './loads.ts';
import type { Poll, PollOutcome, PollRules, PollState } from './poll-options.ts';

/** Used if `every` throws before it has ever given a delay. */
const FALLBACK_DELAY_MS = 60_000;

type Ready<V> = Extract<PollOutcome<V>, { state: 'ready' }>;
type Failed = Extract<PollOutcome<never>, { state: 'failed' }>;

/** The cache that a {@link Poller} fills. */
export interface PollHost<K extends Key, V> {
  readonly store: Store<K, V>;
  readonly writer: Writer<K, V>;
  readonly loads: Loads<K, V>;
  /** The polls that have not been stopped. */
  readonly polls: Set<Poll<V>>;
}

/** Reloads one key for ever. The value lives in the cache, so it is there after a restart. */
export class Poller<K extends Key, V> implements Poll<V> {
  readonly #host: PollHost<K, V>;
  readonly #key: K;
  readonly #loader: Loader<K, V>;
  readonly #rules: PollRules<V>;
  readonly #stopping = new AbortController();
  readonly #startedAt: number;
  /** The last value, if the cache could not store it, and the time of the entry that it hides. */
  #refused: { outcome: Ready<V>; hides: number | undefined } | undefined;
  /** Set while the last attempt is a failure. `lasted` counts from the first of the run. */
  #failure: { outcome: Failed; lasted: Stopwatch } | undefined;
  #attempt: Promise<void> | undefined;
  #delayMs = FALLBACK_DELAY_MS;
  #cancelTimer: (() => void) | undefined;
  #cancelGraceCheck: (() => void) | undefined;

  constructor(host: PollHost<K, V>, key: K, loader: Loader<K, V>, rules: PollRules<V>) {
    this.#host = host;
    this.#key = key;
    this.#loader = loader;
    this.#rules = rules;
    this.#startedAt = host.store.settings.clock();
    host.writer.lifetimes.recordsAge = true;
    const stored = this.#stored(NaN);
    host.polls.add(this);
    // A restart does not bring the next load forward, so a crash loop cannot hammer the source.
    const ageMs = Math.max(0, this.#startedAt - (stored?.loadedAt ?? NaN));
    const waitMs = stored && !Number.isNaN(ageMs) ? this.#nextDelay(stored) - ageMs : 0;
    if (waitMs > 0) this.#schedule(waitMs);
    else this.#pollUnasked();
  }

  read(): PollState<V> {
    if (this.#isStopped()) return { state: 'stopped' };
    return this.#latest() ?? this.#failure?.outcome ?? { state: 'pending' };
  }

  async refresh(): Promise<void> {
    throwIfAborted(this.#stopping.signal);
    // The timers of a poll keep no process alive, and those are what ends a timeout or another opener's load.
    const needsTimers =
      this.#rules.timeoutMs !== Infinity || this.#host.store.sharing !== undefined;
    const keepAlive = needsTimers ? realSetTimeout(() => undefined, MAX_TIMER_MS) : undefined;
    try {
      await (this.#attempt ??= this.#poll());
    } finally {
      realClearTimeout(keepAlive);
    }
  }

  stop(): void {
    this.#host.polls.delete(this);
    this.#cancelTimer?.();
    this.#cancelGraceCheck?.();
    this.#stopping.abort(new CacheError('ERR_CACHE_CLOSED', 'The poll has been stopped.'));
  }

  #isStopped(): boolean {
    return this.#stopping.signal.aborted;
  }

  /** The newer of the stored value and the one that could not be stored. */
  #latest(): Ready<V> | undefined {
    const stored = this.#stored(this.#startedAt);
    const refused = this.#refused;
    // Whether the times differ, and not which is later, since the clock may have gone back.
    if (refused === undefined || (stored && !Object.is(this.#storedAt(), refused.hides)))
      return stored;
    return this.#graceLeftMs() > 0 ? refused.outcome : undefined;
  }

  #graceLeftMs(): number {
    return this.#failure ? this.#rules.graceMs - this.#failure.lasted.read() : Infinity;
  }

  /** When the entry was stored: `NaN` if that is not known, and `undefined` if there is none. */
  #storedAt(): number | undefined {
    const { store } = this.#host;
    const slot = store.find(this.#key);
    return slot === ABSENT ? undefined : store.createdAt(slot);
  }

  #stored(unknownTime: number): Ready<V> | undefined {
    const { store } = this.#host;
    const slot = store.find(this.#key);
    if (slot === ABSENT) return undefined;
    const createdAt = store.createdAt(slot);
    const value = store.engine.retrying(() => store.reader.valueAt(slot));
    if (value === undefined) return undefined;
    return { state: 'ready', value, loadedAt: Number.isNaN(createdAt) ? unknownTime : createdAt };
  }

  #pollUnasked(): void {
    // Whoever asked for the attempt under way is told of its failure.
    if (this.#attempt !== undefined || this.#isStopped()) return;
    (this.#attempt = this.#poll()).catch((error: unknown) => {
      if (!this.#isStopped()) this.#host.store.report(error);
    });
  }

  async #poll(): Promise<void> {
    this.#cancelTimer?.();
    const { outcome, fate } = await this.#load();
    this.#attempt = undefined;
    if (!this.#isStopped()) {
      if (outcome.state === 'ready') {
        this.#failure = undefined;
        this.#cancelGraceCheck?.();
        this.#refused = fate === 'refused' ? { outcome, hides: this.#storedAt() } : undefined;
      } else if (fate !== 'overtaken') this.#noteFailure(outcome);
      this.#schedule(this.#nextDelay(outcome));
    }
    if (outcome.state === 'failed') throw outcome.error;
  }

  async #load(): Promise<{ outcome: PollOutcome<V>; fate: Load<K, V>['fate'] }> {
    const { store, loads } = this.#host;
    const patience = { timeout: this.#rules.timeoutMs, signal: this.#stopping.signal };
    const rules = { ...checkFetchOptions<K, V>(patience), background: true };
    let load: Load<K, V> | undefined;
    try {
      const joined = loads.join(this.#key, this.#loader, rules, this.#latest()?.value);
      load = joined.load;
      const value = await joined.result;
      if (value === undefined) {
        throw new CacheError('ERR_CACHE_VALUE', `The poll of ${show(this.#key)} loaded undefined.`);
      }
      return {
        outcome: { state: 'ready', value, loadedAt: store.settings.clock() },
        fate: load.fate,
      };
    } catch (error) {
      return {
        outcome: { state: 'failed', error, failedAt: store.settings.clock() },
        fate: load?.fate,
      };
    }
  }

  #noteFailure(outcome: Failed): void {
    const { store, writer } = this.#host;
    const lasted = this.#failure?.lasted ?? new Stopwatch(store.settings.clock);
    this.#failure = { outcome, lasted };
    if (this.#rules.graceMs === Infinity) return;
    try {
      const leftMs = this.#graceLeftMs();
      if (leftMs <= 0) writer.delete([this.#key], 'evicted');
      else this.#beginGrace(leftMs);
    } catch (error) {
      store.report(error);
    }
  }

  /** As a deadline the grace holds across a restart, and a load replaces it. */
  #beginGrace(leftMs: number): void {
    this.#expireWithin(leftMs);
    if (this.#isStopped()) return;
    const storedAt = this.#storedAt();
    this.#cancelGraceCheck?.();
    // A clock that goes back meanwhile takes the deadline further away.
    this.#cancelGraceCheck = startTimer(leftMs, () => {
      try {
        // Not at once: that would be a removal, and win over a load that may yet succeed.
        if (Object.is(this.#storedAt(), storedAt))
          this.#expireWithin(Math.max(this.#graceLeftMs(), 1));
      } catch (error) {
        this.#host.store.report(error);
      }
    });
  }

  #expireWithin(ms: number): void {
    const { store, writer } = this.#host;
    if (ms < (store.remainingTtl(this.#key) ?? -Infinity)) writer.expire(this.#key, ms);
  }

  #nextDelay(outcome: PollOutcome<V>): number {
    try {
      this.#delayMs = this.#rules.everyMs(outcome);
    } catch (error) {
      this.#host.store.report(error);
    }
    return this.#delayMs + Math.random() * this.#rules.jitterMs;
  }

  #schedule(delayMs: number): void {
    // `every` or a listener may have stopped the poll, or refreshed it.
    this.#cancelTimer?.();
    if (!this.#isStopped()) this.#cancelTimer = startTimer(delayMs, () => this.#pollUnasked());
  }
}
