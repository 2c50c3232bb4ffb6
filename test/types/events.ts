import type { Cache, RemovalReason } from 'aof-cache';
import { expectTypeOf } from 'vitest';

declare const cache: Cache<string, number>;

cache
  .on('set', (event) => {
    expectTypeOf(event).toEqualTypeOf<{ key: string; value: number; replaced: boolean }>();
  })
  .once('remove', (event) => {
    expectTypeOf(event).toEqualTypeOf<{ key: string; value: number; reason: RemovalReason }>();
  })
  .on('error', (error) => expectTypeOf(error).toEqualTypeOf<Error & { code?: unknown }>());

// @ts-expect-error There is no such event.
cache.on('evict', () => {});
// @ts-expect-error This event has no argument.
cache.on('clear', (count: number) => count);
// @ts-expect-error The values are numbers.
cache.off('set', (event: { value: string }) => event);
