import type { AsyncCache, Cache } from 'aof-cache';
import { SessionStore } from 'aof-cache/express-session';
import { createKeyv, KeyvAof } from 'aof-cache/keyv';
import { createCacheHandler, createUseCacheHandler } from 'aof-cache/next';
import { createDriver } from 'aof-cache/unstorage';
import session from 'express-session';
import { Keyv } from 'keyv';
import { createStorage } from 'unstorage';
import { expectTypeOf } from 'vitest';

declare const cache: Cache | AsyncCache | Cache<string, string> | AsyncCache<string, string>;
declare const numbered: Cache<number>;

expectTypeOf(createKeyv<Date>(cache)).toEqualTypeOf<Keyv<Date>>();
new Keyv({ store: new KeyvAof(cache) });
createStorage({ driver: createDriver(cache) });
session({ secret: 'secret', store: new SessionStore(cache, { ttl: '1d' }) });
createCacheHandler({ store: cache });
createUseCacheHandler({ directory: process.env.CACHE, cache: { maxBytes: 1000 } });

// @ts-expect-error The cache is the store.
createKeyv(cache, { store: new Map() });
// @ts-expect-error The adapters write string keys.
createDriver(numbered);
// @ts-expect-error A Map is no cache.
new SessionStore(new Map());
// @ts-expect-error An open that was not awaited is no cache.
createCacheHandler({ store: Promise.resolve(cache) });
