import { readdir, realpath, rm } from 'node:fs/promises';
import type { Command } from 'commander';
import { basename, dirname, join } from 'node:path';
import { ioError, isLackOfSpace, messageOf } from '../../contract/errors.ts';
import type { Cache } from '../../index.ts';
import { requireLog, type StoredLog } from '../access/stored-log.ts';
import { withWritable } from '../access/writing.ts';
import { cacheCommand } from '../cache-command.ts';
import { muteWarnings, tell } from '../diagnostics.ts';
import { countEntries } from '../figures.ts';
import { printResult, type JsonOption } from '../output.ts';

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

/** Returns false if there is no room even for that, as on a full copy-on-write volume. */
async function clearInPlace(cache: Cache): Promise<boolean> {
  let isCleared = false;
  try {
    cache.clear();
    isCleared = true;
    await cache.compact();
  } catch (error) {
    if (isLackOfSpace(error)) return false;
    if (!isCleared) throw error;
    tell(`warning: ${messageOf(error)}`);
  }
  return true;
}

async function deleteLog({ path }: StoredLog): Promise<void> {
  try {
    // The log may be a link to another disk, and deleting that would make no room.
    const first = await realpath(path);
    const [home, stem] = [dirname(first), `${basename(first)}.`];
    const isSegment = (name: string): boolean =>
      name.startsWith(stem) && /^(\d+|reserve)$/.test(name.slice(stem.length));
    for (const name of (await readdir(home)).filter(isSegment))
      await rm(join(home, name), { force: true });
    await rm(first);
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
