// Waiting for the write lock of a shared directory: blocking, or beside the event loop.

import { CacheError } from '../../contract/errors.ts';
import { distinctBits } from '../../runtime/random.ts';
import { waitFor, type Task } from '../../runtime/task.ts';
import type { Directory } from '../directory.ts';
import type { System, Timers } from '../platform/system.ts';
import { SharedDirectory } from './shared-directory.ts';

/** The lock is held for some 20 µs, but its holder may be waiting for a core. */
const PAUSE_MS = { least: 0.02, most: 1, shareOfWait: 1 / 16 };

/** The shortest sleep lasts several times as long as the lock is held, so this many tries come first. */
const SPINS = 16;

/** Asking after a holder in another container takes a thread, so it waits until this has passed. */
const FIRST_DOUBT_MS = 100;

/** One wait for the lock. */
export class LockWait {
  declare private readonly directory: SharedDirectory;
  declare private readonly timeoutMs: number;
  declare private readonly timers: Timers;
  declare private readonly startedAt: number;
  declare private doubtAfterMs: number;
  private spins = SPINS;

  constructor(directory: SharedDirectory, timeoutMs: number, timers: Timers) {
    this.directory = directory;
    this.timeoutMs = timeoutMs;
    this.timers = timers;
    this.startedAt = timers.nowMs();
    this.doubtAfterMs = Math.min(FIRST_DOUBT_MS, timeoutMs / 2);
  }

  /** Waits until the next try is due, after one that failed. Throws if the time is up. */
  *pause(): Task {
    const { timers, timeoutMs } = this;
    const waitedMs = timers.nowMs() - this.startedAt;
    if (waitedMs >= this.doubtAfterMs) {
      // Once more before giving up, however this opener's own event loop was held up.
      this.doubtAfterMs = waitedMs < timeoutMs ? Math.min(4 * waitedMs, timeoutMs) : Infinity;
      return yield* this.directory.membership.freeIfHolderDead();
    }
    if (waitedMs >= timeoutMs) throw this.timeout();
    if (this.spins-- > 0) return;
    const { least, most, shareOfWait } = PAUSE_MS;
    const meanMs = Math.min(least + waitedMs * shareOfWait, most);
    yield* waitFor(timers.pause((meanMs * (distinctBits() % 256)) / 128));
  }

  private timeout(): CacheError {
    return new CacheError(
      'ERR_CACHE_TIMEOUT',
      `Another opener of ${this.directory.path} has been writing for over ${this.timeoutMs} ms, so nothing was changed. ` +
        'It may be stopped, or in a function of update that is slow or has made this call. Let it go on, or end it.',
    );
  }
}

/** Runs `work` as the only writer of `directory`, unless another opener has loaded its log. */
export function* whileAlone<T>(
  directory: Directory,
  { timeoutMs, system }: { readonly timeoutMs: number; readonly system: System },
  work: () => T,
): Task<T | undefined> {
  if (!(directory instanceof SharedDirectory)) return work();
  const wait = new LockWait(directory, timeoutMs, system.timers);
  while (!directory.tryLock(true)) yield* wait.pause();
  try {
    return (yield* directory.hasPeers()) ? undefined : work();
  } finally {
    directory.membership.unlock();
  }
}
