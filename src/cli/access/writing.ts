// The way to change a cache: through its shared owner, or as the owner for the time being.

import { CacheError, codeOf } from '../../contract/errors.ts';
import type { Key } from '../../index.ts';
import { openSharedCache, type SharedOptions } from '../../multiprocess/open.ts';
import type { SharedCache } from '../../multiprocess/shared-cache.ts';
import { withProgress } from '../progress.ts';
import { BYSTANDER } from './bystander.ts';
import { repairAdvice, type StoredLog } from './stored-log.ts';

/** A cache that can be changed. */
export type Writable = SharedCache<Key, unknown>;

/** Runs `write`, and resolves once its changes are on disk. Creates a cache that is missing. */
export async function withWritable<T>(
  { directory, codec }: Pick<StoredLog, 'directory' | 'codec'>,
  write: (cache: Writable) => Promise<T>,
  options?: SharedOptions,
): Promise<T> {
  // By default, opening would drop entries that `repair` can salvage.
  const settings = { codec, onDamage: 'throw', policy: BYSTANDER, ...options } as const;
  const cache = await withProgress('Opening the cache', () =>
    openSharedCache<Key, unknown>(directory, settings),
  ).catch((error: unknown) => {
    throw explainRefusal(error, directory);
  });
  try {
    const result = await write(cache);
    // Closing syncs an owner's log, and a client has to ask.
    if (!cache.isOwner) await cache.flush();
    return result;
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
      'Stop that program, or have it use openShared.';
    return new CacheError(code, message, { cause });
  }
  return cause;
}
