import { badOption, checkCount, checkFields } from '../contract/checks.ts';
import { toPositiveMs, type Duration } from '../contract/duration.ts';
import { MAX_TIMER_MS } from '../contract/limits.ts';
import { isUtf8 } from '../runtime/built-ins.ts';
import type { Driver } from './clients/driver.ts';
import { MAX_SHARDS } from './server/spread.ts';

/** The options of `withRedis`. */
export interface RedisOptions {
  /** What the names in Redis start with. Nodes with one prefix share one cache. Default: `'aof-cache'`. */
  prefix?: string | undefined;
  /** How long each call to Redis may take. Default: `'1s'`. */
  timeout?: Duration | undefined;
  /** How long local copies are served after the last contact with Redis. Default: `'30s'`. */
  maxStale?: Duration | undefined;
  /** How long the fleet waits for a node that has died while loading. Default: `'5s'`. */
  lease?: Duration | undefined;
  /** How many changes Redis keeps for nodes that are away, in at most 80 bytes for each. Default: 100,000. */
  history?: number | undefined;
  /** On a cluster: this many evenly spread shards, up to 1,024. Each number is a cache of its own. */
  shards?: number | undefined;
}

/** Checked {@link RedisOptions}. */
export interface Settings {
  readonly prefix: string;
  readonly timeoutMs: number;
  readonly maxStaleMs: number;
  readonly leaseMs: number;
  readonly history: number;
  readonly shards: number | undefined;
}

const OPTIONS = ['prefix', 'timeout', 'maxStale', 'lease', 'history', 'shards'] as const;

/** Checks the options of `withRedis`. */
export function checkOptions(options: unknown): Settings {
  const given = checkFields('the options', options, OPTIONS);
  const { prefix = 'aof-cache', timeout = '1s', maxStale = '30s', lease = '5s' } = given;
  if (typeof prefix !== 'string' || prefix === '' || !prefix.isWellFormed()) {
    throw badOption('prefix', 'some text', prefix);
  }
  const leaseMs = toPositiveMs('lease', lease);
  if (leaseMs > MAX_TIMER_MS) throw badOption('lease', 'under 24 days', lease);
  return {
    prefix,
    timeoutMs: toPositiveMs('timeout', timeout),
    maxStaleMs: toPositiveMs('maxStale', maxStale),
    leaseMs,
    history: checkCount('history', given.history, 100_000),
    shards: checkShards(given.shards),
  };
}

/** The client's `keyPrefix`, as text. */
export function checkKeyPrefix({ keyPrefix, isCluster }: Driver): string {
  const name = "The client's keyPrefix";
  if (typeof keyPrefix === 'string' ? !keyPrefix.isWellFormed() : !isUtf8(keyPrefix))
    throw badOption(name, 'text', keyPrefix);
  const text = keyPrefix.toString();
  // Redis would then place each name by all of it, and no two keys of a script would be together.
  if (isCluster && /^[^{]*\{\}/.test(text)) throw badOption(name, 'without an empty {}', text);
  return text;
}

function checkShards(shards: unknown): number | undefined {
  if (shards === undefined) return undefined;
  if (typeof shards === 'number' && Number.isInteger(shards) && shards >= 1 && shards <= MAX_SHARDS)
    return shards;
  throw badOption('shards', `a whole number from 1 to ${MAX_SHARDS}`, shards);
}
