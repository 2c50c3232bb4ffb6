// An opener that writes without a break takes the write lock again before a waiter has woken. So an
// opener that has waited long sets its waiter flag, and the others then leave the lock free. They do
// so only briefly, since the waiter may have been stopped or have given up.

import { WAITER_FLAG, type LockFile } from './lock-file.ts';

/** How long a waiter waits before it sets its flag. A handover costs both sides a sleep. */
const FLAG_AFTER_MS = 5;

/** How long others leave the lock free for a waiter. It is longer than a waiter sleeps. */
const DEFER_MS = 3;

/** Attempts that are further apart come from background work, and do not count as one wait. */
const SAME_WAIT_MS = 20;

/** One opener's part in keeping the write lock fair. Each call takes a lock file that has just been read. */
export class Fairness {
  private waitingSince = 0;
  private triedAt = -Infinity;
  private hasSetFlag = false;
  private deferringSince: number | undefined;

  /** Notes that another opener holds the lock, and sets the waiter flag after a long wait. */
  wait(lockFile: LockFile, now: number): void {
    if (now - this.triedAt > SAME_WAIT_MS) this.waitingSince = now;
    this.triedAt = now;
    this.deferringSince = undefined;
    if (now - this.waitingSince < FLAG_AFTER_MS) return;
    this.hasSetFlag = true;
    // The flag is set each time, since it may have been cleared.
    lockFile.set(WAITER_FLAG);
  }

  /** Whether to leave the lock, which is free, to a waiter. */
  defers(lockFile: LockFile, now: number): boolean {
    if (this.hasSetFlag || !lockFile.isSetByOther(WAITER_FLAG)) return false;
    if (now - (this.deferringSince ??= now) < DEFER_MS) return true;
    for (const id of lockFile.othersWith(WAITER_FLAG)) lockFile.clear(WAITER_FLAG, id);
    return false;
  }

  /** Notes that this opener has taken the lock. */
  enter(lockFile: LockFile): void {
    if (this.hasSetFlag) lockFile.clear(WAITER_FLAG);
    this.hasSetFlag = false;
    this.triedAt = -Infinity;
    this.deferringSince = undefined;
  }
}
