// The file that an export goes to.

import { randomUUID } from 'node:crypto';
import { realpath, rename, rm, stat, writeFile } from 'node:fs/promises';
import { CacheError, ioError } from '../../contract/errors.ts';
import { inChunks } from '../output.ts';

/** Writes `lines` to `path`, owner-only. An earlier file stays until the new one is whole. */
export async function saveLines(
  path: string,
  lines: Iterable<string>,
  logPath: string,
): Promise<void> {
  try {
    const existing = await stat(path).catch(() => undefined);
    // A pipe or a device must be written to, not replaced.
    if (existing?.isFile() === false) await writeFile(path, inChunks(lines));
    else await replace(existing ? await followLinks(path, logPath) : path, inChunks(lines));
  } catch (error) {
    throw ioError(`write ${path}`, error);
  }
}

async function followLinks(path: string, logPath: string): Promise<string> {
  const target = await realpath(path);
  if (target !== (await realpath(logPath))) return target;
  throw new CacheError('ERR_CACHE_OPTION', `${path} is the log itself. Name another file.`);
}

async function replace(path: string, chunks: Iterable<string>): Promise<void> {
  const draft = `${path}.${randomUUID().slice(0, 8)}.tmp`;
  try {
    await writeFile(draft, chunks, { flag: 'wx', mode: 0o600, flush: true });
    await rename(draft, path);
  } finally {
    await rm(draft, { force: true });
  }
}
