import { resolve } from 'node:path';
import { openSettings } from '../cache/options/settings.ts';
import { checkDirectory, checkObject } from '../contract/checks.ts';
import { toPositiveMs, type Duration } from '../contract/duration.ts';
import { CacheError, codeOf } from '../contract/errors.ts';
import type { AsyncCache, Key, OpenOptions } from '../index.ts';
import { Client, type Connector } from './client.ts';
import { join, joinOrOwn } from './connect.ts';
import type { SharedSettings } from './link.ts';
import { MeetingPlace } from './meeting-place.ts';
import { SharedCache } from './shared-cache.ts';

/** The options of `openShared`. All but `codec` and `timeout` count only while it is the owner. */
export interface SharedOptions<K extends Key = Key, V = unknown> extends Omit<
  OpenOptions<K, V>,
  'readOnly'
> {
  /** How long a call, or opening, waits for the owner. Default: `'10s'`. */
  timeout?: Duration | undefined;
}

/**
 * Opens the cache in `directory` for any number of processes and threads. The first opener owns it
 * and serves the others, and one of those takes over when it closes or dies.
 */
export function openShared<K extends Key = Key, V = unknown>(
  directory: string,
  options?: SharedOptions<K, V>,
): Promise<AsyncCache<K, V>> {
  return openSharedCache(directory, options);
}

/** `openShared`, with the few further methods that the command line needs. */
export async function openSharedCache<K extends Key, V>(
  directory: string,
  options?: SharedOptions<K, V>,
  connector: Connector = joinOrOwn,
): Promise<SharedCache<K, V>> {
  const client = new Client(toSettings(directory, options as SharedOptions | undefined), connector);
  await client.link();
  return new SharedCache(client);
}

/** Joins the owner of `directory`, if it has a shared one. Never takes over, and creates nothing. */
export async function joinSharedCache<K extends Key, V>(
  directory: string,
  options?: SharedOptions<K, V>,
): Promise<SharedCache<K, V> | undefined> {
  const onlyJoin: Connector = async (settings, listener) => {
    const link = await join(settings, listener);
    if (link !== undefined) return link;
    throw new CacheError('ERR_CACHE_UNAVAILABLE', `${settings.directory} has no shared owner.`);
  };
  return openSharedCache(directory, options, onlyJoin).catch((error: unknown) => {
    if (codeOf(error) === 'ERR_CACHE_UNAVAILABLE') return undefined;
    throw error;
  });
}

function toSettings(directory: string, given: SharedOptions = {}): SharedSettings {
  checkObject('the options', given);
  const { timeout = '10s', ...options } = given;
  // Checked now, though they may not be used until this opener takes over.
  const { codec, readOnly } = openSettings(options);
  if (readOnly) {
    const message = 'readOnly does not go with openShared: Cache.open reads beside any owner.';
    throw new CacheError('ERR_CACHE_OPTION', message);
  }
  const path = resolve(checkDirectory(directory));
  const timeoutMs = toPositiveMs('timeout', timeout);
  return { directory: path, place: new MeetingPlace(path), codec, timeoutMs, options };
}
