// Getting rid of a whole log. Any of its segments would pass for a log by itself, so an empty one first
// takes the place of the oldest. That one rename makes the others leftovers, which nobody reads.

import { codeOf } from '../../contract/errors.ts';
import type { Task } from '../../runtime/task.ts';
import type { Directory } from '../directory.ts';

import { Log } from '../log.ts';
import type { System } from '../platform/system.ts';
import { whileAlone } from '../sharing/lock-wait.ts';
import { firstHeader, openLog } from './open-log.ts';
import { isOfCodec } from './examine.ts';

/** A log that could not be opened. */
export interface SetAside {
  readonly reason: unknown;
  readonly bytes: number;
  /** Where it is kept, if it is. */
  readonly path: string | undefined;
}

/** Who resets a log. */
export interface Resetting {
  readonly codecName: string;
  readonly system: System;
  readonly timeoutMs: number;
  readonly readOnly: boolean;
  readonly limits: { readonly maxDiskBytes: number };
}

/** Deletes the log in `directory`, which is locked, and all that belongs to it. A crash leaves it whole or empty. */
export function eraseLog(directory: Directory): void {
  // On a full volume, this makes the room for a header.
  directory.remove(directory.reservePath);
  if (directory.list().some((name) => name !== '')) {
    // After a crash, the log's own program may be the next to open it.
    const codec = firstHeader(directory)?.codec ?? 'msgpack';
    publishEmptyLog(directory, codec, () => directory.removeFiles((name) => name !== ''));
  }
  directory.removeFiles(() => true);
}

/** Puts an empty log in the place of one that cannot be opened, unless other openers are using that. */
export function* resetIfRefused(directory: Directory, how: Resetting): Task<SetAside | undefined> {
  const reason = refusalOf(directory, how);
  if (reason === undefined) return undefined;
  const bytes = directory.diskBytes();
  if (how.readOnly) return { reason, bytes, path: undefined };
  return yield* whileAlone(directory, how, () => {
    // Another opener may have been first.
    if (refusalOf(directory, how) === undefined) return undefined;
    // It would count towards the limit for good.
    const isKept = how.limits.maxDiskBytes === Infinity && directory.list().includes('');
    const path = isKept ? directory.keepDamaged(directory.logPath) : undefined;
    publishEmptyLog(directory, how.codecName, () => {
      if (path === undefined) directory.removeFiles((name) => name !== '');
      else directory.moveRestBeside(path);
    });
    return { reason, bytes, path };
  });
}

function refusalOf(directory: Directory, { codecName }: Resetting): unknown {
  let log: Log | undefined;
  try {
    log = openLog(directory, { codecName, readOnly: true, frameCacheBytes: 0 });
    if (log !== undefined) isOfCodec(log, codecName);
    return undefined;
  } catch (error) {
    if (codeOf(error) === 'ERR_CACHE_FORMAT') return error;
    throw error;
  } finally {
    log?.closeDropped(true, true);
  }
}

/** `clearAway` is called once the new log is on disk, and what it does is on disk when this returns. */
function publishEmptyLog(directory: Directory, codec: string, clearAway: () => void): void {
  const log = Log.createEmpty(directory, codec, 0);
  try {
    directory.sync(log.active.file);
    clearAway();
    directory.sync(log.active.file);
  } finally {
    log.closeDropped(true, true);
  }
}
