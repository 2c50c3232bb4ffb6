import { CacheError, ioError } from '../../contract/errors.ts';
import { succeeds } from '../../runtime/calls.ts';
import type { Task } from '../../runtime/task.ts';
import { assertLinksFair } from '../platform/paths.ts';
import { joinWithFileLocks } from './file-membership.ts';
import { assertNoHeartbeat } from './liveness.ts';
import type { Membership } from './membership.ts';
import { hasFileLocks, sitesOf } from './site.ts';
import { joinWithSocket } from './socket-membership.ts';

/** Joins the openers that share `directory`. Fails with `ERR_CACHE_LOCKED` if an exclusive opener has it. */
export function* joinDirectory(directory: string, logPath: string): Task<Membership> {
  const memberships: Membership[] = [];
  const leave = (): void => {
    for (const membership of memberships.splice(0)) succeeds(() => membership.leave());
  };
  try {
    const sites = sitesOf(directory, logPath);
    assertLinksFair(sites[0].logPath);
    for (const site of sites) {
      if (hasFileLocks()) yield* assertNoHeartbeat(site);
      const membership = yield* (hasFileLocks() ? joinWithFileLocks : joinWithSocket)(site);
      if (membership === undefined) throw heldExclusively(directory);
      memberships.push(membership);
    }
  } catch (error) {
    leave();
    throw ioError(`lock ${directory}, which must be writable`, error);
  }
  // The write lock is the one beside the log's real file, since other links may lead there.
  const isInPlace = (): boolean =>
    memberships.length > 0 && memberships.every((membership) => membership.isInPlace());
  return { ...memberships[memberships.length - 1], isInPlace, leave };
}

function heldExclusively(directory: string): CacheError {
  return new CacheError(
    'ERR_CACHE_LOCKED',
    `${directory} is in use by a cache that does not share it, in this process or another. ` +
      'Close that cache first, or give every opener shared: true.',
  );
}
