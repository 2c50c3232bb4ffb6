// What Next passes to its handlers and takes from them, as far as they look at it. Next's own types
// are internal, differ between versions, and would make these declarations depend on its being there.

import type { Durations } from './mark.ts';

/** What Next gives the constructor of a `cacheHandler`, for each request. */
export interface HandlerContext {
  serverDistDir?: string | undefined;
  /** Tags that a server action has revalidated, before it redirected to this request. */
  revalidatedTags?: readonly string[] | undefined;
  fs?: unknown;
}

/** The seconds after which a page is stale, and after which it is expired. */
export interface CacheControl {
  revalidate: number | false;
  expire?: number | undefined;
}

/** What Next says of a page, a response to `fetch` or an image, as it reads or writes one. */
export interface EntryContext {
  kind?: string | undefined;
  tags?: readonly string[] | undefined;
  softTags?: readonly string[] | undefined;
  revalidate?: number | false | undefined;
  cacheControl?: CacheControl | undefined;
  isFallback?: boolean | undefined;
  isRoutePPREnabled?: boolean | undefined;
}

/** A page, a response to `fetch` or an image. */
export interface CachedValue {
  kind: string;
  headers?: Readonly<Record<string, unknown>> | undefined;
  revalidate?: number | false | undefined;
  tags?: readonly string[] | undefined;
  pageData?: unknown;
}

/** The `lastModified` of a page that Next is to render anew. Next 15 serves it meanwhile, and Next 16 does not. */
export const EXPIRED = -1;

/** A hit. A `value` of `null` is a page that was not found. */
export interface CacheHit {
  value: CachedValue | null;
  lastModified: number;
  cacheControl?: CacheControl | undefined;
}

/** An instance of the class for `cacheHandler`. */
export interface CacheHandler {
  get(key: string, context?: EntryContext): Promise<CacheHit | null>;
  set(key: string, value: CachedValue | null, context?: EntryContext): Promise<void>;
  revalidateTag(tags: string | readonly string[], durations?: Durations): Promise<void>;
  resetRequestCache(): void;
}

/** The class for `cacheHandler`. */
export interface CacheHandlerClass {
  new (context?: HandlerContext): CacheHandler;
  /** Closes its directory, until the next use. Next never calls it, and nothing is lost without it. */
  close(): Promise<void>;
}

/** The result of a function with `'use cache'`. `timestamp` is in milliseconds, the rest in seconds. */
export interface UseCacheEntry {
  value: ReadableStream<Uint8Array>;
  tags: string[];
  timestamp: number;
  stale: number;
  revalidate: number;
  expire: number;
}

/** The object for `cacheHandlers`. */
export interface UseCacheHandler {
  get(key: string, softTags?: readonly string[]): Promise<UseCacheEntry | undefined>;
  set(key: string, entry: Promise<UseCacheEntry>): Promise<void>;
  refreshTags(): Promise<void>;
  /** Next 15 spreads the tags, and Next 16 passes an array. */
  getExpiration(...tags: (string | readonly string[])[]): Promise<number>;
  /** How Next 16 revalidates. */
  updateTags(tags: readonly string[], durations?: Durations): Promise<void>;
  /** How Next 15 revalidates. */
  expireTags(...tags: string[]): Promise<void>;
  /** Closes its directory, until the next use. Next never calls it, and nothing is lost without it. */
  close(): Promise<void>;
}
