// The options of a cache as users write them.

import type { Codec } from '../../codec/codec.ts';
import type { Duration } from '../../contract/duration.ts';
import type { Ttl } from '../../contract/entry-options.ts';
import type { Key } from '../../contract/key.ts';
import type { Size } from '../../contract/size.ts';
import type { PolicyName } from '../../policies/built-in.ts';
import type { PolicyDefinition } from '../../policies/definition.ts';
import type { EvictionPolicy } from '../../policies/policy.ts';

/** The options that `configure` can change. */
export interface ConfigureOptions<K extends Key = Key, V = unknown> {
  /** The most entries to hold. Default: no limit. */
  maxEntries?: number | undefined;
  /** The most bytes to hold, counting encoded keys and values or `sizeOf`. Default: no limit. */
  maxBytes?: Size | undefined;
  /** The most that the directory's files hold together, at least 8 MiB. It needs files. Default: no limit. */
  maxDiskBytes?: Size | undefined;
  /** How long an entry lives after it is written. Default: for ever. */
  ttl?: Ttl<K, V> | undefined;
  /** Also expire an entry after this long without a `get`. Default: never. */
  idle?: Duration | undefined;
}

/** The options of every cache. */
export interface CacheOptions<K extends Key = Key, V = unknown> extends ConfigureOptions<K, V> {
  /** What an entry counts towards `maxBytes`. */
  sizeOf?: ((value: V, key: K) => number) | undefined;
  /** Which entry leaves a full cache. Default: `'adaptive'`. */
  policy?: PolicyName | PolicyDefinition<K, V> | EvictionPolicy<K> | undefined;
  /** Whether a timer drops expired entries (default), or they stay until touched or purged. */
  expiry?: 'background' | 'lazy' | undefined;
  /** Asked before an entry expires. A duration keeps it that much longer. */
  beforeExpire?: ((value: V, key: K) => Duration | undefined) | undefined;
  /** Track `createdAt` and `accessedAt` for `inspect`. Default: `false`. */
  timestamps?: boolean | undefined;
  /** The time in epoch milliseconds. Default: `Date.now`. */
  clock?: (() => number) | undefined;
}

/** When the log is compacted without being asked. */
export interface CompactionOptions {
  /** Keep the log to this many times its live data. Default: 2. */
  growth?: number | undefined;
  /** Leave a log alone until it is this large. Default: 4 MiB. */
  minBytes?: Size | undefined;
  /** Also compact all of it this often, if the log holds garbage. Default: never. */
  interval?: Duration | undefined;
}

/** The options of `Cache.open`. */
export interface OpenOptions<K extends Key = Key, V = unknown> extends CacheOptions<K, V> {
  /**
   * What has happened when a write returns: it is synced (`'always'`), the operating system has it
   * (`'os'`), or it will be written when this turn of the event loop ends (`'interval'`, default).
   */
  flush?: 'always' | 'os' | 'interval' | undefined;
  /** The time between background syncs. Default: `'1s'`. */
  flushInterval?: Duration | undefined;
  /** When to compact the log; `false` leaves it to `compact()`. */
  compaction?: CompactionOptions | false | undefined;
  /** Log hits too, so that eviction order and idle times survive a crash. Default: `false`. */
  persistReads?: boolean | undefined;
  /** The encoded size of the values to keep in memory; the rest stay on disk. Default: 128 MiB. */
  maxResidentBytes?: Size | undefined;
  /** How values become bytes. `'json'` stores what `JSON.stringify` would. Default: MessagePack. */
  codec?: Codec<V> | 'json' | undefined;
  /** Compress values where that pays. Any opener reads them. Default: `false`. */
  compression?: boolean | undefined;
  /**
   * See only what was stored under the same string, and delete what was stored under another, or
   * under none, unless somebody is using that. Default: none, which deletes nothing.
   */
  version?: string | undefined;
  /**
   * If synced data is damaged: keep only entries that are provably current (`'drop'`, default),
   * keep every intact record even if stale (`'salvage'`), or refuse to open (`'throw'`).
   * `'reset'` is `'drop'`, and also sets aside a log that cannot be opened at all.
   */
  onDamage?: 'drop' | 'reset' | 'salvage' | 'throw' | undefined;
  /** A view of the log as it is now, which takes no lock and writes nothing. Default: `false`. */
  readOnly?: boolean | undefined;
  /** Let any number of processes, threads and modules have the directory open. Default: `false`. */
  shared?: boolean | undefined;
  /** With `shared`: how long a write waits for another opener's. Default: `'10s'`. */
  timeout?: Duration | undefined;
}
