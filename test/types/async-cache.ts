import type { AsyncCache, Cache, FullAsyncCache } from 'aof-cache';
import { openShared } from 'aof-cache/multiprocess';
import { withRedis } from 'aof-cache/redis';
import { Cluster, Redis } from 'ioredis';
import { Redis as Redis6 } from 'ioredis6';
import { Redis as Valkey } from 'iovalkey';
import { createClient, createCluster } from 'redis';
import { expectTypeOf } from 'vitest';

declare const local: Cache<string, number>;

await using shared = await openShared<string, number>('data', { timeout: '1s' });
expectTypeOf(shared).toEqualTypeOf<FullAsyncCache<string, number>>();
expectTypeOf(shared).toExtend<AsyncCache<string, number>>();
expectTypeOf(shared.get('a')).toEqualTypeOf<Promise<number | undefined>>();
expectTypeOf(shared.keys()).toEqualTypeOf<Promise<string[]>>();
expectTypeOf(shared.fetch('a', ({ key }) => key.length)).toEqualTypeOf<Promise<number>>();
// @ts-expect-error The values are numbers.
await shared.set('a', 'one');
// @ts-expect-error A view is not shared.
await openShared('data', { readOnly: true });

expectTypeOf(await withRedis(local, createClient())).toEqualTypeOf<
  FullAsyncCache<string, number>
>();
await withRedis(local, createCluster({ rootNodes: [] }), { shards: 64 });
for (const client of [new Redis(), new Cluster([]), new Redis6(), new Valkey()])
  await withRedis(local, client);
// @ts-expect-error The local tier must be a Cache.
await withRedis(shared, createClient());
// @ts-expect-error A URL is no client.
await withRedis(local, 'redis://localhost');
