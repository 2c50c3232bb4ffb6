// Membership where the kernel has file locks. A member holds a shared lock on the file that an
// exclusive opener locks exclusively, and another on its own status file. The write lock is an
// exclusive lock on a third file, which is opened for each write.

import type { Server } from 'node:net';
import { codeOf } from '../../contract/errors.ts';
import { fs, join } from '../../runtime/built-ins.ts';
import { succeeds } from '../../runtime/calls.ts';
import { distinctBits } from '../../runtime/random.ts';
import { pause } from '../../runtime/real-time.ts';
import { type Task, waitFor } from '../../runtime/task.ts';
import { accessWithin, grant } from '../platform/access.ts';
import { discardFile, NO_FOLLOW } from '../platform/paths.ts';
import { lockFlags, pipeOf } from './file-hold.ts';
import type { Membership } from './membership.ts';
import { lockPathOf, type Site } from './site.ts';
import { tryListen } from './sockets.ts';
import { memberIds, readStatus, StatusFile, statusPath } from './status-file.ts';

const { O_RDWR, O_CREAT } = fs.constants;

/** An opener that is leaving holds the file alone for a moment, to see whether it is the last. */
const PAUSES_MS = [1, 4, 15, 50];

/** Joins the members at `site`, unless an exclusive opener is there. */
export function* joinWithFileLocks(site: Site): Task<Membership | undefined> {
  for (const pauseMs of PAUSES_MS) {
    const presence = tryOpen(site, lockPathOf(site), lockFlags().shared);
    const membership = presence === undefined ? undefined : membershipOf(site, presence);
    if (membership?.isInPlace()) return membership;
    membership?.leave();
    yield* waitFor(pause(pauseMs));
  }
  return undefined;
}

/** Removes what dead shared openers have left, for an exclusive one that has `site`. */
export function sweepFileMembers(site: Site): void {
  for (const id of memberIds(site)) discardFile(statusPath(site, id));
  discardFile(writeLockPathOf(site));
}

function membershipOf(site: Site, presence: number): Membership {
  const id = [distinctBits(), distinctBits()].map((n) => n.toString(16).padStart(8, '0')).join('');
  const writeLockPath = writeLockPathOf(site);
  let statusFile: StatusFile;
  let writeLock: number | undefined;
  let pipe: Server | undefined;
  let hasLeft = false;
  try {
    statusFile = new StatusFile(site, id, lockFlags().shared);
  } catch (error) {
    fs.closeSync(presence);
    throw error;
  }

  const others = (): string[] => memberIds(site).filter((other) => other !== id);
  const lives = (other: string): boolean => !removeIfUnheld(statusPath(site, other));

  /** Release 1.0 on Windows knows only the pipe, so one of the openers must listen on it. */
  function keepsReleaseOneOut(): boolean {
    if (process.platform !== 'win32') return true;
    return (pipe ??= tryListen(pipeOf(site))) !== undefined || others().some(lives);
  }

  function unlock(): void {
    const descriptor = writeLock;
    writeLock = undefined;
    if (descriptor !== undefined) succeeds(() => fs.closeSync(descriptor));
  }

  return {
    id,
    isInPlace: () => statusFile.isInPlace && isNamed(presence) && keepsReleaseOneOut(),
    tryLock: () => (writeLock = tryOpen(site, writeLockPath, lockFlags().alone)) !== undefined,
    holdsLock: () => writeLock !== undefined && isNamed(writeLock),
    unlock,
    *freeIfHolderDead() {
      // The kernel frees a file lock when its holder dies.
    },
    others,
    // eslint-disable-next-line require-yield -- it never has to wait
    *isLive(other) {
      return lives(other);
    },
    sweepDead: () => others().filter((other) => !lives(other)).length > 0,
    publish: (status) => statusFile.publish(status),
    statusOf: (other) => readStatus(site, other),
    leave() {
      if (hasLeft) return;
      hasLeft = true;
      unlock();
      pipe?.close();
      fs.closeSync(presence);
      statusFile.remove();
      if (removeIfUnheld(lockPathOf(site))) removeIfUnheld(writeLockPath);
    },
  };
}

/** Released versions lock the file of this name, so it cannot change. */
function writeLockPathOf({ directory, stem }: Site): string {
  return join(directory, `${stem}-turn.lock`);
}

/** Nobody can delete a file on Windows that is opened alone, and asking would cost each write. */
function isNamed(descriptor: number): boolean {
  return process.platform === 'win32' || fs.fstatSync(descriptor).nlink > 0;
}

/** Opens and locks the file at `path`, which is made if need be, unless that is refused. */
function tryOpen(site: Site, path: string, flags: number): number | undefined {
  try {
    let descriptor: number;
    try {
      descriptor = fs.openSync(path, O_RDWR | NO_FOLLOW | flags);
    } catch (error) {
      if (codeOf(error) !== 'ENOENT') throw error;
      descriptor = fs.openSync(path, O_RDWR | O_CREAT | NO_FOLLOW | flags, 0o600);
      succeeds(() => grant(path, accessWithin(site.directory)));
    }
    if (isNamed(descriptor)) return descriptor;
    fs.closeSync(descriptor);
    return undefined;
  } catch (error) {
    if (isRefusal(error) || codeOf(error) === 'ENOENT') return undefined;
    throw error;
  }
}

/** Returns whether the file is gone. It is removed while it is locked, so nobody can be using it. */
function removeIfUnheld(path: string): boolean {
  try {
    const descriptor = fs.openSync(path, O_RDWR | NO_FOLLOW | lockFlags().last);
    if (process.platform !== 'win32' && isNamed(descriptor)) discardFile(path);
    fs.closeSync(descriptor);
    return true;
  } catch (error) {
    return codeOf(error) === 'ENOENT';
  }
}

/** Windows also refuses, with `EPERM`, a file that is being deleted. */
function isRefusal(error: unknown): boolean {
  const codes = process.platform === 'win32' ? ['EBUSY', 'EPERM'] : ['EAGAIN'];
  return codes.includes(codeOf(error) ?? '');
}
