// The programs that have a cache open shared.

import { Directory } from '../../aof/directory.ts';
import { statusesAt } from '../../aof/locking/members.ts';
import { nodeSystem } from '../../aof/platform/node-system.ts';
import { realPath } from '../../aof/platform/paths.ts';
import type { MemberStatus } from '../../contract/tier-access.ts';
import type { PolicyName } from '../../index.ts';
import type { StoredLog } from './stored-log.ts';

/** The role in the status of `aof-cache serve`. */
export const SERVER = 'serve';

/** The live openers of `log`, with `serve` first if it runs. It does not join them. */
export async function findOpeners(log: StoredLog | undefined): Promise<MemberStatus[]> {
  if (log === undefined) return [];
  const { path, logPath } = new Directory(nodeSystem.files, realPath(log.directory));
  const statuses = await statusesAt(path, logPath);
  return statuses.sort((a, b) => Number(b.role === SERVER) - Number(a.role === SERVER));
}

/** The built-in policy of the first of `openers` that has one. */
export function policyOf(openers: readonly MemberStatus[]): PolicyName | undefined {
  return openers.find(({ policy }) => policy !== undefined)?.policy as PolicyName | undefined;
}
