// The file that an export, or a value, goes to.

import { randomUUID } from 'node:crypto';
import { rename, stat, writeFile } from 'node:fs/promises';
import { type Access, grant } from '../../aof/platform/access.ts';
import { assertLinksFair, discardFile, realPath } from '../../aof/platform/paths.ts';
import { CacheError, ioError } from '../../contract/errors.ts';

/**
 * Writes `chunks` to `path`, owner-only. An earlier file stays until the new one is whole, and passes
 * on its owner and mode.
 */
export async function saveChunks(
  path: string,
  chunks: AsyncIterable<string | Uint8Array>,
  logPath: string,
): Promise<void> {
  try {
    const existing = await stat(path).catch(() => undefined);
    // A pipe or a device must be written to, not replaced.
    if (existing?.isFile() === false) await writeFile(path, chunks);
    else await replace(existing ? followLinks(path, logPath) : path, chunks, existing);
  } catch (error) {
    throw ioError(`write ${path}`, error);
  }
}

function followLinks(path: string, logPath: string): string {
  assertLinksFair(path);
  const target = realPath(path);
  if (target !== realPath(logPath)) return target;
  throw new CacheError('ERR_CACHE_OPTION', `${path} is the log itself. Name another file.`);
}

async function replace(
  path: string,
  chunks: AsyncIterable<string | Uint8Array>,
  access?: Access,
): Promise<void> {
  const temporary = `${path}.${randomUUID().slice(0, 8)}.tmp`;
  try {
    await writeFile(temporary, chunks, { flag: 'wx', mode: 0o600, flush: true });
    if (access !== undefined) grant(temporary, access);
    await rename(temporary, path);
  } finally {
    discardFile(temporary);
  }
}
