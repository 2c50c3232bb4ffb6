import { badOption, checkCount, checkFields } from '../contract/checks.ts';
import { toPositiveMs } from '../contract/duration.ts';
import { CacheError, type FullAsyncCache, type Cache, type Duration, type Key } from '../index.ts';
import { MAX_TIMER_MS } from '../contract/limits.ts';
import { TIER, type TierAccess } from '../contract/tier-access.ts';
import { Connection, type RedisClient } from './connection.ts';
import { FleetLoads } from './fleet-loads.ts';
import { Follower } from './follower.ts';
import { Keyspace } from './keyspace.ts';
import { Mirror } from './mirror.ts';
import { SavedPositions } from './positions.ts';
import { RedisCache } from './redis-cache.ts';
import { Remote } from './remote.ts';

/** Part of the layout in Redis, so it can never change. One server needs only one shard. */
const CLUSTER_SHARDS = 16;

/** How often an idle node makes sure that it has missed nothing. */
const HEARTBEAT_MS = { min: 20, max: 1000 };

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
  /** About how many changes each stream keeps for nodes that are away. Default: 100,000. */
  history?: number | undefined;
}

/** Two tiers would mix their keys in one local cache. */
const inUse = new WeakSet<object>();

/**
 * Puts `cache` in front of Redis or Redis Cluster, and resolves once it has caught up or found Redis
 * away. `cache` then holds only copies, and must not be written to directly.
 */
export async function withRedis<K extends Key, V>(
  cache: Cache<K, V>,
  client: RedisClient,
  options?: RedisOptions,
): Promise<FullAsyncCache<K, V>> {
  const { prefix, timeoutMs, maxStaleMs, leaseMs, history } = checkOptions(options);
  const access = checkCache(cache);
  // A pool or a sentinel has `sendCommand` too, but no one connection that keeps calls in order.
  const members = Object(client) as object;
  if (!('sendCommand' in members && ('unref' in members || 'masters' in members))) {
    throw badOption('client', "a client from node-redis's createClient or createCluster", client);
  }
  const local = cache as unknown as Cache;
  const connection = new Connection(client, timeoutMs);
  const keyspace = new Keyspace(prefix, connection.isCluster ? CLUSTER_SHARDS : 1);
  const remote = new Remote(connection, keyspace, access.codec, history);
  const mirror = new Mirror(local, keyspace, maxStaleMs);
  const positions = new SavedPositions(access, keyspace.identity, mirror.progress);
  const heartbeatMs = Math.min(Math.max(maxStaleMs / 4, HEARTBEAT_MS.min), HEARTBEAT_MS.max);
  const follower = new Follower(connection, remote, mirror, positions, heartbeatMs);
  const loads = new FleetLoads(remote, mirror, leaseMs);

  inUse.add(cache);
  await follower.catchUp();
  const onClosed = (): void => void inUse.delete(cache);
  const tier = new RedisCache({ local, access, remote, mirror, follower, loads, onClosed });
  return tier as FullAsyncCache as unknown as FullAsyncCache<K, V>;
}

interface Settings {
  readonly prefix: string;
  readonly timeoutMs: number;
  readonly maxStaleMs: number;
  readonly leaseMs: number;
  readonly history: number;
}

function checkOptions(options: unknown): Settings {
  const given = checkFields('the options', options, [
    'prefix',
    'timeout',
    'maxStale',
    'lease',
    'history',
  ]);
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
    history: Math.min(checkCount('history', given.history, 100_000), Number.MAX_SAFE_INTEGER),
  };
}

function checkCache(cache: unknown): TierAccess<unknown> {
  const access = (cache as { [TIER]?: TierAccess<unknown> } | undefined)?.[TIER];
  if (access === undefined) throw badOption('cache', 'a Cache', cache);
  access.assertWritable();
  if (!inUse.has(cache as object)) return access;
  const message = 'cache is in front of Redis already. Give each prefix a cache of its own.';
  throw new CacheError('ERR_CACHE_OPTION', message);
}
