// Which library a client comes from. It is told by what it has, since minifiers rename classes.

import { badOption } from '../../contract/checks.ts';
import { CacheError } from '../../contract/errors.ts';
import type { Driver } from './driver.ts';
import { evalCommand, IoredisDriver, type Ioredis } from './ioredis.ts';
import { NodeRedisDriver, type NodeRedisClient, type NodeRedisCluster } from './node-redis.ts';

/** A client from node-redis's `createClient` or `createCluster`, connected by its owner. */
export interface RedisClient {
  readonly isOpen: boolean;
  sendCommand(...args: never[]): Promise<unknown>;
}

/** A `Redis` or a `Cluster` of ioredis or iovalkey. */
export interface IoredisClient {
  readonly status: string;
  sendCommand(...args: never[]): unknown;
}

/** The driver for `client`. Throws for one that cannot work, and names it. */
export function driverFor(client: unknown): Driver {
  const has = (...names: string[]): boolean => names.every((name) => name in Object(client));
  if (has('sendCommand', 'isOpen')) return nodeRedis(client, has);
  if (has('sendCommand', 'status', 'callBuffer', 'options')) return ioredis(client as Ioredis);
  if (has('then')) throw refusal('a promise', 'Await it first.');
  const wanted = "from node-redis's createClient or createCluster, ioredis or iovalkey";
  throw badOption('client', `a client ${wanted}`, client);
}

function nodeRedis(client: unknown, has: (...names: string[]) => boolean): Driver {
  if (has('getSentinelNode') || has('release')) {
    const remedy =
      'It repeats writes whose replies were lost. Use ioredis or iovalkey for Sentinel.';
    throw refusal("from node-redis's createSentinel", remedy);
  }
  if (!has('unref') && !has('masters')) {
    const remedy = 'It does not keep calls in order. Use createClient.';
    throw refusal("a pool, from node-redis's createClientPool", remedy);
  }
  if (!has('withTypeMapping')) {
    throw refusal('from node-redis 4', 'It gives bytes as text. Use node-redis 5 or later.');
  }
  if (has('masters') && !has('_slots')) {
    const remedy = 'It cannot be made to follow a failover. Use node-redis 5.12 or 6.';
    throw refusal('a cluster of this version of node-redis', remedy);
  }
  return new NodeRedisDriver(client as NodeRedisClient | NodeRedisCluster);
}

function ioredis(client: Ioredis): Driver {
  if (client.options.role === 'slave') {
    throw refusal(
      "an ioredis client with role: 'slave'",
      'The tier writes, so it needs the master.',
    );
  }
  if (!canBeGuarded(client)) {
    const remedy =
      'Its commands cannot be kept from running twice. Use ioredis 5 or 6, or iovalkey.';
    throw refusal('a mock, a wrapper or an unknown version of ioredis', remedy);
  }
  return new IoredisDriver(client);
}

function canBeGuarded(client: Ioredis): boolean {
  try {
    const { reject, toWritable } = evalCommand(client, ['', '0']);
    return typeof reject === 'function' && typeof toWritable === 'function';
  } catch {
    return false;
  }
}

function refusal(what: string, remedy: string): CacheError {
  return new CacheError('ERR_CACHE_OPTION', `client cannot be ${what}. ${remedy}`);
}
