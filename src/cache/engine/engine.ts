// The one way in. Every change to a cache is a transaction (but for the one in plain-set.ts):
//
//   lock -> catch up -> make room -> plan -> append -> apply -> unlock -> sync -> emit
//
// In an exclusive cache the lock and catching up do nothing, and appending may only fill a buffer. In
// a cache without files there is nothing to append to either.
//
// The append is the point of no return. A throw before it reverts the plan, and stores nothing. A
// throw where none is expected, as at the end of the stack, leaves the state marked as changing, and
// the next call reloads it from the log. So no step has to be repeatable.
//
// User code may call anything, and so runs outside of planning and applying: before them (codecs,
// getters, `sizeOf`, `ttl`, loaders, `beforeExpire`, the function of `update`) or after them
// (listeners). What has to run inside, which is the policy and the clock, may only read.

import { LostBlob } from '../../aof/blobs/blocks.ts';
import type { Log } from '../../aof/log.ts';
import type { LockWait } from '../../aof/sharing/lock-wait.ts';
import type { SharedDirectory } from '../../aof/sharing/shared-directory.ts';
import { BUFFER_FULL_BYTES, type FrameBuffer } from '../../aof/writing/frame-buffer.ts';
import {
  CacheError,
  closed,
  ioError,
  isExhaustion,
  isLackOfSpace,
  messageOf,
} from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import { succeeds } from '../../runtime/calls.ts';
import { type Activity, type EndSpan, startSpan, type Tracer } from '../../runtime/diagnostics.ts';
import { runNow, type Task } from '../../runtime/task.ts';
import { writeChange } from '../entries/change.ts';
import { LostPage } from '../entries/lost-page.ts';
import type { Settings } from '../options/settings.ts';
import type { Storage } from '../persistence/storage.ts';
import { Batch, Intent } from './batch.ts';
import { CHANGING, type State, VALID } from './state.ts';

/** How often background work asks for a lock that it has not got. */
const RETRY_MS = { first: 1, most: 100 };

/** Unwinds a call that would have had to wait for the lock. */
const BUSY = new Error('another opener has the write lock');

/** The work that goes with transactions. */
export interface Upkeep {
  /** The lock has been taken, and the log takes writes. */
  afterLock(): void;
  /** Makes room for a transaction of about `bytes`, or throws if it may be refused. */
  beforeWrite(bytes: number, intent: Intent): void;
  /** The entries or the log may have changed. */
  afterChange(): void;
}

/** What a transaction is asked to do. */
interface Request<K extends Key, V, Subject, Result> {
  readonly intent: Intent;
  readonly bytes: number;
  readonly plan: (batch: Batch<K, V>, subject: Subject) => Result;
  readonly subject: Subject;
}

/** Runs the transactions of one cache. */
export class Engine<K extends Key, V> implements Tracer {
  declare readonly state: State<K, V>;
  declare readonly storage: Storage<K, V> | undefined;
  /** Set before the first transaction. */
  upkeep!: Upkeep;
  /** Whether the caller is code that the engine is running, and that may therefore only read. */
  isInside = false;

  /** The storage, if transactions are appended to it, and its directory, if that has a write lock. */
  declare private readonly writable: Storage<K, V> | undefined;
  declare private readonly shared: SharedDirectory | undefined;
  declare private readonly clock: (() => number) | undefined;
  /** How many callers up the stack hold the lock, and how many hold back the events. */
  private depth = 0;
  private quiet = 0;
  private isSteady = false;
  private isImpatient = false;
  private isWriteScheduled = false;
  /** The log whose buffer ends in records that were not committed. */
  private uncommitted: Log | undefined = undefined;
  /** Whether a transaction has been committed under the present lock, and whether it has yet to be synced. */
  private hasCommitted = false;
  private owesSync = false;
  /** What was thrown after the point of no return, and so must not be thrown at the caller. */
  private lateFailure: unknown = undefined;

  constructor(state: State<K, V>, settings: Settings<K, V>, storage?: Storage<K, V>) {
    this.state = state;
    this.storage = storage;
    this.writable = storage?.settings.readOnly ? undefined : storage;
    this.shared = storage?.shared;
    this.clock = settings.beforeExpire === undefined ? settings.clock : undefined;
  }

  get isLocked(): boolean {
    return this.depth > 0;
  }

  /** Whether other openers may have written since this one caught up, and it could do so again. */
  get mayBeBehind(): boolean {
    return this.shared !== undefined && this.depth === 0 && !this.isInside;
  }

