// Taking turns to append. Whatever changes a shared log, or the entries, happens during a turn:
//
//   take    Gets the write lock, and applies what others have appended.
//   work    Any number of operations, each written before it is applied. Turns nest.
//   end     Writes what is left in the buffer, frees the lock, and only then waits for the disk.
//
// Listeners are told after the outermost turn, so nobody waits for them.

import { CacheError } from '../../contract/errors.ts';
import { distinctBits } from '../../runtime/random.ts';
import { runLater, runNow, waitFor, type Task } from '../../runtime/task.ts';
import type { Timers } from '../platform/system.ts';

/** A turn takes some 20 µs, but its holder may be waiting for a core. */
const PAUSE_MS = { least: 0.02, most: 1, shareOfWait: 1 / 16 };

/** Asking after a holder in another container takes a thread, so it waits until this has passed. */
const FIRST_DOUBT_MS = 100;

/** How often background work asks for a turn that it has not got. */
const RETRY_MS = { first: 1, most: 100 };

/** Unwinds a call that would have had to wait. */
const BUSY = new Error('another opener has the turn');

/** What a turn is taken from, and what it does at its start and its end. */
export interface Table {
  /** For messages. */
  readonly path: string;
  /** Takes the lock if that can be done at once. Unless `isNeeded`, it makes no directory anew. */
  tryLock(isNeeded: boolean): boolean;
  oustDead(): Task;
  /** The lock is held. Called again within a turn, before each further operation. */
  begin(isFirst: boolean): void;
  /** Frees the lock. Never throws. */
  unlock(): void;
  /** The lock is free again. */
  afterwards(): void;
  /** Runs `work`, and only then delivers the events that it has caused. */
  quietly<Result>(work: () => Result): Result;
}

/** One opener's turns. */
export class Turns {
  readonly #table: Table;
  readonly #timeoutMs: number;
  readonly #timers: Timers;
  #depth = 0;
  #isImpatient = false;

  constructor(table: Table, timeoutMs: number, timers: Timers) {
    this.#table = table;
    this.#timeoutMs = timeoutMs;
    this.#timers = timers;
  }

  get isHeld(): boolean {
    return this.#depth > 0;
  }

  /** Does `work` during a turn, and blocks until it gets one. */
  during<Result>(work: () => Result): Result {
    return this.#table.quietly(() => {
      if (this.#depth === 0) this.#lock();
      return this.#hold(work);
    });
  }

  /** Does `work` during a turn if one can be had at once. Returns whether it did. */
  ifFree(work: () => void): boolean {
    return this.#table.quietly(() => {
      const isFree = this.#depth > 0 || this.#table.tryLock(false);
      if (isFree) this.#hold(work);
      return isFree;
    });
  }

  /** Does `work` during a turn, now or in the background. `onFailure` is told of what that throws. */
  soon(work: () => void, onFailure: (error: unknown) => void, delayMs = RETRY_MS.first): void {
    try {
      if (this.ifFree(work)) return;
    } catch (error) {
      return onFailure(error);
    }
    this.#timers.after(delayMs, () => {
      this.soon(work, onFailure, Math.min(2 * delayMs, RETRY_MS.most));
    });
  }

  /**
   * Makes `call`, which may take turns, without blocking: it is broken off where it would first have
   * to wait, and made again later. `onDelay` is called before the first wait.
   */
  later<Result>(call: () => Result, onDelay?: () => void): Promise<Result> {
    return runLater(this.task(call, onDelay));
  }

  /** Like `later`, in either form. */
  *task<Result>(call: () => Result, onDelay?: () => void): Task<Result> {
    let wait: Patience | undefined;
    for (;;) {
      this.#isImpatient = true;
      try {
        return call();
      } catch (error) {
        if (error !== BUSY) throw error;
      } finally {
        this.#isImpatient = false;
      }
      if (wait === undefined) onDelay?.();
      wait ??= new Patience(this.#table, this.#timeoutMs, this.#timers);
      yield* wait.pause();
    }
  }

  /** Lets others have turns while `call` runs, unless this turn is part of a longer one. */
  aside<Result>(call: () => Result): Result {
    if (this.#depth !== 1) return call();
    this.#depth = 0;
    this.#table.unlock();
    try {
      return call();
    } finally {
      this.#lock();
      this.#depth = 1;
      this.#table.begin(true);
    }
  }

  /** Ends a turn to which the stack will never return, since the process is exiting. */
  abandon(): void {
    if (this.#depth > 0) this.#table.unlock();
    this.#depth = 0;
  }

  #lock(): void {
    const isImpatient = this.#isImpatient;
    this.#isImpatient = false;
    if (this.#table.tryLock(true)) return;
    if (isImpatient) throw BUSY;
    const wait = new Patience(this.#table, this.#timeoutMs, this.#timers);
    do runNow(wait.pause());
    while (!this.#table.tryLock(true));
  }

  #hold<Result>(work: () => Result): Result {
    const depth = this.#depth++;
    let result: Result;
    try {
      this.#table.begin(depth === 0);
      result = work();
    } finally {
      // It is 0 already if the turn could not be had again after an `aside`.
      const isHeld = this.#depth > 0;
      this.#depth = isHeld ? depth : 0;
      if (isHeld && depth === 0) this.#table.unlock();
    }
    if (depth === 0) this.#table.afterwards();
    return result;
  }
}

/** Does `work` with the lock of `table`, for an opener that has no log to follow yet. */
export function* withLock<Result>(
  table: Pick<Table, 'path' | 'tryLock' | 'oustDead' | 'unlock'>,
  { timeoutMs, timers }: { timeoutMs: number; timers: Timers },
  work: () => Result,
): Task<Result> {
  const wait = new Patience(table, timeoutMs, timers);
  while (!table.tryLock(true)) yield* wait.pause();
  try {
    return work();
  } finally {
    table.unlock();
  }
}

/** One wait for the lock. */
class Patience {
  readonly #table: Pick<Table, 'path' | 'oustDead'>;
  readonly #timeoutMs: number;
  readonly #timers: Timers;
  readonly #startedAt: number;
  #doubtAfterMs: number;

  constructor(table: Pick<Table, 'path' | 'oustDead'>, timeoutMs: number, timers: Timers) {
    this.#table = table;
    this.#timeoutMs = timeoutMs;
    this.#timers = timers;
    this.#startedAt = timers.nowMs();
    this.#doubtAfterMs = Math.min(FIRST_DOUBT_MS, timeoutMs / 2);
  }

  /** Waits until the next try is due, after one that failed. Throws if the time is up. */
  *pause(): Task {
    const waitedMs = this.#timers.nowMs() - this.#startedAt;
    if (waitedMs >= this.#doubtAfterMs) {
      // Once more before giving up, however this opener's own event loop was held up.
      const nextMs = Math.min(4 * waitedMs, this.#timeoutMs);
      this.#doubtAfterMs = waitedMs < this.#timeoutMs ? nextMs : Infinity;
      return yield* this.#table.oustDead();
    }
    if (waitedMs >= this.#timeoutMs) throw this.#timeout();
    const { least, most, shareOfWait } = PAUSE_MS;
    const meanMs = Math.min(least + waitedMs * shareOfWait, most);
    yield* waitFor(this.#timers.pause((meanMs * (distinctBits() % 256)) / 128));
  }

  #timeout(): CacheError {
    return new CacheError(
      'ERR_CACHE_TIMEOUT',
      `Another opener of ${this.#table.path} has been writing for over ${this.#timeoutMs} ms, so nothing was changed. ` +
        'It may be stopped, or in a function of update that is slow or has made this call. Let it go on, or end it.',
    );
  }
}
