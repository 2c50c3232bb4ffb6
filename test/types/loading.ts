import type { Cache } from 'aof-cache';
import { expectTypeOf } from 'vitest';

declare const prices: Cache<string, number>;
declare function load(): Promise<number>;
declare function find(id: bigint, currency: string): Promise<number | undefined>;

expectTypeOf(prices.fetch('tea', load)).toEqualTypeOf<Promise<number>>();
expectTypeOf(await prices.fetch('tea', () => find(1n, 'EUR'))).toEqualTypeOf<number | undefined>();
await prices.fetch('tea', ({ key, signal, previous }) => {
  expectTypeOf(key).toEqualTypeOf<string>();
  expectTypeOf(signal).toEqualTypeOf<AbortSignal>();
  expectTypeOf(previous).toEqualTypeOf<number | undefined>();
  return 1;
});
// @ts-expect-error The loader must give a number.
await prices.fetch('tea', async () => 'free');

const wrapped = prices.wrap(find, { key: (id, currency) => id.toString() + currency.trim() });
expectTypeOf(wrapped).toEqualTypeOf<typeof find>();
// @ts-expect-error The key must be a string.
prices.wrap(find, { key: (id, currency) => id + BigInt(currency) });
// @ts-expect-error There is no default key.
prices.wrap(find, {});

const reading = prices.poll('tea', load, { every: '1m' }).read();
if (reading.state === 'ready') expectTypeOf(reading.value).toEqualTypeOf<number>();
// @ts-expect-error Only a ready poll has a value.
console.log(reading.value);
prices.poll('tea', load, { every: (last) => (last.state === 'ready' ? last.value : '1s') });
// @ts-expect-error A poll needs a period.
prices.poll('tea', load, {});

expectTypeOf(prices.lock('tea', async () => [true])).toExtend<Promise<boolean[]>>();

const memoized = prices.memoize(find, {
  name: 'find',
  key: (id: Parameters<typeof find>[0]) => id,
  tags: (_id, currency) => [currency.trim()],
  ttl: (price) => price?.toFixed().length ?? 0,
});
expectTypeOf(memoized).parameters.toEqualTypeOf<Parameters<typeof find>>();
expectTypeOf(memoized).returns.toEqualTypeOf<ReturnType<typeof find>>();
expectTypeOf(memoized.invalidate).parameters.toEqualTypeOf<Parameters<typeof find>>();
expectTypeOf(prices.memoize((text: string) => text.length, { name: 'length' })('a')).toEqualTypeOf<
  Promise<number>
>();
expectTypeOf(
  prices.memoizeSync((text: string) => text.length, { name: 'length' })('a'),
).toEqualTypeOf<number>();
// @ts-expect-error The name is required.
prices.memoize(find, {});
// @ts-expect-error Nothing is awaited.
prices.memoizeSync(() => 1, { name: 'one', timeout: 5 });
