// The loading of one key, shared by any number of callers who may each give up.
//
// Usually a flight is one run of a loader. A run that has outlasted a caller's timeout is overdue,
// and the next caller starts another beside it. Nothing tells a slow run from a hung one, so the
// overdue run goes on for as long as anybody waits for the key: were it aborted, a source that is
// slower than the timeout would never fill the cache. The first run to succeed answers every caller
// and ends the flight, so no result can follow another. A run that fails tells only its own callers.

import { CacheError, show } from '../contract/errors.ts';
import type { Key } from '../contract/key.ts';
import { onAbort } from './abort.ts';
import { deferred, type Deferred } from './deferred.ts';
import { steadyNow } from './steady-time.ts';
import { startTimer } from './timer.ts';
import { Waits } from './waits.ts';

/** The oldest run, which is the best hope if the source is slow, and the newest ones. */
const MAX_RUNS = 4;

/** The longest that a caller relies on a background run before it starts its own. */
const BACKGROUND_TRUST_MS = 1000;

/** A refresh that has no timeout is overdue after this long. */
export const REFRESH_OVERDUE_MS = 60_000;

/** How long one caller is willing to wait. */
export interface Patience {
  readonly timeoutMs: number;
  readonly signal: AbortSignal | undefined;
  /** Nobody is really waiting: this is a refresh or a poll. */
  readonly background?: boolean;
}

/** Calls a loader. */
export type Work<V> = (signal: AbortSignal) => V | PromiseLike<V>;

/** How a flight ended. `'abandoned'` means that it was called off, and not that it went wrong. */
export type Landing<V, Rules> =
  /** `rules` are those of the caller whose run succeeded. */
  | { readonly state: 'loaded'; readonly value: V; readonly rules: Rules }
  | { readonly state: 'failed' | 'abandoned' };

/** Hears what becomes of a {@link Flight}. */
export interface FlightObserver<V, Rules> {
  /** Called once, before any caller hears of the result. */
  onLanding?(landing: Landing<V, Rules>): void;
  /** A run has thrown, or has been given up because it took too long. */
  onFailure?(): void;
  /** A run has become overdue. */
  onOverdue?(): void;
}

interface Run<V, Rules> {
  readonly rules: Rules;
  readonly startedAt: number;
  readonly controller: AbortController;
  readonly callers: Set<Caller<V, Rules>>;
  isOverdue: boolean;
}

interface Caller<V, Rules> {
  readonly rules: Rules;
  readonly work: Work<V>;
  readonly result: Deferred<V>;
  /**
   * Each cancels a timer, a listener or a wait, so that a caller who leaves can be garbage
   * collected.
   */
  readonly undoings: (() => void)[];
  run?: Run<V, Rules>;
}

/** The error for a caller who has waited `timeoutMs` for the load of `key`. */
export function loadTimeout(key: Key, timeoutMs: number): CacheError {
  return new CacheError('ERR_CACHE_TIMEOUT', `Loading ${show(key)} took over ${timeoutMs} ms.`);
}

/** How long a caller relies on a refresh or a poll, which may hang unnoticed. It leaves time for its own loader. */
export function backgroundTrustMs(timeoutMs: number): number {
  return Math.min(timeoutMs / 2, BACKGROUND_TRUST_MS);
}

/** The reason with which a loader is aborted when another has taken its place. */
export function superseded(): DOMException {
  return new DOMException('Another load of the key has taken the place of this.', 'AbortError');
}

/** A load in progress. It is aborted once the last of its callers has left. */
export class Flight<V, Rules extends Patience = Patience> {
  readonly waits = new Waits();

  readonly #key: Key;
  readonly #observer: FlightObserver<V, Rules>;
  /** Oldest first. */
  #runs: Run<V, Rules>[] = [];
  #hasLanded = false;

  constructor(key: Key, observer: FlightObserver<V, Rules>) {
    this.#key = key;
    this.#observer = observer;
  }

  /** The rules under which each run was started. */
  get rules(): Rules[] {
    return this.#runs.map(({ rules }) => rules);
  }

