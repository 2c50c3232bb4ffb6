import { createCacheHandler, type CacheHandlerClass } from './index.ts';

/** The class for `cacheHandler` in next.config, with the default options. */
const CacheHandler: CacheHandlerClass = createCacheHandler();

export default CacheHandler;
