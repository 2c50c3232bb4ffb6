// What the owner does for each call. The arguments are checked by the cache itself.

import type { Duration } from '../contract/duration.ts';
import type { Cache, Key, Query, SetOptions } from '../index.ts';
import { keyId } from '../contract/key.ts';
import type { Result } from './protocol.ts';

/** `SetOptions` without functions: a caller with a `ttl` works out the lifetime of each entry. */
export interface WriteOptions extends Omit<SetOptions, 'ttl'> {
  readonly ttlsMs?: readonly number[] | undefined;
}

type Outcome = Result<unknown> | Promise<Result<unknown>>;
type Values = readonly unknown[];

/** Commands that can safely be sent twice. */
export const READS = {
  getMany: (cache: Cache, _: Values, keys: Key[]): Outcome => ({ values: cache.getMany(keys) }),
  has: (cache: Cache, _: Values, key: Key): Outcome => ({ data: cache.has(key) }),
  remainingTtl: (cache: Cache, _: Values, key: Key): Outcome => ({ data: cache.remainingTtl(key) }),
  keys: (cache: Cache, _: Values, query?: Query): Outcome => ({ data: [...cache.keys(query)] }),
  stats: (cache: Cache): Outcome => ({ data: cache.stats() }),
  flush: (cache: Cache): Outcome => cache.flush().then(() => ({})),
  compact: (cache: Cache): Outcome => cache.compact().then(() => ({})),
  ping: (): Outcome => ({ data: process.pid }),
};

/** Commands that change the cache. All are synchronous, so each is applied and answered as one. */
export const WRITES = {
  set(cache: Cache, [value]: Values, key: Key, options?: WriteOptions): Result<unknown> {
    cache.set(key, value, options && toSetOptions(options, [key]));
    return {};
  },
  setMany(cache: Cache, values: Values, keys: Key[], options?: WriteOptions): Result<unknown> {
    const entries = keys.map((key, i) => [key, values[i]] as const);
    cache.setMany(entries, options && toSetOptions(options, keys));
    return {};
  },
  deleteMany: (cache: Cache, _: Values, keys: Key[]): Result<unknown> => ({
    data: cache.deleteMany(keys),
  }),
  deleteWhere: (cache: Cache, _: Values, query: Query): Result<unknown> => ({
    data: cache.deleteWhere(query),
  }),
  increment: (cache: Cache, _: Values, key: Key, by: number): Result<unknown> => ({
    data: cache.increment(key, by),
  }),
  expire: (cache: Cache, _: Values, key: Key, when: Duration | Date): Result<unknown> => ({
    data: cache.expire(key, when),
  }),
  clear(cache: Cache): Result<unknown> {
    cache.clear();
    return {};
  },
};

/** The name of a command. `fetch` is apart, because it calls back. */
export type Command = keyof typeof READS | keyof typeof WRITES | 'fetch';

/** Whether `command` changes the cache. */
export function isWrite(command: string): command is keyof typeof WRITES {
  return Object.hasOwn(WRITES, command);
}

/** Runs a command other than `fetch`. Returns `undefined` if there is none of that name. */
export function runCommand(
  cache: Cache,
  command: string,
  values: Values,
  args: unknown[],
): Outcome | undefined {
  const table: Record<string, (cache: Cache, values: Values, ...args: never[]) => Outcome> =
    isWrite(command) ? WRITES : READS;
  return Object.hasOwn(table, command)
    ? table[command](cache, values, ...(args as never[]))
    : undefined;
}

function toSetOptions({ ttlsMs, ...options }: WriteOptions, keys: readonly Key[]): SetOptions {
  if (ttlsMs === undefined) return options;
  const ttls = new Map(keys.map((key, i) => [keyId(key), ttlsMs[i]]));
  return { ...options, ttl: (_value, key) => ttls.get(keyId(key)) ?? 0 };
}
