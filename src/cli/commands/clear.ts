import { realpath, rm } from 'node:fs/promises';
import type { Command } from 'commander';
import { codeOf, ioError, messageOf } from '../../contract/errors.ts';
import type { Cache } from '../../index.ts';
import { requireLog, type StoredLog } from '../access/stored-log.ts';
import { withWritable } from '../access/writing.ts';
import { cacheCommand } from '../cache-command.ts';
import { muteWarnings, tell } from '../diagnostics.ts';
import { countEntries } from '../figures.ts';
import { printResult, type JsonOption } from '../output.ts';

const NO_ROOM = new Set<unknown>(['ENOSPC', 'EDQUOT']);

/** `aof-cache clear` */
export function clearCommand(): Command {
  return cacheCommand('clear', {
    summary: 'remove every entry',
    details: 'It gives their space back, also on a disk that is full.',
    examples: ['./data'],
  }).action(clear);
}

async function clear(directory: string, options: JsonOption): Promise<void> {
  const log = await requireLog(directory);
  // A failed write also reaches the call that made it, and is dealt with there.
  muteWarnings('ERR_CACHE_IO');
  const outcome = { deleted: 0, isLogDeleted: false };
  await withWritable(log, async (cache) => {
    outcome.deleted = cache.size;
    if (await clearInPlace(cache)) return;
    // While it is open here, no exclusive opener has it. Shared ones go on in a new log.
    await deleteLog(log);
    outcome.isLogDeleted = true;
  }).catch((error: unknown) => {
    // Closing a log that is gone may fail, and loses nothing.
    if (!outcome.isLogDeleted) throw error;
  });
  const { deleted, isLogDeleted } = outcome;
  if (isLogDeleted) await startLog(log);
  printResult(options, { deleted }, `Deleted ${countEntries(deleted)}.`);
}

/** Returns false if there is no room for the record of the clearing, or for the new log. */
async function clearInPlace(cache: Cache): Promise<boolean> {
  let isCleared = false;
  try {
    cache.clear();
    isCleared = true;
    await cache.compact();
  } catch (error) {
    if (isLackOfRoom(error)) return false;
    if (!isCleared) throw error;
    tell(`warning: ${messageOf(error)}`);
  }
  return true;
}

async function deleteLog({ path }: StoredLog): Promise<void> {
  try {
    // The log may be a link to another disk, and deleting that would make no room.
    await rm(await realpath(path));
  } catch (error) {
    throw ioError(`delete ${path} to make room`, error);
  }
}

/** Without a log, other commands would find no cache, and `set` would choose its codec anew. */
async function startLog(log: StoredLog): Promise<void> {
  await withWritable(log, () => undefined).catch((error: unknown) => {
    tell(`warning: The disk was full, so the log was deleted. ${messageOf(error)}`);
  });
}

function isLackOfRoom(error: unknown): boolean {
  return error instanceof Error && (NO_ROOM.has(codeOf(error)) || isLackOfRoom(error.cause));
}