  /** How long the newest run has lasted. */
  get runningMs(): number {
    const now = steadyNow();
    return now - (this.#runs.at(-1)?.startedAt ?? now);
  }

  /** Waits for the result for as long as `rules` allow, and does `work` if it must. Otherwise it calls `onWait`. */
  join(rules: Rules, work: Work<V>, onWait?: () => void): Promise<V> {
    const caller: Caller<V, Rules> = { rules, work, result: deferred<V>(), undoings: [] };
    const { timeoutMs, signal, background = false } = rules;
    const waiter = background ? undefined : Waits.current();
    if (signal?.aborted) this.#leave(caller, signal.reason, 'abandoned');
    else if (waiter && this.waits.leadsTo(waiter)) caller.result.reject(waitsForItself(this.#key));
    else {
      const { undoings } = caller;
      if (waiter) undoings.push(waiter.add(this.waits));
      if (signal)
        undoings.push(onAbort(signal, () => this.#leave(caller, signal.reason, 'abandoned')));
      if (timeoutMs !== Infinity)
        undoings.push(startTimer(timeoutMs, () => this.#timeOut(caller), !background));
      if (this.#runs.at(-1)?.isOverdue === false) onWait?.();
      this.#admit(caller);
    }
    return caller.result.promise;
  }

  /** Starts another run, which takes over the callers of the newest. */
  retry(rules: Rules, work: Work<V>): void {
    const newest = this.#runs.at(-1);
    if (newest === undefined) return;
    newest.isOverdue = true;
    this.#start(rules, work, newest.callers);
  }

  /** Answers every caller with a `value` that has come from elsewhere, and aborts every loader. */
  answer(value: V, rules: Rules): void {
    this.#land({ state: 'loaded', value, rules }, superseded());
  }

  /** Rejects every caller with `reason`, and aborts the signal of every loader. */
  abort(reason: unknown): void {
    this.#land({ state: 'abandoned' }, reason);
  }

  #admit(caller: Caller<V, Rules>): void {
    const run = this.#runs.at(-1);
    if (run === undefined || run.isOverdue) return this.#start(caller.rules, caller.work, [caller]);
    assignToRun(caller, run);
    if (!run.rules.background || caller.rules.background) return;
    const passOver = (): void => {
      if (caller.run !== run) return;
      this.#markOverdue(run);
      this.#admit(caller);
    };
    caller.undoings.push(startTimer(backgroundTrustMs(caller.rules.timeoutMs), passOver, true));
  }

  #start(rules: Rules, work: Work<V>, callers: Iterable<Caller<V, Rules>>): void {
    const run: Run<V, Rules> = {
      rules,
      startedAt: steadyNow(),
      controller: new AbortController(),
      callers: new Set(),
      isOverdue: false,
    };
    for (const caller of callers) assignToRun(caller, run);
    if (this.#runs.push(run) > MAX_RUNS) {
      const [oldest, spare] = this.#runs;
      for (const caller of spare.callers) assignToRun(caller, oldest);
      this.#giveUp(spare, superseded());
    }
    // A listener of the spare run's signal may have ended the flight.
    if (this.#hasLanded) return;
    this.waits
      .run(async () => work(run.controller.signal))
      .then(
        (value) => this.#remove(run) && this.#succeed(run, value),
        (error: unknown) => this.#remove(run) && this.#fail(run, error),
      );
  }

  #succeed({ rules, callers }: Run<V, Rules>, value: V): void {
    for (const caller of callers) release(caller).resolve(value);
    this.#land({ state: 'loaded', value, rules }, this.#runs.length > 0 && superseded());
  }

  #fail({ callers }: Run<V, Rules>, error: unknown): void {
    this.#observer.onFailure?.();
    for (const caller of callers) release(caller).reject(error);
    this.#landIfDeserted('failed', error);
  }

  #timeOut(caller: Caller<V, Rules>): void {
    const { run, rules } = caller;
    if (run === undefined) return;
    const reason = loadTimeout(this.#key, rules.timeoutMs);
    this.#markOverdue(run);
    this.#leave(caller, reason, 'failed');
    // The timeout of a refresh or a poll limits its run, whoever else has joined that.
    if (!rules.background || run.rules !== rules) return;
    for (const other of run.callers) this.#admit(other);
    this.#giveUp(run, reason);
  }

  #markOverdue(run: Run<V, Rules>): void {
    if (run.isOverdue) return;
    run.isOverdue = true;
    this.#observer.onOverdue?.();
  }

  #leave(caller: Caller<V, Rules>, reason: unknown, state: 'failed' | 'abandoned'): void {
    release(caller).reject(reason);
    this.#landIfDeserted(state, reason);
  }

  #giveUp(run: Run<V, Rules>, reason: unknown): void {
    if (!this.#remove(run)) return;
    this.#observer.onFailure?.();
    run.controller.abort(reason);
  }

  /** Returns whether `run` still counted. */
  #remove(run: Run<V, Rules>): boolean {
    const index = this.#runs.indexOf(run);
    if (index !== -1) this.#runs.splice(index, 1);
    return index !== -1;
  }

  #landIfDeserted(state: 'failed' | 'abandoned', reason: unknown): void {
    if (this.#runs.every(({ callers }) => callers.size === 0)) this.#land({ state }, reason);
  }

  /** Answers the callers who are left, and aborts the runs that are left with `reason`. */
  #land(landing: Landing<V, Rules>, reason: unknown): void {
    if (this.#hasLanded) return;
    this.#hasLanded = true;
    const runs = this.#runs;
    this.#runs = [];
    for (const { callers, isOverdue } of runs) {
      if (isOverdue && landing.state !== 'abandoned') this.#observer.onFailure?.();
      for (const caller of callers) {
        if (landing.state === 'loaded') release(caller).resolve(landing.value);
        else release(caller).reject(reason);
      }
    }
    this.waits.finish(() => {
      this.#observer.onLanding?.(landing);
      for (const { controller } of runs) controller.abort(reason);
    });
  }
}

function assignToRun<V, Rules>(caller: Caller<V, Rules>, run: Run<V, Rules>): void {
  caller.run?.callers.delete(caller);
  caller.run = run;
  run.callers.add(caller);
}

/** Forgets `caller`, and returns the means to answer it. */
function release<V, Rules>(caller: Caller<V, Rules>): Deferred<V> {
  caller.run?.callers.delete(caller);
  caller.run = undefined;
  for (const undo of caller.undoings) undo();
  return caller.result;
}

/** The error for a load of `key` that its own loader has asked for. */
export function waitsForItself(key: Key): CacheError {
  const message = `Loading ${show(key)} would never end, since it waits for itself.`;
  return new CacheError('ERR_CACHE_TIMEOUT', message);
}
