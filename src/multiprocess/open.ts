import { checkObject } from '../contract/checks.ts';
import { CacheError } from '../contract/errors.ts';
import { GIVES_COPIES } from '../contract/tier-access.ts';
import { Cache, type Duration, type FullAsyncCache, type Key, type OpenOptions } from '../index.ts';
import { SharedCache } from './shared-cache.ts';

/** The options of `openShared`. */
export interface SharedOptions<K extends Key = Key, V = unknown> extends Omit<
  OpenOptions<K, V>,
  'readOnly'
> {
  /** How long a write, or opening, waits for another opener's write. Default: `'10s'`. */
  timeout?: Duration | undefined;
}

/**
 * Opens the cache in `directory` beside any number of processes and threads. It is `shared: true`
 * with promises, and never blocks the event loop while it waits for another opener.
 */
export async function openShared<K extends Key = Key, V = unknown>(
  directory: string,
  options: SharedOptions<K, V> = {},
): Promise<FullAsyncCache<K, V>> {
  checkObject('the options', options);
  if ((options as OpenOptions).readOnly === true) {
    const message = 'readOnly does not go with openShared: Cache.open reads beside any opener.';
    throw new CacheError('ERR_CACHE_OPTION', message);
  }
  if (options.shared === false) {
    const message = 'shared: false does not go with openShared: Cache.open opens exclusively.';
    throw new CacheError('ERR_CACHE_OPTION', message);
  }
  // A promise can wait for a sync that runs off the main thread, and that many writes share.
  const syncsWrites = options.flush === 'always';
  const flush = syncsWrites ? 'os' : options.flush;
  const settings = { ...options, flush, shared: true, [GIVES_COPIES]: true };
  return new SharedCache(await Cache.open<K, V>(directory, settings), syncsWrites);
}
