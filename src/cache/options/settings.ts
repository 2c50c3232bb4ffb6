// Turns options into settings: checked, with defaults filled in and durations in milliseconds.

import type { Codec } from '../../codec/codec.ts';
import { guardCodec } from '../../codec/guard.ts';
import { json } from '../../codec/json.ts';
import { messagePack } from '../../codec/message-pack.ts';
import type { CompactionTriggers } from '../../aof/compaction/compactor.ts';
import { MAX_CODEC_NAME_BYTES } from '../../aof/format/header.ts';
import type { LogOptions } from '../../aof/log.ts';
import { nodeSystem } from '../../aof/platform/node-system.ts';
import type { RecoveryOptions } from '../../aof/recovery/recovery.ts';
import type { System } from '../../aof/platform/system.ts';
import { USUAL_THRESHOLDS, type Thresholds } from '../../aof/thresholds.ts';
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
import { CHECKS_ALL, GIVES_COPIES } from '../../contract/tier-access.ts';
import { BUILT_IN_POLICIES, DEFAULT_POLICY, type PolicyName } from '../../policies/built-in.ts';
import type { EvictionPolicy, Limits } from '../../policies/policy.ts';
import type { ExpirySettings } from '../expiry/expiry.ts';
import { checkDefaults, type Defaults } from '../expiry/lifetimes.ts';
import { givenIn, type Given } from '../sharing/shared-limits.ts';
import type { CacheOptions, OpenOptions } from './options.ts';

const MIB = 1024 * 1024;

const CACHE_OPTIONS = [
  'maxEntries',
  'maxBytes',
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
  readonly limits: Limits;
  readonly sizeOf: ((value: V, key: K) => number) | undefined;
  readonly policy: PolicyName | EvictionPolicy<K>;
}

/** The further settings of a cache with a log. */
export interface LogSettings<V> extends LogOptions, RecoveryOptions {
  readonly codec: Codec<V>;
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
  const misplaced = LOG_OPTIONS.find((name) => given[name] !== undefined);
  if (misplaced !== undefined) {
    const message = `${misplaced} needs a cache with files: use Cache.open(directory, options).`;
    throw new CacheError('ERR_CACHE_OPTION', message);
  }
  return commonSettings(options ?? {});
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
  const maxResidentBytes = checkCount('maxResidentBytes', options.maxResidentBytes, 128 * MIB, 0);
  const onDamage = checkChoice('onDamage', options.onDamage, ['drop', 'salvage', 'throw']);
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
    onDamage,
    checksAll: onDamage !== 'drop' || CHECKS_ALL in options,
    readOnly,
    // A view takes no lock, so it goes with any opener.
    shared: isShared && !readOnly,
    timeoutMs: toPositiveMs('timeout', options.timeout ?? 10_000),
    given: givenIn(options),
  };
}

/** Checks the limits among `options`; those not given stay as in `present`. */
export function checkLimits(
  options: { readonly maxEntries?: unknown; readonly maxBytes?: unknown },
  present: Limits = { maxEntries: Infinity, maxBytes: Infinity },
): Limits {
  return Object.freeze({
    maxEntries: checkCount('maxEntries', options.maxEntries, present.maxEntries),
    maxBytes: checkCount('maxBytes', options.maxBytes, present.maxBytes),
  });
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

function checkPolicy<K>(policy: unknown = DEFAULT_POLICY): PolicyName | EvictionPolicy<K> {
  if (typeof policy === 'string' && Object.hasOwn(BUILT_IN_POLICIES, policy)) {
    return policy as PolicyName;
  }
  if (typeof policy === 'function') {
    throw badOption('policy', 'the object that this function or class makes', policy);
  }
  if (typeof policy !== 'object' || policy === null) {
    const names = Object.keys(BUILT_IN_POLICIES).map((name) => `'${name}'`);
    throw badOption('policy', `one of ${names.join(', ')}, or an EvictionPolicy object`, policy);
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
    minBytes: checkCount('compaction.minBytes', given.minBytes, 4 * MIB, 0),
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
