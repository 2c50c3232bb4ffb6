// The programs that have a cache open shared.

import { realPath } from '../../aof/platform/paths.ts';
import { nodeSystem } from '../../aof/platform/node-system.ts';
import { Directory } from '../../aof/platform/directory.ts';
import { cardsAt } from '../../aof/sharing/roll-call.ts';
import type { Card } from '../../contract/tier-access.ts';
import type { PolicyName } from '../../index.ts';
import type { StoredLog } from './stored-log.ts';

/** The role on the card of `aof-cache serve`. */
export const SERVER = 'serve';

/** The live openers of `log`, with `serve` first if it runs. It does not join them. */
export async function findOpeners(log: StoredLog | undefined): Promise<Card[]> {
  if (log === undefined) return [];
  const { path, logPath } = new Directory(nodeSystem.files, realPath(log.directory));
  const cards = await cardsAt(path, logPath);
  return cards.sort((a, b) => Number(b.role === SERVER) - Number(a.role === SERVER));
}

/** The built-in policy of the first of `openers` that has one. */
export function policyOf(openers: readonly Card[]): PolicyName | undefined {
  return openers.find(({ policy }) => policy !== undefined)?.policy as PolicyName | undefined;
}
