// Lists who has a shared directory open, from the statuses that its members publish.

import { codeOf } from '../../contract/errors.ts';
import type { MemberStatus } from '../../contract/tier-access.ts';
import { runLater } from '../../runtime/task.ts';
import { joinDirectory } from './join.ts';
import type { Membership } from './membership.ts';
import { sitesOf } from './site.ts';
import { memberIds } from './status-file.ts';

/** The statuses of the live members other than `membership` itself. */
export async function otherStatuses(membership: Membership): Promise<MemberStatus[]> {
  const statuses: MemberStatus[] = [];
  for (const id of membership.isInPlace() ? membership.others() : []) {
    // A status that is read while it is being written may not parse, so it is read a second time.
    const status =
      (await runLater(membership.isLive(id))) &&
      (parse(membership.statusOf(id)) ?? parse(membership.statusOf(id)));
    if (status) statuses.push(status);
  }
  return statuses;
}

/** The statuses of the live members of a directory, for a caller that is not a member. */
export async function statusesAt(directory: string, logPath: string): Promise<MemberStatus[]> {
  // Joining, even for a moment, could make an exclusive opener fail.
  if (sitesOf(directory, logPath).every((site) => memberIds(site).length === 0)) return [];
  let membership: Membership | undefined;
  try {
    membership = await runLater(joinDirectory(directory, logPath));
    return await otherStatuses(membership);
  } catch (error) {
    if (codeOf(error) === 'ERR_CACHE_LOCKED') return [];
    throw error;
  } finally {
    membership?.leave();
  }
}

function parse(text: string): MemberStatus | undefined {
  try {
    return JSON.parse(text) as MemberStatus;
  } catch {
    return undefined;
  }
}
