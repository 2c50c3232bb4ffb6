import type { OpenOptions } from '../../cache/options/options.ts';
import { openSettings } from '../../cache/options/settings.ts';
import { badOption, checkFields, checkObject, checkPath } from '../../contract/checks.ts';
import { CacheError } from '../../contract/errors.ts';
import { resolve } from '../../runtime/built-ins.ts';
import type { NextStore } from './store.ts';

const DEFAULT_MAX_BYTES = 1024 ** 3;

/** The options of both handlers: `directory`, `app` and `cache`, or else `store`. */
export interface NextOptions {
  /** Where the cache is kept. Default: `cache/aof-cache` in Next's `distDir`. */
  directory?: string | undefined;
  /** The options of `Cache.open`. Unless they say otherwise, `shared` is `true` and, without `maxDiskBytes`, `maxBytes` is 1 GiB. */
  cache?: OpenOptions<string> | undefined;
  /** Names the app among those that use `directory`. Default: its path, and the name in its package.json. */
  app?: string | undefined;
  /** A `Cache` or an `AsyncCache` of the caller's, such as `withRedis` gives. */
  store?: NextStore | undefined;
}

/** Where a handler keeps its entries. */
export type Place =
  | { readonly store: NextStore }
  | {
      readonly directory: string | undefined;
      readonly app: string | undefined;
      readonly cache: OpenOptions<string>;
    };

/** Checks everything at once, since Next would swallow what a handler throws later. */
export function placeOf(options: NextOptions | undefined): Place {
  checkFields('the options', options, ['directory', 'app', 'cache', 'store']);
  const { directory, app, cache, store } = options ?? {};
  if (store !== undefined) {
    if (typeof (store as Partial<NextStore> | null)?.fetch !== 'function')
      throw badOption('store', 'a Cache or an AsyncCache (await the call that opens it)', store);
    if ((directory ?? app ?? cache) === undefined) return { store };
    const message = 'Give either store, or directory, app and cache. A store is already open.';
    throw new CacheError('ERR_CACHE_OPTION', message);
  }
  if (app !== undefined && typeof app !== 'string') throw badOption('app', 'a string', app);
  if (cache !== undefined) checkObject('cache', cache);
  const maxBytes =
    cache?.maxBytes ?? (cache?.maxDiskBytes === undefined ? DEFAULT_MAX_BYTES : undefined);
  const settled = { ...cache, maxBytes, shared: cache?.shared ?? true };
  openSettings(settled);
  return {
    directory: directory === undefined ? undefined : resolve(checkPath('directory', directory)),
    app,
    cache: settled,
  };
}
