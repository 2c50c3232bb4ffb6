// What `aof-cache/next` is in the edge runtime, which has no files. Next bundles the handlers into
// middleware and edge routes, so they must load there. A server of one's own then lends those routes
// the `cacheHandler` of its Node process.

import type { CacheHandlerClass, UseCacheHandler } from './protocol.ts';

const done = (): Promise<undefined> => Promise.resolve(undefined);

/** A `cacheHandler` that keeps nothing. */
export function createCacheHandler(): CacheHandlerClass {
  return class {
    static close = done;
    get = (): Promise<null> => Promise.resolve(null);
    set = done;
    revalidateTag = done;
    resetRequestCache = (): undefined => undefined;
  };
}

/** A handler for `'use cache'` that keeps nothing. */
export function createUseCacheHandler(): UseCacheHandler {
  return {
    get: done,
    set: done,
    refreshTags: done,
    getExpiration: () => Promise.resolve(0),
    updateTags: done,
    expireTags: done,
    close: done,
  };
}
