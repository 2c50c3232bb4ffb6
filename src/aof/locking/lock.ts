// The single-writer lock. The kernel holds it, so it is free the moment its owner dies and stays
// held however slow the owner is.
//
// Its file can be deleted under the owner, though, and a rival then finds the directory free. So
// the owner checks for the file before it writes, unless it has seen it within the last LEASE_MS, and
// a new owner lets that time pass before it reads the log.

import { CacheError, ioError } from '../../contract/errors.ts';
import { join } from '../../runtime/built-ins.ts';
import { succeeds } from '../../runtime/calls.ts';
import { block, uptimeMs } from '../../runtime/real-time.ts';
import { runLater, runNow, type Task } from '../../runtime/task.ts';
import { assertLinksFair } from '../platform/paths.ts';
import { assertNoHeartbeat } from './liveness.ts';
import { holdOnWindows, holdWithFlock } from './file-hold.ts';
import { sweepFileMembers } from './file-membership.ts';
import { hasFileLocks, type Hold, LEASE_MS, LOG_NAME, type Site, sitesOf } from './site.ts';
import { holdWithSocket } from './socket-hold.ts';

/** The exclusive right to write in one directory. */
export interface Lock {
  /** False if it has been released, or its file deleted. Others may have written since. */
  isHeld(): boolean;
  /** Takes it anew, blocking. Returns false if somebody else has it. */
  regain(): boolean;
  /** Frees the directory at once. Idempotent, never throws, and safe in an `'exit'` listener. */
  release(): void;
}

/**
 * Locks `directory`, which is absolute and exists, without keeping the process alive. Fails with
 * `ERR_CACHE_LOCKED` if it is held, and with `ERR_CACHE_IO` for any other reason.
 */
export function* lockDirectory(directory: string, logPath: string): Task<Lock> {
  const sites = sitesOf(directory, logPath);
  const holds: Hold[] = [];
  let seenAt = -Infinity;

  function release(): void {
    // close(2) frees the descriptor, and with it the lock, even when it reports an error.
    for (const hold of holds.splice(0)) succeeds(() => hold.release());
  }

  function* take(): Task<boolean> {
    let isHeld = false;
    try {
      assertLinksFair(sites[0].logPath);
      if (!holds.every((hold) => hold.isInPlace() || hold.restore())) return false;
      for (const site of sites.slice(holds.length)) {
        const hold = yield* takeHold(site);
        if (hold === undefined) return false;
        holds.push(hold);
      }
      block(LEASE_MS);
      return (isHeld = true);
    } catch (error) {
      throw ioError(`lock ${directory}, which must be writable`, error);
    } finally {
      if (!isHeld) release();
    }
  }

  if (!(yield* take())) throw inUse(directory);
  return {
    release,
    regain: () => runNow(take()),
    isHeld() {
      if (holds.length === 0) return false;
      const now = uptimeMs();
      if (now - seenAt < LEASE_MS) return true;
      if (!holds.every((hold) => hold.isInPlace())) return false;
      seenAt = now;
      return true;
    },
  };
}

/** {@link lockDirectory}, as a promise. */
export function acquireLock(directory: string): Promise<Lock> {
  return runLater(lockDirectory(directory, join(directory, LOG_NAME)));
}

function* takeHold(site: Site): Task<Hold | undefined> {
  if (!hasFileLocks()) return yield* holdWithSocket(site);
  yield* assertNoHeartbeat(site);
  const hold = process.platform === 'win32' ? yield* holdOnWindows(site) : holdWithFlock(site);
  if (hold !== undefined) sweepFileMembers(site);
  return hold;
}

function inUse(directory: string): CacheError {
  return new CacheError(
    'ERR_CACHE_LOCKED',
    `${directory} is in use by another cache, in this process or another. ` +
      'Close that cache first, or pass readOnly: true. To share it, give every opener shared: true.',
  );
}
