import { Cache } from '../cache/cache.ts';
import type { OpenOptions } from '../cache/options/options.ts';
import { openSettings } from '../cache/options/settings.ts';
import { badOption, checkDirectory, checkObject } from '../contract/checks.ts';
import { CacheError } from '../contract/errors.ts';
import { REPORT, TIER, type TierAccess } from '../contract/tier-access.ts';
import { resolve } from '../runtime/built-ins.ts';
import { warn } from '../runtime/warnings.ts';
import type { AnyCache } from './any-cache.ts';

/** The option of an adapter that is given a directory. */
export interface DirectoryOptions {
  /** The options of `Cache.open`. `shared` is `true` unless they say otherwise. */
  cache?: OpenOptions<string> | undefined;
}

/** The calls with which an adapter stores and reads streams. */
export type StreamingCache = Pick<Cache<string>, 'setStream'> &
  Pick<TierAccess<unknown>, 'getOrStream'>;

/** A cache of the user's own making has neither. */
interface Reporting {
  readonly [TIER]?: Partial<TierAccess<unknown>>;
  [REPORT]?(error: unknown): void;
}

/**
 * Where an adapter gets its cache: from its caller, or from a directory that it opens at first use.
 * So a config file that a build only reads leaves no files, and holds no lock.
 */
export class Source {
  /** Absent if the cache is the caller's. */
  readonly #place:
    { readonly directory: string; readonly options: OpenOptions<string> } | undefined;
  #cache: AnyCache | undefined;
  #streams: { readonly cache: object; readonly streams: StreamingCache | undefined } | undefined;

  /** Checks `options` now, since a host may well swallow what its first call throws. */
  constructor(given: AnyCache | string, options?: OpenOptions<string>) {
    if (typeof given !== 'string') {
      checkCache(given, options);
      this.#cache = given;
      return;
    }
    checkDirectory(given);
    if (options !== undefined) checkObject('cache', options);
    this.#place = {
      directory: resolve(given),
      options: { ...options, shared: options?.shared ?? true },
    };
    openSettings(this.#place.options);
  }

  /** Throws if the directory cannot be opened, which the next use then tries again. */
  get cache(): AnyCache {
    if (this.#place !== undefined)
      this.#cache ??= Cache.openSync(this.#place.directory, this.#place.options);
    return this.#cache as AnyCache;
  }

  /** What the cache has for streams, if it is a `Cache` that stores them in its files. */
  get streams(): StreamingCache | undefined {
    const cache = this.cache as Reporting & Partial<StreamingCache>;
    if (this.#streams?.cache !== cache) {
      const { storesStreams, getOrStream } = cache[TIER] ?? {};
      const setStream = cache.setStream?.bind(cache);
      this.#streams = {
        cache,
        streams: storesStreams && getOrStream && setStream ? { getOrStream, setStream } : undefined,
      };
    }
    return this.#streams.streams;
  }

  /** Gives a failure that a host may swallow to the cache's `error` event, or else to a warning. */
  report(error: unknown): void {
    const cache = this.#cache as Reporting | undefined;
    const { [TIER]: tier, [REPORT]: report } = cache ?? {};
    if (tier?.report !== undefined) tier.report(error);
    else if (report !== undefined) report.call(cache, error);
    else warn(error, cache ?? this);
  }

  /** Closes a cache that it has opened, until the next use. The caller's stays open. */
  async close(): Promise<void> {
    if (this.#place === undefined) return;
    const own = this.#cache as Cache<string> | undefined;
    this.#cache = undefined;
    await own?.close();
  }
}

/** Refuses what is not a cache, such as the promise of an `open` that was not awaited. */
function checkCache(cache: AnyCache, options: unknown): void {
  if (typeof (cache as Partial<AnyCache> | undefined)?.deleteWhere !== 'function') {
    const wanted = 'a directory, or a Cache or an AsyncCache (await the call that opens it)';
    throw badOption('The cache', wanted, cache);
  }
  if (options === undefined) return;
  const message =
    'The option cache needs a directory. A cache that is open already has its options.';
  throw new CacheError('ERR_CACHE_OPTION', message);
}
