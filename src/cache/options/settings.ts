// Turns options into settings: checked, with defaults filled in and durations in milliseconds.

import { MAX_CODEC_NAME_BYTES } from '../../aof/format/header.ts';
import { nodeSystem } from '../../aof/platform/node-system.ts';
import type { System } from '../../aof/platform/system.ts';
import { type Thresholds, USUAL_THRESHOLDS } from '../../aof/thresholds.ts';
import type { Codec } from '../../codec/codec.ts';
import { guardCodec } from '../../codec/guard.ts';
import { json } from '../../codec/json.ts';
import { messagePack } from '../../codec/message-pack.ts';
import {
  badOption,
  checkChoice,
  checkCount,
  checkFields,
  checkFlag,
  checkFunction,
  checkOptionalFunction,
} from '../../contract/checks.ts';
import { toPositiveMs } from '../../contract/duration.ts';
import { CacheError } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import { toBytes } from '../../contract/size.ts';
import { CHECKS_ALL, GIVES_COPIES } from '../../contract/tier-access.ts';
import { BUILT_IN_POLICIES, DEFAULT_POLICY, type PolicyName } from '../../policies/built-in.ts';
import { isDefinition, type PolicyDefinition } from '../../policies/definition.ts';
import type { EvictionPolicy } from '../../policies/policy.ts';
import { Buffer } from '../../runtime/built-ins.ts';
import { CacheLimits, MIN_DISK_BYTES } from '../eviction/limits.ts';
import type { ExpirySettings } from '../expiry/deadlines.ts';
import { checkDefaults, type Defaults } from '../expiry/lifetimes.ts';
import type { CacheOptions, OpenOptions } from './options.ts';

const MIB = 1024 * 1024;

/** The options that make up {@link CacheLimits}. */
export const LIMIT_OPTIONS = ['maxEntries', 'maxBytes', 'maxDiskBytes'] as const;

const CACHE_OPTIONS = [
  ...LIMIT_OPTIONS,
  'ttl',
  'idle',
  'sizeOf',
  'policy',
  'expiry',
  'beforeExpire',
  'timestamps',
  'clock',
] as const;
const LOG_OPTIONS = [
  'flush',
  'flushInterval',
  'compaction',
  'persistReads',
  'maxResidentBytes',
  'codec',
  'compression',
  'version',
  'onDamage',
  'readOnly',
  'shared',
  'timeout',
] as const;

/** The private option by which tests put a simulated {@link System} under a cache. */
export const SYSTEM = Symbol('system');

/** The private option by which tests lower some of the {@link Thresholds}. */
export const THRESHOLDS = Symbol('thresholds');

/** The settings of every cache. */
export interface Settings<K, V> extends ExpirySettings<K, V> {
  readonly defaults: Defaults<K, V>;
  readonly limits: CacheLimits;
  readonly sizeOf: ((value: V, key: K) => number) | undefined;
  readonly policy: PolicyName | PolicyDefinition<K, V> | EvictionPolicy<K>;
}

/** When a write reaches the disk: before it returns, the system before it returns, or soon. */
export type FlushMode = 'always' | 'os' | 'interval';

/** When to compact without being asked. */
export interface CompactionTriggers {
  readonly growth: number;
  readonly minBytes: number;
  readonly intervalMs: number;
}

/** The limits and the fixed lifetimes that some opener of a shared directory has given. */
export interface Agreed {
  readonly maxEntries?: number;
  readonly maxBytes?: number;
  readonly maxDiskBytes?: number;
  readonly ttlMs?: number;
  readonly idleMs?: number;
}

/** What one opener's options give. */
export interface Given {
  readonly agreed: Agreed;
  /** A `ttl` that is a function or a range cannot be shared, and overrides that of the others. */
  readonly hasOwnTtl: boolean | undefined;
}

/** The further settings of a cache with a log. */
export interface LogSettings<V> {
  readonly system: System;
  readonly thresholds: Thresholds;
  readonly flush: FlushMode;
  readonly flushIntervalMs: number;
  readonly compaction: CompactionTriggers;
  readonly codecName: string;
  readonly version: string | undefined;
  readonly onDamage: 'drop' | 'reset' | 'salvage' | 'throw';
  /** Whether opening checks every frame, however long the log is. */
  readonly checksAll: boolean;
  readonly readOnly: boolean;
  readonly shared: boolean;
  /** How much memory may hold frames that have been read. */
  readonly frameCacheBytes: number;
  readonly codec: Codec<V>;
  readonly compression: boolean;
  readonly persistReads: boolean;
  readonly maxResidentBytes: number;
  readonly timeoutMs: number;
  /** What this opener sets for all, if it is shared. */
  readonly given: Given;
}

