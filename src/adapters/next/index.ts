export { createCacheHandler } from './create-cache-handler.ts';
export { createUseCacheHandler } from './create-use-cache-handler.ts';
export type { NextOptions } from './options.ts';
export type { CacheHandlerClass, UseCacheHandler } from './protocol.ts';