  /** Whether nothing is under way, and the last transaction has left nothing to do or to tell. */
  get isAtRest(): boolean {
    return (
      this.depth === 0 &&
      !this.isInside &&
      this.state.status === VALID &&
      this.lateFailure === undefined
    );
  }

  /** Makes the changes that `plan` adds to its batch, which take about `bytes` in the log, or throws and makes none. */
  transact<Subject, Result>(
    intent: Intent,
    bytes: number,
    plan: (batch: Batch<K, V>, subject: Subject) => Result,
    subject: Subject,
  ): Result;
  transact<Result>(intent: Intent, bytes: number, plan: (batch: Batch<K, V>) => Result): Result;
  transact(
    intent: Intent,
    bytes: number,
    plan: (batch: Batch<K, V>, subject: unknown) => unknown,
    subject?: unknown,
  ): unknown {
    return this.locked(this.attempt, { intent, bytes, plan, subject });
  }

  /** Does `work` with the write lock, which it waits for. Locks nest. A hot path passes its `subject`, and so needs no closure. */
  locked<Subject, Result>(work: (subject: Subject) => Result, subject: Subject): Result;
  locked<Result>(work: () => Result): Result;
  locked(work: (subject: unknown) => unknown, subject?: unknown): unknown {
    this.ensureReady();
    if (this.depth > 0) return work(subject);
    if (this.shared !== undefined) this.lock(this.shared);
    return this.holding(work, subject);
  }

  /** Runs `work` under the lock that has just been taken, and frees that. */
  private holding(work: (subject: unknown) => unknown, subject: unknown): unknown {
    let result: unknown;
    this.depth = 1;
    this.hasCommitted = false;
    try {
      if (this.shared !== undefined) this.catchUp(true);
      result = work(subject);
    } finally {
      this.depth = 0;
      try {
        if (this.shared !== undefined) this.unlock(this.shared);
        this.notify();
      } catch (error) {
        // The stack may end here, and the caller would take a throw to mean that nothing was changed.
        const isFinal = (this.hasCommitted as boolean) && error instanceof RangeError;
        // eslint-disable-next-line no-unsafe-finally
        if (!isFinal) throw error;
        this.lateFailure ??= error;
      }
    }
    return result;
  }

  /** A lost page and a full volume can be remedied, so they get a second try. */
  private readonly attempt = (request: Request<K, V, unknown, unknown>): unknown => {
    const { state, writable } = this;
    for (let isFirst = true; ; isFirst = false) {
      try {
        if (state.status !== VALID) this.mend();
        if (writable !== undefined) this.makeReady(writable, request);
        return this.run(request.intent, request.plan, request.subject);
      } catch (error) {
        const isFull = writable !== undefined && !writable.isFull && isLackOfSpace(error);
        if (isFull) writable.isFull = true;
        if (!isFirst || !(isFull || (error instanceof LostPage && state.isPageLost))) throw error;
      }
    }
  };

  /** Makes room for a transaction, and throws if it may be refused and the log does not take it. */
  private makeReady(
    storage: Storage<K, V>,
    { intent, bytes }: Request<K, V, unknown, unknown>,
  ): void {
    const { state } = this;
    const isRefusable = intent.isRefusable || this.shared !== undefined;
    if (isRefusable) storage.repairIfDue();
    this.upkeep.beforeWrite(bytes, intent);
    // Compaction has read the log, and may have met a lost page or damage.
    if (state.status !== VALID) this.mend();
    if (!isRefusable) return;
    if (state.log?.health.state === 'unfit') storage.repairIfDue();
    storage.assertTakesWrites();
  }

  /** Plans, appends and applies one batch. The caller has the lock, and has made room. Without an intent nothing is appended, as for a `clear` that has emptied the log in place. */
  run<Subject, Result>(
    intent: Intent | undefined,
    plan: (batch: Batch<K, V>, subject: Subject) => Result,
    subject: Subject,
  ): Result {
    const { state } = this;
    const { eviction, counters } = state;
    const batch = new Batch(state, intent ?? Intent.remove, this.clock);
    let result: Result;
    let announce: (() => void) | undefined;
    state.status = CHANGING;
    this.isInside = true;
    try {
      eviction.tellReads();
      eviction.admitStrays();
      result = plan(batch, subject);
      announce = batch.announcement();
      if (intent !== undefined && this.writable !== undefined) this.append(batch, this.writable);
    } catch (error) {
      try {
        this.revert(batch, error);
      } finally {
        this.isInside = false;
      }
      throw error;
    }

    const { changes } = batch;
    this.hasCommitted = true;
    counters.evictions += batch.evictions;
    counters.expirations += batch.expirations;
    if (this.storage === undefined) state.unapplied = changes;
    let refusal: CacheError | undefined;
    try {
      state.events.queueTask(announce);
      for (let i = 0; i < changes.length; i++) {
        if (i >= batch.told) eviction.tell(changes[i]);
        state.apply(changes[i]);
      }
      eviction.user?.settle();
      refusal = eviction.takeFailure();
      state.unapplied = undefined;
      if (state.status === CHANGING) state.status = VALID;
    } catch (error) {
      if (!state.isPageLost) this.lateFailure ??= error;
    }
    this.isInside = false;
    // An entry goes even if the policy throws. That is told to a caller who has not stored anything.
    if (refusal !== undefined && intent !== Intent.remove) this.lateFailure ??= refusal;
    else if (refusal !== undefined) throw refusal;
    return result;
  }

