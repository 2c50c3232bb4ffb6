// The way to change a cache: as one more shared opener, for the time being.

import { CacheError, codeOf } from '../../contract/errors.ts';
import { Cache, type OpenOptions } from '../../index.ts';
import { withProgress } from '../progress.ts';
import { BYSTANDER, evictingBystander } from './bystander.ts';
import { findOpeners, policyOf } from './openers.ts';
import { assertChangeable, findLog, repairAdvice, type StoredLog } from './stored-log.ts';

/** Runs `write`, and resolves once its changes are on disk. Creates a cache that is missing. */
export async function withWritable<T>(
  { directory, codec }: Pick<StoredLog, 'directory' | 'codec'>,
  write: (cache: Cache) => T | Promise<T>,
  options?: OpenOptions,
): Promise<T> {
  const log = await findLog(directory);
  assertChangeable(log);
  const openers = await findOpeners(log);
  // Under the limits of live openers, a write must make room as one of theirs would.
  const policy = openers.length === 0 ? BYSTANDER : (policyOf(openers) ?? evictingBystander());
  // By default, opening would drop entries that `repair` can salvage.
  const settings = { codec, onDamage: 'throw', policy, shared: true, ...options } as const;
  const cache = await withProgress('Opening the cache', () =>
    Cache.open(directory, settings),
  ).catch((error: unknown) => {
    throw explainRefusal(error, directory);
  });
  try {
    return await write(cache);
  } finally {
    await cache.close();
  }
}

/** The library's advice is for programs; this is what can be done at a prompt. */
function explainRefusal(cause: unknown, directory: string): unknown {
  const code = codeOf(cause);
  if (code === 'ERR_CACHE_DAMAGED') {
    const message = `The log is damaged, so nothing was changed. ${repairAdvice(directory)}`;
    return new CacheError(code, message, { cause });
  }
  if (code === 'ERR_CACHE_LOCKED') {
    const message =
      `${directory} is in use by a program that does not share it. ` +
      'Stop that program, or have it use shared: true or openShared.';
    return new CacheError(code, message, { cause });
  }
  return cause;
}
