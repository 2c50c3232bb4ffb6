// Decides when the log is rewritten, and paces the work.
//
// A rewrite advances in short slices between turns of the event loop. Writers also pay for it in
// proportion to what they append, so it ends even if they outrun the slices or never yield.

import { deferred, type Deferred } from '../../runtime/deferred.ts';
import { ioError, type CacheError } from '../../contract/errors.ts';
import type { EndSpan } from '../../runtime/diagnostics.ts';
import { isExiting } from '../../runtime/exit.ts';
import type { Health } from '../health.ts';
import type { Compaction } from './compaction.ts';
import type { LogFile } from '../log-file.ts';
import type { Cancel, Timers } from '../platform/system.ts';

/** How long one slice may hold the event loop. */
const SLICE_MS = 2;

/** Bytes copied for each byte appended. The log grows by a third at most before the copy is done. */
const COPY_RATE = 4;

/** Smaller debts are not worth interrupting a write for. */
const MIN_PAYMENT_BYTES = 32 * 1024;

/** A caller who appends this share of the log without yielding is not about to yield. */
const UNYIELDING_SHARE = 1 / 4;

/** A draft is synced twice: see `#sync`. */
const SYNCS = 2;

const FIRST_BACKOFF_MS = 100;
const MAX_BACKOFF_MS = 60_000;

/** When to rewrite without being asked. */
export interface CompactionTriggers {
  readonly growth: number;
  readonly minBytes: number;
  readonly intervalMs: number;
}

/** Whom work that needs a turn is done for. */
export interface Errand {
  /** Then the wait keeps the process alive, and ends after the usual timeout. */
  readonly isAwaited: boolean;
  readonly onFailure: (error: unknown) => void;
}

/** The log that a {@link Compactor} serves. */
export interface CompactorHost {
  readonly health: Health;
  current(): LogFile;
  /** Does `work` when it may append, which is at once unless the log is shared. */
  inTurn(work: () => void, errand: Errand): void;
  /** Runs `work`, which must not be interrupted by more of its kind, between operations. */
  work<Result>(work: () => Result): Result;
  /** About how long a rewrite would leave the log. */
  liveBytes(): number;
  hasGarbage(): boolean;
  begin(): Compaction;
  /** Starts timing a rewrite, if anybody wants to know. */
  span(): EndSpan | undefined;
  /** Keeps new promises from being made on the old file. */
  holdSyncs(held: boolean): void;
  /** Makes the finished draft the log. Listeners may run, and start the next rewrite. */
  switchTo(compaction: Compaction): void;
  /** A rewrite has ended without replacing the log. */
  onDropped(): void;
  report(error: CacheError): void;
}

interface Run {
  compaction: Compaction;
  /** Present if somebody awaits this run. */
  done: Deferred | undefined;
  readonly endSpan: EndSpan | undefined;
  readonly unyieldingBytes: number;
  syncs: number;
  syncing: boolean;
  debtBytes: number;
  bytesThisTurn: number;
  cancelSlice: Cancel | undefined;
}

/** Runs one {@link Compaction} at a time. */
export class Compactor {
  readonly #host: CompactorHost;
  readonly #triggers: CompactionTriggers;
  readonly #timers: Timers;
  #run: Run | undefined;
  #requested: Deferred | undefined;
  #backoffMs = 0;
  #notBeforeMs = -Infinity;
  #cancelInterval: Cancel | undefined;
  #stopped = false;

  constructor(host: CompactorHost, triggers: CompactionTriggers, timers: Timers) {
    this.#host = host;
    this.#triggers = triggers;
    this.#timers = timers;
    this.#scheduleInterval();
  }

