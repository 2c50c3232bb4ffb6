import { createUseCacheHandler, type UseCacheHandler } from './index.ts';

/** The object for `cacheHandlers` in next.config, with the default options. */
const handler: UseCacheHandler = createUseCacheHandler();

export default handler;