  private append({ changes, intent }: Batch<K, V>, storage: Storage<K, V>): void {
    if (changes.length === 0) return;
    const log = this.begin();
    const { buffer } = log;
    const start = buffer.end;
    for (let i = 0; i < changes.length; i++) writeChange(buffer, changes[i]);
    this.count(changes.length, buffer.end - start);
    this.send(log, intent, storage);
  }

  /** Starts to append. The reads that the policy has had come first, and stand whatever becomes of the rest. */
  private begin(): Log {
    const { journal } = this.state.eviction;
    const log = this.state.log as Log;
    const { buffer } = log;
    buffer.mark();
    this.uncommitted = log;
    if (journal?.isPending !== true || !log.health.takesWrites) {
      if (journal?.isPending) journal.giveUp();
      return log;
    }
    const start = buffer.end;
    const reads = journal.writeTo(buffer);
    this.count(reads, buffer.end - start);
    this.state.logged.hasGarbage ||= reads > 0;
    buffer.mark();
    return log;
  }

  /** Takes what has been appended as far towards the disk as the flush mode says. */
  private send(log: Log, { isRefusable, isPromised }: Intent, storage: Storage<K, V>): void {
    const { buffer } = log;
    const syncs = isPromised && storage.flush === 'always';
    const isDue = storage.writesAtOnce || buffer.length >= BUFFER_FULL_BYTES;
    const endSpan = syncs && this.shared === undefined ? this.span('sync') : undefined;
    buffer.endTransaction();
    try {
      if (this.shared !== undefined || isRefusable) {
        // Memory must never be ahead of what other openers can read. They need not wait for the sync.
        storage.assertTakesWrites();
        if (isDue) log.write(syncs && !this.shared);
        this.owesSync ||= syncs && this.shared !== undefined;
      } else if (isDue) storage.writeOrReport(syncs);
    } catch (error) {
      endSpan?.(error);
      throw error;
    }
    if (buffer.length > 0 && !this.isWriteScheduled) this.scheduleWrite(storage);
    this.uncommitted = undefined;
    if (endSpan !== undefined) succeeds(() => endSpan(log.health.failure));
  }

  private revert(batch: Batch<K, V>, cause: unknown): void {
    const { state } = this;
    // A reload would not bring these back.
    state.eviction.limits = batch.formerLimits ?? state.eviction.limits;
    this.undoAppend();
    // After these, and at the end of the stack, only a reload can be trusted.
    if (state.isPageLost || state.eviction.policy.isTorn || isExhaustion(cause)) return;
    batch.revert();
    const failure = state.eviction.takeFailure();
    if (failure !== undefined) state.events.queueError(failure);
    if (state.status === CHANGING) state.status = VALID;
  }

  private unlock(shared: SharedDirectory): void {
    const storage = this.storage as Storage<K, V>;
    shared.membership.unlock();
    storage.freshness.noteWrite();
    if (!this.owesSync) return;
    this.owesSync = false;
    try {
      storage.sync(this);
    } catch (cause) {
      // Others may have seen it, so it cannot be undone.
      const message = `The change was made, but a power cut may undo it. ${messageOf(cause)}`;
      const error = new CacheError('ERR_CACHE_OUTCOME_UNKNOWN', message, { cause });
      this.notify();
      throw error;
    }
  }

  /** Delivers the queued events, unless a caller up the stack will do so. */
  notify(): void {
    if (this.depth > 0 || this.quiet > 0 || this.isInside) return;
    const { events } = this.state;
    this.upkeep.afterChange();
    if (this.lateFailure !== undefined) events.queueError(this.lateFailure);
    this.lateFailure = undefined;
    events.deliver();
    if (this.storage?.hasDeleted) this.storage.closeDeleted(false);
  }