  /** Whether the log has outgrown its live data, `times` over, or must be replaced in any case. */
  isDue(times = 1): boolean {
    const size = this.#host.current().size();
    const { growth, minBytes } = this.#triggers;
    if (this.#host.health.needsRewrite) return true;
    return size > minBytes && size > times * growth * this.#host.liveBytes();
  }

  /** Settles as the first rewrite does that starts after this call. */
  request(): Promise<void> {
    const { promise } = (this.#requested ??= deferred());
    // No slice would ever follow.
    if (isExiting()) this.runNow();
    else if (this.#run === undefined) this.#start();
    // The slices of the rewrite in the way must now keep the process alive.
    else if (!this.#run.syncing) this.#scheduleSlice(this.#run);
    return promise;
  }

  /** Settles as the rewrite in progress does, or else a new one. */
  join(): Promise<void> {
    const run = this.#run;
    if (run === undefined) return this.request();
    const { promise } = (run.done ??= deferred());
    if (!run.syncing) this.#scheduleSlice(run);
    return promise;
  }

  /** Starts a rewrite if one is due, or does the share of one that `bytes` more have earned. */
  afterAppend(bytes: number): void {
    const run = this.#run;
    if (run === undefined) {
      if (this.isDue()) this.startUnasked();
      return;
    }
    run.bytesThisTurn += bytes;
    run.debtBytes += bytes;
    if (run.debtBytes >= MIN_PAYMENT_BYTES) this.#attempt(run, () => this.#pay(run));
  }

  /** Counts a refused write as a payment, so that a caller who retries in a loop heals the log. */
  afterRefusal(): void {
    this.afterAppend(MIN_PAYMENT_BYTES);
  }

  /** Starts a rewrite, unless one is running or the last one failed a short while ago. */
  startUnasked(): void {
    if (this.#run !== undefined || this.#stopped) return;
    if (this.#timers.nowMs() >= this.#notBeforeMs) this.#start();
  }

  /** Rewrites the log at once, blocking. */
  runNow(): void {
    if (this.#run === undefined) this.#start();
    const run = this.#run;
    if (run !== undefined) this.#attempt(run, () => this.#finishNow(run));
  }

  /** Like `runNow`, unless the last one failed a short while ago. */
  runNowUnlessResting(): void {
    if (this.#timers.nowMs() >= this.#notBeforeMs) this.runNow();
  }

  /** Starts none unasked for so long. */
  rest(ms: number): void {
    this.#backoffMs = ms;
    this.#notBeforeMs = this.#timers.nowMs() + ms;
  }

  /** Ends the rewrite in progress with `error`. One that is asked for starts in a later turn. */
  interrupt(error: CacheError): void {
    const requested = this.#requested;
    this.#requested = undefined;
    requested?.reject(error);
    if (this.#run !== undefined) this.#abort(this.#run, error);
  }

  /** Starts nothing more unasked, and drops a rewrite that nobody waits for. */
  async stop(): Promise<void> {
    this.#stopped = true;
    this.#cancelInterval?.();
    const awaited = this.#requested ?? this.#run?.done;
    // Its failure belongs to whoever asked for it.
    await (awaited === undefined ? this.abandon() : awaited.promise.catch(() => undefined));
  }

  /** Drops the rewrite in progress. */
  async abandon(): Promise<void> {
    const run = this.#run;
    if (run === undefined) return;
    this.#release(run);
    this.#host.onDropped();
    await run.compaction.discard();
  }

  #start(): void {
    const done = this.#requested;
    this.#requested = undefined;
    const endSpan = this.#host.span();
    try {
      const size = this.#host.current().size();
      this.#run = {
        compaction: this.#host.begin(),
        done,
        endSpan,
        unyieldingBytes: Math.max(2 * MIN_PAYMENT_BYTES, size * UNYIELDING_SHARE),
        syncs: 0,
        syncing: false,
        debtBytes: 0,
        bytesThisTurn: 0,
        cancelSlice: undefined,
      };
      this.#scheduleSlice(this.#run);
    } catch (error) {
      void this.abandon();
      this.#fail({ done, endSpan }, error);
    }
  }

  /** Nothing else would take up the rewrite again if the turn could not be had. */
  #inTurn(work: () => void): void {
    const run = this.#run;
    const isAwaited = (run?.done ?? this.#requested) !== undefined;
    this.#host.inTurn(work, {
      isAwaited,
      onFailure: (cause) => {
        const error = ioError('compact the log', cause);
        const isStuck = run === this.#run && (run ?? this.#requested) !== undefined;
        if (isStuck) this.interrupt(error);
        else if (!isAwaited) this.#host.report(error);
      },
    });
  }

  #scheduleSlice(run: Run): void {
    const work = (): void => this.#attempt(run, () => this.#slice(run));
    const slice = (): void => (run.compaction.appends ? this.#inTurn(work) : work());
    const awaited = run.done ?? this.#requested;
    run.cancelSlice?.();
    run.cancelSlice = awaited ? this.#timers.nextTurn(slice) : this.#timers.after(0, slice);
  }

  #slice(run: Run): void {
    run.cancelSlice = undefined;
    run.bytesThisTurn = 0;
    if (run.syncing) return;
    // Its last step may have been waiting for a turn, and now has somebody to wait with it.
    if (run.syncs === SYNCS) return this.#finishInTurn(run);
    const deadline = this.#timers.nowMs() + SLICE_MS;
    const { compaction } = run;
    for (const { appends } = compaction; compaction.step();) {
      const isOver = this.#timers.nowMs() >= deadline || compaction.appends !== appends;
      if (isOver) return this.#scheduleSlice(run);
    }
    this.#sync(run);
  }

  /**
   * The first sync takes the bulk. The second is short, and no flush is served while it runs, so
   * that it covers every promise and the switch itself need not wait for the disk.
   */
  #sync(run: Run): void {
    const isLast = ++run.syncs === SYNCS;
    this.#host.holdSyncs(isLast);
    run.syncing = true;
    run.compaction.syncAsync().then(
      () => {
        run.syncing = false;
        if (isLast) this.#finishInTurn(run);
        else this.#attempt(run, () => this.#slice(run));
      },
      (error: unknown) => {
        if (this.#run === run) this.#abort(run, error);
      },
    );
  }

  #finishInTurn(run: Run): void {
    this.#inTurn(() => this.#attempt(run, () => this.#finish(run)));
  }

  #pay(run: Run): void {
    const { compaction } = run;
    const target = compaction.progress + run.debtBytes * COPY_RATE;
    run.debtBytes = 0;
    while (compaction.step()) if (compaction.progress >= target) return;
    if (run.bytesThisTurn > run.unyieldingBytes) this.#finishNow(run);
    else if (run.cancelSlice === undefined) this.#scheduleSlice(run);
  }

  /**
   * A draft whose sync is under way must not become the log: that sync could take the error of the
   * log's next one, with nobody left to hear of it. So the rewrite starts over.
   */
  #finishNow(run: Run): void {
    if (run.syncing) {
      const doubted = run.compaction;
      void doubted.discard();
      run.compaction = this.#host.begin();
    }
    this.#finish(run);
  }

  #finish(run: Run): void {
    const { compaction } = run;
    compaction.finish();
    this.#release(run);
    this.#host.switchTo(compaction);
    this.rest(0);
    run.done?.resolve();
    run.endSpan?.();
    this.#startRequested();
  }

