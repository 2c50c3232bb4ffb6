// Membership on Linux. A member has a liveness socket, as an exclusive opener does, and a status file
// that marks it as shared. Each kind of opener announces its socket before it checks for the other
// kind, so they never both stay. One of the members also holds an abstract name, which stays if all
// their files are deleted.

import { fs } from '../../runtime/built-ins.ts';
import { distinctBits } from '../../runtime/random.ts';
import { pause, uptimeMs } from '../../runtime/real-time.ts';
import { runNow, type Task, waitFor } from '../../runtime/task.ts';
import { discardFile } from '../platform/paths.ts';
import { mayHaveRemoteOpeners } from './host.ts';
import {
  isKnownAbsent,
  isKnownLiveIn,
  livenessFiles,
  LivenessSocket,
  standingOf,
} from './liveness.ts';
import type { Membership } from './membership.ts';
import { inUseElsewhere, type Site } from './site.ts';
import { isLogNamed, isTaken, nameOf, tryListenAbstract } from './sockets.ts';
import { memberIds, readStatus, StatusFile, statusPath } from './status-file.ts';
import { sweepLockFile, sweepTemporaryLockFile, WriteLock } from './write-lock.ts';

/** An exclusive opener that is about to give up, or is dying, is gone after this many checks. */
const MAX_REFUSALS = 4;

/** Openers that come together may sweep each other's files, or hold a name that they are only testing. */
const MAX_ATTEMPTS = 32;
const PAUSE_STEP_MS = 4;

/** How often an opener that finds the write lock taken checks whether its holder is dead. One check costs as much as ten writes. */
const HOLDER_CHECK_MS = 5;

/** How often an opener tries for the name, in case its holder has gone. */
const NAME_RETRY_MS = 200;

/** Joins the members at `site`, unless an exclusive opener is there. */
export function* joinWithSocket(site: Site): Task<Membership | undefined> {
  for (
    let attempt = 1, refusals = 0;
    attempt <= MAX_ATTEMPTS && refusals < MAX_REFUSALS;
    attempt++
  ) {
    const liveness = new LivenessSocket(site.directory);
    let statusFile: StatusFile | undefined;
    let membership: Membership | undefined;
    try {
      statusFile = new StatusFile(site, liveness.id);
      if (liveness.announce(site.stem) && statusFile.isInPlace) {
        if (yield* hasExclusiveOpener(site, liveness.id)) refusals++;
        else if (!isLogNamed(site)) return (membership = membershipOf(site, liveness, statusFile));
      }
    } finally {
      if (membership === undefined) liveness.withdraw();
      if (membership === undefined) statusFile?.remove();
    }
    yield* waitFor(pause(attempt + (distinctBits() % (attempt * PAUSE_STEP_MS))));
  }
  return undefined;
}

/**
 * Removes what dead shared openers have left, for an exclusive one that has found no liveness socket.
 * Returns false, and removes no more, if a member is alive whose socket has been deleted.
 */
export function sweepSocketMembers(site: Site): boolean {
  if (isTaken(sharedName(site)) && fs.existsSync(site.logPath)) return false;
  const ids = memberIds(site);
  if (ids.length === 0) return true;
  if (ids.some((id) => isKnownLiveIn(id, site.directory))) return false;
  for (const id of ids) sweep(site, id);
  sweepLockFile(site);
  return true;
}

/** Throws if there is an opener with which no write lock could be shared. */
function* hasExclusiveOpener(site: Site, ownId: string): Task<boolean> {
  const { directory, stem } = site;
  for (const file of livenessFiles(directory, stem)) {
    if (file.id === ownId) continue;
    const isMember = fs.existsSync(statusPath(site, file.id));
    if (isMember && file.beat === undefined && !mayHaveRemoteOpeners(directory)) continue;
    const standing = yield* standingOf(directory, file);
    if (standing === 'remote') throw inUseElsewhere(directory);
    if (standing === 'live' && !isMember) return true;
  }
  return false;
}

function membershipOf(site: Site, liveness: LivenessSocket, statusFile: StatusFile): Membership {
  const { id } = liveness;
  const writeLock = new WriteLock(site, id);
  const name = sharedName(site);
  let nameServer = tryListenAbstract(name);
  let nameTriedAt = uptimeMs();
  /** Getting the lock counts too: no dead opener held it then. */
  let holderCheckedAt = -Infinity;

  const isAbsent = (other: string): boolean => isKnownAbsent(other, site.directory);

  function isInPlace(): boolean {
    if (!liveness.isInPlace || !statusFile.isInPlace) return false;
    if (uptimeMs() - nameTriedAt < NAME_RETRY_MS) return true;
    nameTriedAt = uptimeMs();
    nameServer ??= tryListenAbstract(name);
    return true;
  }

  function* lives(other: string): Task<boolean> {
    const file = livenessFiles(site.directory, site.stem).find((each) => each.id === other);
    if (file && (yield* standingOf(site.directory, file)) !== 'dead') return true;
    if (isKnownLiveIn(other, site.directory)) return true;
    sweep(site, other);
    writeLock.noteDeath();
    return false;
  }

  return {
    id,
    isInPlace,
    tryLock() {
      if (writeLock.tryTake()) {
        holderCheckedAt = uptimeMs();
        return true;
      }
      // Whoever has deleted the lock file may have deleted the log too.
      if (writeLock.isMissing) return liveness.isInPlace && writeLock.tryMake();
      if (uptimeMs() - holderCheckedAt < HOLDER_CHECK_MS) return false;
      holderCheckedAt = uptimeMs();
      const dead = writeLock.rivals().filter(isAbsent);
      for (const other of dead) writeLock.freeIfHeldBy(other);
      return dead.length > 0 && writeLock.tryTake();
    },
    holdsLock: () => writeLock.isHeld,
    unlock: () => writeLock.release(),
    *freeIfHolderDead() {
      for (const other of writeLock.rivals())
        if (!(yield* lives(other))) writeLock.freeIfHeldBy(other);
    },
    others: () => memberIds(site).filter((other) => other !== id),
    isLive: lives,
    sweepDead() {
      const dead = memberIds(site).filter(isAbsent);
      for (const other of dead) runNow(lives(other));
      return dead.length > 0;
    },
    publish: (status) => statusFile.publish(status),
    statusOf: (other) => readStatus(site, other),
    leave() {
      try {
        writeLock.leave();
      } finally {
        nameServer?.close();
        liveness.withdraw();
        statusFile.remove();
      }
    },
  };
}

function sharedName(site: Site): string {
  return `${nameOf(site)}-shared`;
}

function sweep(site: Site, id: string): void {
  sweepTemporaryLockFile(site, id);
  discardFile(statusPath(site, id));
}