  /**
   * Logs `records` that memory knows already, and whose loss would cost no entry. The caller has the
   * lock, and has made room. Returns false if the log is failing, and drops them.
   */
  appendHints(records: number, write: (buffer: FrameBuffer) => unknown): boolean {
    const { writable, state } = this;
    if (writable === undefined || state.log?.health.takesWrites !== true) return false;
    try {
      const log = this.begin();
      const start = log.end;
      write(log.buffer);
      if (records > 0) this.count(records, log.end - start);
      state.logged.hasGarbage ||= records > 0;
      this.send(log, Intent.lapse, writable);
      return true;
    } catch (error) {
      this.undoAppend();
      throw error;
    }
  }

  /** Has the removals so far synced as one `delete` would be. The caller has the lock. */
  promiseSync(): void {
    if (this.writable?.flush !== 'always') return;
    if (this.shared) this.owesSync = true;
    else this.writable.writeOrReport(true);
  }

  /** Has the policy hear or answer something that changes no entry. */
  consult<Subject, Result>(ask: (subject: Subject) => Result, subject: Subject): Result;
  consult<Result>(ask: () => Result): Result;
  consult(ask: (subject: unknown) => unknown, subject?: unknown): unknown {
    const { state } = this;
    this.ensureReady();
    state.status = CHANGING;
    this.isInside = true;
    try {
      state.eviction.tellReads();
      return ask(subject);
    } finally {
      this.isInside = false;
      if (state.status === CHANGING && !state.eviction.policy.isTorn) state.status = VALID;
    }
  }

  /** Every read starts here. It mends memory, and applies what others have written unless that has just been done. */
  refresh(): void {
    if (this.isInside) return;
    if (this.state.status !== VALID) this.mend();
    if (this.shared === undefined || this.depth > 0 || this.isSteady) return;
    const { freshness } = this.storage as Storage<K, V>;
    if (freshness.serves()) return;
    this.catchUp(false);
    freshness.keep();
    this.notify();
  }

  /** Lets no other opener's change come between the reads of `read`. */
  steadily<Result>(read: () => Result): Result {
    const { isSteady } = this;
    this.isSteady = true;
    try {
      return read();
    } finally {
      this.isSteady = isSteady;
    }
  }

  /** Runs `work`, and only then delivers the events that it has caused. */
  quietly<Result>(work: () => Result): Result {
    this.quiet++;
    try {
      return work();
    } finally {
      this.quiet--;
      try {
        this.notify();
      } catch (error) {
        // Only the end of the stack does this. A throw would say that nothing was changed.
        this.lateFailure ??= error;
      }
    }
  }

  /** Makes `read` again if it has met a lost page, or a blob that another opener may have deleted. It must be harmless to repeat. */
  retrying<Result>(read: () => Result): Result {
    try {
      return read();
    } catch (error) {
      return this.retry(error, read);
    }
  }

  /** The second half of `retrying`, for a hot path that has caught `error`. */
  retry<Result>(error: unknown, read: () => Result): Result {
    if (error instanceof LostBlob && this.mayBeBehind) {
      this.catchUp(false);
      this.notify();
      return this.retrying(read);
    }
    if (!(error instanceof LostPage) || this.isInside) throw error;
    this.mend();
    this.notify();
    try {
      return read();
    } catch (again) {
      if (!(again instanceof LostBlob)) throw again;
      return this.retry(again, read);
    }
  }

  /** Throws unless the caller may change the cache, and mends memory that a throw has left half changed. */
  ensureReady(): void {
    if (this.isInside) {
      const message =
        "A policy may not change its cache, nor call get. Nor may clock, or sizeOf and decode as they measure another opener's write.";
      throw new CacheError('ERR_CACHE_POLICY', message);
    }
    if (this.state.status !== VALID || this.uncommitted !== undefined) this.mend();
  }

  /** Does `work` with the lock if that can be had at once. Returns whether it did. */
  ifFree(work: () => void): boolean {
    this.ensureReady();
    if (this.depth > 0) work();
    else if (this.shared === undefined || this.tryLock(this.shared, false))
      this.holding(work, undefined);
    else return false;
    return true;
  }

  /** Does `work` with the lock, now or in the background. `onFailure` is told of what that throws. */
  soon(work: () => void, onFailure: (error: unknown) => void, delayMs = RETRY_MS.first): void {
    const { storage } = this;
    try {
      if (this.ifFree(work) || storage === undefined || storage.isClosed || !this.state.log) return;
    } catch (error) {
      return onFailure(error);
    }
    storage.timers.after(delayMs, () =>
      this.soon(work, onFailure, Math.min(2 * delayMs, RETRY_MS.most)),
    );
  }

