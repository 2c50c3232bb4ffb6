// The one way in. Every change to a cache, asked for or in the background, is an operation
// (but for the one in plain-set.ts):
//
//   begin    Finishes whatever an earlier operation had to leave, and refuses to nest.
//   do       Adds steps. A step is staged: it gets its memory, its place in the policy and its
//            record in the log's buffer, but no read can see it.
//   commit   The log takes the staged steps, which are then applied. This is the point of no return.
//   or undo  After any throw, the steps that were not committed are taken back, newest first.
//   notify   The log writes what is pending and does a share of compaction; listeners are told.
//
// An operation that makes room commits each removal by itself, before it stages anything else. So a
// write that throws stores nothing, though it may have evicted.
//
// Applying and undoing allocate next to nothing, but a call can still throw, if only because the
// stack is exhausted. Both can be repeated, and whoever comes next finishes them first.
//
// The rule for user code: it may call anything, and so it runs only while no step is staged. That
// is before an operation (codecs, getters, `sizeOf`, `ttl`, loaders, the function of `update`),
// `aside` from one (`beforeExpire`), or after it (listeners, subscribers). What has to run inside, which is the
// policy and the clock, may only look: a change or a `get` is refused, and nothing expires.

import type { Appender } from '../../aof/writing/appender.ts';
import { CacheError } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import { startSpan, type Activity, type EndSpan } from '../../runtime/diagnostics.ts';
import type { Parts } from './parts.ts';

/** One change to the entries, in three parts. */
export interface Step<K extends Key, V> {
  /** Set if the caller takes a throw to mean that the step was not taken. */
  readonly stores?: boolean;
  /** Does everything that can fail, and nothing that a read could see. It is the last of `staged`. */
  stage?(parts: Parts<K, V>, staged: number): void;
  /** Takes back as much of `stage` as was done. It is called again if it throws. */
  undo?(parts: Parts<K, V>): void;
  /** Makes the change visible, and queues its events. It is called again if it throws. */
  apply?(parts: Parts<K, V>): void;
}

/** The array of steps that a large batch has grown is given back. */
const KEPT_STEPS = 1024;

const IDLE = 0;
const INSIDE = 1;
const APPLYING = 2;
/** The steps in hand are yet to be undone, or to be applied. */
const UNDO_OWED = 3;
const REDO_OWED = 4;

/** The boundary around the changes to one cache. */
export class Operation<K extends Key, V> {
  readonly #parts: Parts<K, V>;
  readonly #onChanged: () => void;
  /** The first `#staged` are in hand. Shortening the array would cost each write an allocation. */
  #steps: (Step<K, V> | undefined)[] = [];
  #staged = 0;
  #applied = 0;
  #phase = IDLE;
  /** Whether the last commit was of steps that `stores`. */
  #hasStored = false;
  /** Whether anything has been staged since the last `settle`. */
  #isUnsettled = false;
  /** How many callers further up the stack are yet to finish what listeners should find done. */
  #holds = 0;
  /** What was thrown after the point of no return, and so must not be thrown at the caller. */
  #mishap: unknown;

  /** `onChanged` is called between operations, after any that changed something. */
  constructor(parts: Parts<K, V>, onChanged: () => void) {
    this.#parts = parts;
    this.#onChanged = onChanged;
  }

  /** Whether the caller is code that an operation is running, and that may therefore only look. */
  get isInside(): boolean {
    return this.#phase === INSIDE || this.#phase === APPLYING;
  }

  /** Whether no operation is under way, and the last has left nothing to do or to tell. */
  get isAtRest(): boolean {
    return this.#phase === IDLE && !this.#isUnsettled && this.#mishap === undefined;
  }