/** Checks the options of `new Cache`. */
export function memorySettings<K extends Key, V>(options?: CacheOptions<K, V>): Settings<K, V> {
  if (typeof options === 'string') {
    throw badOption('the options', 'an object (for a directory, use Cache.open)', options);
  }
  const given = checkFields('the options', options, [...CACHE_OPTIONS, ...LOG_OPTIONS]);
  assertNoFiles(given, [...LOG_OPTIONS, 'maxDiskBytes']);
  return commonSettings(options ?? {});
}

/** Throws if any of the options `names`, which need files, is given. */
export function assertNoFiles(
  given: Partial<Record<string, unknown>>,
  names: readonly string[],
): void {
  const misplaced = names.find((name) => given[name] !== undefined);
  if (misplaced === undefined) return;
  throw new CacheError(
    'ERR_CACHE_OPTION',
    `${misplaced} needs a cache with files: use Cache.open(directory, options).`,
  );
}

/** Checks the options of `Cache.open`. */
export function openSettings<K extends Key, V>(
  options: OpenOptions<K, V> & {
    [SYSTEM]?: System;
    [THRESHOLDS]?: Partial<Thresholds>;
    [CHECKS_ALL]?: true;
  } = {},
): Settings<K, V> & LogSettings<V> {
  checkFields('the options', options, [...CACHE_OPTIONS, ...LOG_OPTIONS]);
  const codec = checkCodec(options.codec);
  const maxResidentBytes = toBytes('maxResidentBytes', options.maxResidentBytes, 128 * MIB, 0);
  const onDamage = checkChoice('onDamage', options.onDamage, ['drop', 'reset', 'salvage', 'throw']);
  const { version } = options;
  if (version !== undefined && typeof version !== 'string')
    throw badOption('version', 'a string', version);
  const readOnly = checkFlag('readOnly', options.readOnly);
  const isShared = checkFlag('shared', options.shared);
  if (options.timeout !== undefined && !isShared) {
    throw new CacheError(
      'ERR_CACHE_OPTION',
      'timeout needs shared: true, since no other cache waits.',
    );
  }
  return {
    ...commonSettings(options),
    system: options[SYSTEM] ?? nodeSystem,
    thresholds: { ...USUAL_THRESHOLDS, ...options[THRESHOLDS] },
    flush: checkChoice('flush', options.flush, ['interval', 'os', 'always']),
    flushIntervalMs:
      options.flushInterval === undefined
        ? 1000
        : toPositiveMs('flushInterval', options.flushInterval),
    compaction: checkCompaction(options.compaction),
    persistReads: checkFlag('persistReads', options.persistReads),
    maxResidentBytes: GIVES_COPIES in options ? 0 : maxResidentBytes,
    frameCacheBytes: Math.min(maxResidentBytes / 4, 32 * MIB),
    codec,
    codecName: codec.name,
    compression: checkFlag('compression', options.compression),
    version,
    onDamage,
    checksAll: onDamage === 'salvage' || onDamage === 'throw' || CHECKS_ALL in options,
    readOnly,
    // A view takes no lock, so it goes with any opener.
    shared: isShared && !readOnly,
    timeoutMs: toPositiveMs('timeout', options.timeout ?? 10_000),
    given: givenIn(options),
  };
}

/** Checks the limits among `options`; those not given stay as in `present`. */
export function checkLimits(
  options: Partial<Record<(typeof LIMIT_OPTIONS)[number], unknown>>,
  present = new CacheLimits(),
): CacheLimits {
  return new CacheLimits(
    checkCount('maxEntries', options.maxEntries, present.maxEntries),
    toBytes('maxBytes', options.maxBytes, present.maxBytes),
    toBytes('maxDiskBytes', options.maxDiskBytes, present.maxDiskBytes, MIN_DISK_BYTES),
  );
}