  /**
   * Makes `call`, which may take the lock, without blocking: it is broken off where it would first
   * have to wait, and made again later. `onDelay` is called before the first wait.
   */
  *whenFree<Result>(call: () => Result, onDelay?: () => void): Task<Result> {
    for (let wait: LockWait | undefined; ; yield* wait.pause()) {
      this.isImpatient = true;
      try {
        return call();
      } catch (error) {
        if (error !== BUSY) throw error;
      } finally {
        this.isImpatient = false;
      }
      if (wait === undefined) onDelay?.();
      wait ??= (this.storage as Storage<K, V>).waitForLock();
    }
  }

  /** Ends whatever is under way, since the process is exiting and the stack will never return to it. */
  abandon(): void {
    this.depth = this.quiet = 0;
    this.isInside = this.isSteady = false;
    this.shared?.membership.unlock();
  }

  /** Passes on a failure that no caller is there to be told of. */
  report(error: unknown): void {
    // Whoever met a lost page has reported that.
    if (!(error instanceof LostPage)) this.state.events.queueError(error);
    this.notify();
  }

  /** Starts timing `activity`, if anybody subscribes to it. Its end is published among the events. */
  span(activity: Activity): EndSpan | undefined {
    return startSpan(activity, this.state.events.directory, this.publish);
  }

  private readonly publish = (publish: () => void): void => {
    this.state.events.queueTask(publish);
    this.notify();
  };

  private lock(shared: SharedDirectory): void {
    const { isImpatient } = this;
    this.isImpatient = false;
    if (this.tryLock(shared, true)) return;
    if (isImpatient) throw BUSY;
    const wait = (this.storage as Storage<K, V>).waitForLock();
    do runNow(wait.pause());
    while (!this.tryLock(shared, true));
  }

  private tryLock(shared: SharedDirectory, isNeeded: boolean): boolean {
    const storage = this.storage as Storage<K, V>;
    if (storage.isClosed && isNeeded) throw closed();
    // So that others need not wait while a long way is caught up.
    if (!storage.freshness.isRecent) this.catchUp(false);
    if (!isNeeded && (storage.isClosed || this.state.log === undefined)) return false;
    storage.isShutOut = !shared.tryLock(isNeeded);
    return !storage.isShutOut;
  }

  /** Applies what other openers have appended. With the lock, it also leaves the log ready for more. */
  private catchUp(hasLock: boolean): void {
    const storage = this.storage as Storage<K, V>;
    this.isInside = true;
    try {
      storage.catchUp(hasLock);
    } finally {
      this.isInside = false;
    }
    if (!hasLock) return;
    storage.repairIfDue();
    if (this.state.log?.health.takesWrites) this.upkeep.afterLock();
  }

  /** The one way to mend memory, whatever has left it half changed. */
  mend(): void {
    const { state, storage } = this;
    this.undoAppend();
    if (state.status === VALID) return;
    // It belongs to the call that was cut short.
    const failure = state.eviction.takeFailure();
    if (failure !== undefined) state.events.queueError(failure);
    if (this.shared !== undefined) return this.catchUp(this.depth > 0);
    this.isInside = true;
    try {
      if (storage === undefined) state.rebuild();
      else storage.reload(false);
      state.eviction.unlessRefused(() =>
        state.eviction.policy.onResize(state.eviction.policyLimits),
      );
      state.status = VALID;
    } catch (error) {
      throw storage === undefined || error instanceof RangeError
        ? error
        : ioError('read the log again', error);
    } finally {
      this.isInside = false;
    }
  }

  private undoAppend(): void {
    if (this.uncommitted === undefined) return;
    this.state.eviction.journal?.giveUp();
    this.uncommitted.undo();
    this.uncommitted = undefined;
  }

  private count(records: number, bytes: number): void {
    const { logged } = this.state;
    logged.tailRecords += records;
    logged.tailBytes += bytes;
  }

  private scheduleWrite(storage: Storage<K, V>): void {
    storage.timers.afterTurn(() => {
      this.isWriteScheduled = false;
      if (storage.isClosed) return;
      try {
        this.undoAppend();
        storage.writeOrReport(false);
      } catch (error) {
        this.state.events.queueError(error);
      }
      this.notify();
    });
    this.isWriteScheduled = true;
  }
}