  /** Does `work` as one operation. A hot path passes its `subject`, and so needs no closure. */
  run<Subject, Result>(work: (subject: Subject) => Result, subject: Subject): Result;
  run<Result>(work: () => Result): Result;
  run(work: (subject: unknown) => unknown, subject?: unknown): unknown {
    if (this.#phase !== IDLE) this.assertOutside();
    this.#phase = INSIDE;
    this.#hasStored = false;
    try {
      this.#parts.eviction.catchUp();
      const result = work(subject);
      if (this.#staged > 0) this.#commit();
      if (this.#phase === INSIDE) this.#phase = IDLE;
      return result;
    } catch (error) {
      if (this.#phase === INSIDE) this.#phase = UNDO_OWED;
      throw error;
    } finally {
      const hasStored = this.#hasStored as boolean;
      try {
        if (this.#isUnsettled || this.#phase !== IDLE) this.settle();
        else this.#notify();
      } catch (error) {
        // A removal that has not reached the disk as promised must not pass for one that has.
        // eslint-disable-next-line no-unsafe-finally
        if (!hasStored) throw error;
        this.#mishap ??= error;
      }
    }
  }

  // The next five differ in a shared cache, where an operation has to take its turn.

  /** Like `run`, for work that changes only what is this opener's own. */
  runUnlogged<Subject>(work: (subject: Subject) => void, subject: Subject): void {
    this.run(work, subject);
  }

  /** Like `run`, for work that can be left undone. Returns whether it was done. */
  runIfFree(work: () => void): boolean {
    this.run(work);
    return true;
  }

  /** Lets no other opener's change come between the looks and the operations of `work`. */
  atomically<Result>(work: () => Result): Result {
    return work();
  }

  /** Every look at the cache starts here. */
  look(): void {
    this.finish();
  }

  /** Lets no other opener's change come between the looks of `read`. */
  steadily<Result>(read: () => Result): Result {
    return read();
  }

  /** Runs `work`, and only then delivers the events that it has caused. */
  quietly<Result>(work: () => Result): Result {
    this.#holds++;
    try {
      return work();
    } finally {
      this.#holds--;
      this.notify();
    }
  }

  /** The entries have changed other than by steps. */
  noteChange(): void {
    this.#onChanged();
  }

  /** Stages `step`, to be committed when the operation's work is done. */
  add(step: Step<K, V>): void {
    if (this.#staged === 0 && this.#parts.log !== undefined)
      this.#beginChange(this.#parts.log.records);
    this.#isUnsettled = true;
    this.#steps[this.#staged++] = step;
    step.stage?.(this.#parts, this.#staged);
  }

  /** Stages and commits `step`, which then stands whatever becomes of the operation. */
  take(step: Step<K, V>): void {
    this.add(step);
    this.#commit();
    if (this.#phase === INSIDE) return;
    this.finish();
    this.#phase = INSIDE;
  }

  /** Leaves the operation, which has nothing staged, for a call that may run others. */
  aside<Result>(call: () => Result): Result {
    this.#phase = IDLE;
    this.#holds++;
    try {
      return call();
    } finally {
      this.#holds--;
      this.finish();
      this.#phase = INSIDE;
      this.#parts.eviction.catchUp();
    }
  }

  /** Has the policy answer a question. That changes no entry, so there is nothing to notify of. */
  consult<Result>(ask: () => Result): Result {
    this.assertOutside();
    this.#phase = INSIDE;
    try {
      this.#parts.eviction.catchUp();
      const answer = ask();
      this.#phase = IDLE;
      return answer;
    } catch (error) {
      this.#phase = UNDO_OWED;
      throw error;
    }
  }

  /** Throws unless the caller may change the cache. */
  assertOutside(): void {
    this.finish();
    if (this.#phase === IDLE) return;
    const message =
      "A policy may not change its cache, nor call get. Nor may clock, or sizeOf and decode as they measure another opener's write.";
    throw new CacheError('ERR_CACHE_POLICY', message);
  }

  /** Undoes or applies the steps that an operation has left. */
  finish(): void {
    if (this.#phase > APPLYING) this.#finish();
  }

  /** Ends an operation to which the stack will never return, since the process is exiting. */
  abandon(): void {
    if (this.isInside) this.#phase = this.#phase === INSIDE ? UNDO_OWED : REDO_OWED;
    this.#holds = 0;
    this.finish();
  }

  /** The end of an operation. Also for a failure that was queued outside of one. */
  settle(): void {
    this.finish();
    if (this.#phase !== IDLE) return;
    this.#holds++;
    try {
      this.#parts.log?.settle();
      this.#onChanged();
      this.#isUnsettled = false;
    } finally {
      this.#holds--;
    }
    this.#notify();
  }

  /** Passes on a failure that no caller is there to be told of. */
  report(error: unknown): void {
    this.#parts.events.queueError(error);
    if (this.#phase === IDLE) this.#notify();
  }

  /** Starts timing `activity`, if anybody subscribes to it. Its end is published among the events. */
  span(activity: Activity): EndSpan | undefined {
    return startSpan(activity, this.#parts.events.directory, this.#publish);
  }

  /** Delivers the queued events, unless an operation is under way and will do so. */
  notify(): void {
    this.finish();
    if (this.#phase === IDLE) this.#notify();
  }

  readonly #publish = (publish: () => void): void => {
    this.#parts.events.queueTask(publish);
    if (this.#phase === IDLE) this.#notify();
  };

  /** The hits that the policy has had come before the change, and stand whatever becomes of it. */
  #beginChange(records: Appender): void {
    const { journal } = this.#parts.eviction;
    records.begin();
    if (journal?.isPending !== true) return;
    // Counted as a step, so that a throw takes its records back.
    this.#steps[this.#staged++] = undefined;
    journal.writeTo(records);
    records.commit();
    this.#staged = 0;
    records.begin();
  }

  #commit(): void {
    const { log, eviction } = this.#parts;
    const stores = this.#steps[0]?.stores;
    log?.records.commit();
    this.#hasStored = stores === true;
    this.#phase = APPLYING;
    let policyFailure: Error | undefined;
    try {
      this.#apply();
      policyFailure = eviction.takeFailure();
      this.#phase = INSIDE;
    } catch (error) {
      this.#mishap ??= error;
      this.#phase = REDO_OWED;
    }
    if (stores) this.#mishap ??= policyFailure;
    else if (policyFailure !== undefined) throw policyFailure;
  }

  #apply(): void {
    const steps = this.#steps;
    for (; this.#applied < this.#staged; steps[this.#applied++] = undefined) {
      steps[this.#applied]?.apply?.(this.#parts);
    }
    if (steps.length > KEPT_STEPS) this.#steps = [];
    this.#staged = this.#applied = 0;
  }

  #undo(): void {
    const steps = this.#steps;
    if (this.#staged > 0) this.#parts.log?.records.undo();
    for (; this.#staged > 0; steps[--this.#staged] = undefined) {
      steps[this.#staged - 1]?.undo?.(this.#parts);
    }
    this.#parts.eviction.withdraw();
  }

  #finish(): void {
    const { entries, eviction } = this.#parts;
    const owed = this.#phase;
    this.#phase = owed === UNDO_OWED ? INSIDE : APPLYING;
    try {
      if (owed === REDO_OWED) entries.repair();
      if (owed === UNDO_OWED) this.#undo();
      else this.#apply();
      this.#mishap ??= eviction.takeFailure();
      this.#phase = IDLE;
    } catch (error) {
      this.#phase = owed;
      throw error;
    }
  }

  #notify(): void {
    if (this.#holds > 0) return;
    const { events } = this.#parts;
    if (this.#mishap !== undefined) events.queueError(this.#mishap);
    this.#mishap = undefined;
    events.deliver();
  }
}