/** Picks out of checked `options` what all openers of a directory share. */
export function givenIn(
  options: Partial<Record<(typeof LIMIT_OPTIONS)[number] | 'ttl' | 'idle', unknown>>,
): Given {
  const { ttl, idle } = options;
  const limits = checkLimits(options);
  const hasOwnTtl = ttl === undefined ? undefined : typeof ttl === 'function' || Array.isArray(ttl);
  const agreed: Record<string, number> = {};
  for (const name of LIMIT_OPTIONS) if (options[name] !== undefined) agreed[name] = limits[name];
  if (hasOwnTtl === false) agreed.ttlMs = toPositiveMs('ttl', ttl);
  if (idle !== undefined) agreed.idleMs = toPositiveMs('idle', idle);
  return { agreed, hasOwnTtl };
}

function commonSettings<K extends Key, V>(options: CacheOptions<K, V>): Settings<K, V> {
  checkOptionalFunction('sizeOf', options.sizeOf);
  checkOptionalFunction('beforeExpire', options.beforeExpire);
  return {
    defaults: checkDefaults(options),
    clock: checkClock(options.clock),
    background: checkChoice('expiry', options.expiry, ['background', 'lazy']) === 'background',
    timestamps: checkFlag('timestamps', options.timestamps),
    beforeExpire: options.beforeExpire,
    limits: checkLimits(options),
    sizeOf: options.sizeOf,
    policy: checkPolicy(options.policy),
  };
}

function checkClock(clock: (() => number) | undefined): () => number {
  // Looked up at each call, so that fake timers installed later still count.
  if (clock === undefined) return () => Date.now();
  checkFunction('clock', clock);
  const reading = clock();
  if (Number.isFinite(reading)) return () => clock();
  throw badOption('The result of clock', 'epoch milliseconds', reading);
}

function checkPolicy<K, V>(policy: unknown = DEFAULT_POLICY): Settings<K, V>['policy'] {
  if (isDefinition(policy)) return policy as PolicyDefinition<K, V>;
  if (typeof policy === 'string' && Object.hasOwn(BUILT_IN_POLICIES, policy)) {
    return policy as PolicyName;
  }
  if (typeof policy === 'function') {
    throw badOption('policy', 'the object that this function or class makes', policy);
  }
  if (typeof policy !== 'object' || policy === null) {
    const names = Object.keys(BUILT_IN_POLICIES).map((name) => `'${name}'`);
    throw badOption(
      'policy',
      `one of ${names.join(', ')}, what definePolicy returns, or an EvictionPolicy object`,
      policy,
    );
  }
  const members = policy as Record<string, unknown>;
  for (const method of ['onGet', 'onSet', 'onDelete', 'evict']) {
    checkFunction(`policy.${method}`, members[method]);
  }
  for (const method of ['onResize', 'ranking', 'snapshot', 'restore']) {
    checkOptionalFunction(`policy.${method}`, members[method]);
  }
  if (members.name !== undefined && typeof members.name !== 'string') {
    throw badOption('policy.name', 'a string', members.name);
  }
  return policy as EvictionPolicy<K>;
}

function checkCompaction(options: unknown): CompactionTriggers {
  if (options === false) return { growth: Infinity, minBytes: Infinity, intervalMs: Infinity };
  const given = checkFields('compaction', options, ['growth', 'minBytes', 'interval']);
  const { growth = 2 } = given;
  if (typeof growth !== 'number' || !(growth > 1)) {
    throw badOption('compaction.growth', 'a number above 1', growth);
  }
  return {
    growth,
    minBytes: toBytes('compaction.minBytes', given.minBytes, 4 * MIB, 0),
    intervalMs: toPositiveMs('compaction.interval', given.interval),
  };
}

function checkCodec<V>(codec: Codec<V> | 'json' | undefined): Codec<V> {
  if (codec === undefined) return messagePack as Codec<V>;
  if (codec === 'json' || codec === json) return json as Codec<V>;
  if (typeof codec === 'string')
    throw badOption('codec', "'json' or { name, encode, decode }", codec);
  const { name, encode, decode } = Object(codec) as Record<string, unknown>;
  const fits = typeof name === 'string' && Buffer.byteLength(name) <= MAX_CODEC_NAME_BYTES;
  if (!fits || name === '' || !name.isWellFormed()) {
    throw badOption('codec.name', `text of 1 to ${MAX_CODEC_NAME_BYTES} bytes`, name);
  }
  checkFunction('codec.encode', encode);
  checkFunction('codec.decode', decode);
  return guardCodec(codec);
}
