import { badOption } from '../contract/checks.ts';
import { TIER, type TierAccess } from '../contract/tier-access.ts';
import { CacheError, type Cache, type FullAsyncCache, type Key } from '../index.ts';
import type { Driver } from './clients/driver.ts';
import { driverFor, type IoredisClient, type RedisClient } from './clients/recognise.ts';
import { FleetLoads } from './loading/fleet-loads.ts';
import { LoadStore } from './loading/load-store.ts';
import { ClockWatch } from './local/clock-watch.ts';
import { Subscriber } from './local/subscriber.ts';
import { Follower } from './local/follower.ts';
import { Mirror } from './local/mirror.ts';
import { OwnCopies } from './local/own-copies.ts';
import { SharedCopies } from './local/shared-copies.ts';
import { LocalStore } from './local/local-store.ts';
import { Tickets } from './local/tickets.ts';
import { checkKeyPrefix, checkOptions, type RedisOptions, type Settings } from './options.ts';
import { RedisCache, type Parts } from './redis-cache.ts';
import { boundsFor } from './server/bounds.ts';
import { Calls } from './server/calls.ts';
import { Connection } from './server/connection.ts';
import { Keyspace } from './server/keyspace.ts';
import { Remote } from './server/remote.ts';
import { Setbacks } from './setbacks.ts';

/** How often an idle node makes sure that it has missed nothing. */
const HEARTBEAT_MS = { min: 20, max: 1000 };

/** Two tiers would mix their keys in one local cache. */
const inUse = new WeakSet<object>();

/**
 * Puts `cache` in front of Redis or Redis Cluster, and resolves once it has caught up or found Redis
 * away. `cache` then holds only copies, and must not be written to directly.
 */
export async function withRedis<K extends Key, V>(
  cache: Cache<K, V>,
  client: RedisClient | IoredisClient,
  options?: RedisOptions,
): Promise<FullAsyncCache<K, V>> {
  const settings = checkOptions(options);
  checkCache(cache);
  const driver = driverFor(client);
  const connection = new Connection(driver, settings.timeoutMs);
  const parts = assemble(cache as unknown as Cache, driver, connection, settings);

  inUse.add(cache);
  await connection.started();
  await parts.follower.catchUp();
  const tier = new RedisCache(parts, () => void inUse.delete(cache));
  return tier as FullAsyncCache as unknown as FullAsyncCache<K, V>;
}

function assemble(cache: Cache, driver: Driver, connection: Connection, settings: Settings): Parts {
  const { maxStaleMs, timeoutMs, leaseMs } = settings;
  const access = cache[TIER];
  const report = (error: unknown): void => access.report(error);
  const setbacks = new Setbacks(report);

  const keyPrefix = checkKeyPrefix(driver);
  const keyspace = new Keyspace({ ...settings, keyPrefix, isCluster: driver.isCluster });
  const { shards } = keyspace;
  const calls = new Calls(
    connection,
    keyspace,
    boundsFor(settings.history, shards.length, driver.tracksKeys),
  );
  const remote = new Remote(calls, access);

  const store = new LocalStore(cache, keyspace);
  const tickets = new Tickets();
  const clock = new ClockWatch(store);
  const copies = access.peers
    ? new SharedCopies(store, tickets, access.peers)
    : new OwnCopies(store, tickets, shards);
  const channels = shards.map((shard) => keyspace.log(shard));
  const subscriber = new Subscriber(driver, setbacks, channels);
  const heartbeatMs = Math.min(Math.max(maxStaleMs / 4, HEARTBEAT_MS.min), HEARTBEAT_MS.max);
  const follower = new Follower({ calls, copies, clock, subscriber, setbacks, heartbeatMs });
  const mirror = new Mirror({
    cache,
    copies,
    tickets,
    follower,
    clock,
    report,
    maxStaleMs,
    timeoutMs,
  });

  const loadStore = new LoadStore({ remote, mirror, setbacks, report, leaseMs });
  const loads = (tickets.listener = new FleetLoads(loadStore, access));
  return { local: cache, access, remote, copies, mirror, follower, loads, loadStore };
}

function checkCache(cache: unknown): void {
  const access = (cache as { [TIER]?: TierAccess<unknown> } | undefined)?.[TIER];
  if (access === undefined)
    throw badOption('cache', 'a Cache (for a shared one, open it with shared: true)', cache);
  access.assertWritable();
  if (!inUse.has(cache as object)) return;
  const message = 'cache is in front of Redis already. Give each prefix a cache of its own.';
  throw new CacheError('ERR_CACHE_OPTION', message);
}
