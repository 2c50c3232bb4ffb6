// The single-writer lock. The kernel holds it, so it is free the moment its owner dies and stays
// held however slow the owner is.
//
// Its file can be deleted under the owner, though, and a rival then finds the directory free. So
// the owner looks for the file before it writes, unless it has seen it within the last LEASE_MS, and
// a new owner lets that time pass before it reads the log.

import { join } from 'node:path';
import { CacheError, ioError } from '../../contract/errors.ts';
import { block, uptimeMs } from '../../runtime/real-time.ts';
import { runLater, runNow, type Task } from '../../runtime/task.ts';
import { holdOnWindows, holdWithFlock } from './file-hold.ts';
import { holdWithSocket } from './socket-hold.ts';

/** Long enough that looking costs a busy writer half a percent. */
const LEASE_MS = 0.5;

/** These report a full backlog as a refusal, so a stopped owner's socket would pass for dead. */
const FILE_LOCK_PLATFORMS = ['darwin', 'freebsd', 'netbsd', 'openbsd'];

/** What one platform has to keep rivals out. */
export interface Hold {
  /** Whether rivals can still see it. */
  isInPlace(): boolean;
  release(): void;
}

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
  let hold = yield* takeHold(directory, logPath);
  let seenAt = -Infinity;
  if (hold === undefined) throw inUse(directory);
  const release = (): void => {
    try {
      hold?.release();
    } catch {
      // close(2) frees the descriptor, and with it the lock, even when it reports an error.
    }
    hold = undefined;
  };
  return {
    release,
    isHeld() {
      const now = uptimeMs();
      if (hold !== undefined && now - seenAt < LEASE_MS) return true;
      if (hold?.isInPlace() !== true) return false;
      seenAt = now;
      return true;
    },
    regain() {
      release();
      return (hold = runNow(takeHold(directory, logPath))) !== undefined;
    },
  };
}

/** {@link lockDirectory}, as a promise. */
export function acquireLock(directory: string): Promise<Lock> {
  return runLater(lockDirectory(directory, join(directory, 'cache.aof')));
}

function* takeHold(directory: string, logPath: string): Task<Hold | undefined> {
  try {
    if (process.platform === 'win32') return yield* holdOnWindows(directory);
    const hold = FILE_LOCK_PLATFORMS.includes(process.platform)
      ? holdWithFlock(directory)
      : yield* holdWithSocket(directory, logPath);
    if (hold !== undefined) block(LEASE_MS);
    return hold;
  } catch (error) {
    throw ioError(`lock ${directory}, which must be writable and on a local file system`, error);
  }
}

function inUse(directory: string): CacheError {
  return new CacheError(
    'ERR_CACHE_LOCKED',
    `${directory} is in use by another cache, in this process or another. ` +
      "Close that cache first, or pass readOnly: true. To share it, use openShared from 'aof-cache/multiprocess' everywhere; its methods return promises.",
  );
}