  /** Does `work` for a run that is still the current one, and ends the run if that fails. */
  #attempt(run: Run, work: () => void): void {
    if (this.#run !== run) return;
    try {
      this.#host.work(work);
    } catch (error) {
      this.#abort(run, error);
    }
  }

  #abort(run: Run, error: unknown): void {
    if (this.#run === run) this.#release(run);
    void run.compaction.discard();
    this.#host.onDropped();
    this.#fail(run, error);
    this.#startRequested();
  }

  #startRequested(): void {
    const isWanted = (): boolean => this.#requested !== undefined && this.#run === undefined;
    if (isWanted()) this.#inTurn(() => isWanted() && this.#start());
  }

  #release(run: Run): void {
    run.cancelSlice?.();
    this.#run = undefined;
    this.#host.holdSyncs(false);
  }

  #fail({ done, endSpan }: Pick<Run, 'done' | 'endSpan'>, cause: unknown): void {
    this.rest(Math.min(this.#backoffMs * 2 || FIRST_BACKOFF_MS, MAX_BACKOFF_MS));
    const error = ioError('compact the log', cause);
    if (done === undefined) this.#host.report(error);
    else done.reject(error);
    endSpan?.(error);
  }

  #scheduleInterval(): void {
    if (this.#triggers.intervalMs === Infinity) return;
    this.#cancelInterval = this.#timers.after(this.#triggers.intervalMs, () => {
      this.#scheduleInterval();
      if (this.#host.hasGarbage()) this.#inTurn(() => this.startUnasked());
    });
  }
}
