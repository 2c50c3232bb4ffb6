import fc from 'fast-check';
import { expect, test } from 'vitest';
import { openShared } from '../../src/multiprocess/index.ts';
import { cacheError, durableCache, openCache, record } from '../support/cache.ts';
import { temporaryDirectory } from '../support/directory.ts';
import { openers } from '../support/sharing.ts';

class Row {
  connection = () => {};
  toJSON() {
    return { id: 1, at: new Date(0), gone: undefined };
  }
}
const ROW = { id: 1, at: '1970-01-01T00:00:00.000Z' };

test('a hit reads the same before and after a restart, whatever becomes of the original', async () => {
  const { cache, reopen } = await durableCache({ codec: 'json' });
  const plain = { list: [NaN, undefined], map: new Map([[1, 2]]) };
  cache.set('row', new Row()).setMany([['plain', plain]]);
  plain.list.push(3);
  const expected = Object.entries({ row: ROW, plain: { list: [null, null], map: {} } });
  expect([...cache]).toStrictEqual(expected);
  expect([...(await reopen())]).toStrictEqual(expected);
});

test('any value comes back as from JSON.parse', async () => {
  const { cache, reopen } = await durableCache({ codec: 'json' });
  const values = fc.sample(fc.jsonValue({ stringUnit: 'binary' }), 200).concat('\ud800', -0);
  cache.setMany(values.entries());
  const expected = JSON.parse(JSON.stringify(values));
  expect([[...cache.values()], [...(await reopen()).values()]]).toEqual([expected, expected]);
});

test('a miss gives its caller what a hit would', async () => {
  const { cache } = await durableCache({ codec: 'json' });
  const [shared] = openers({ codec: 'json' });
  for (const each of [cache, shared]) {
    const results = [
      each.getOrSet('a', () => new Row()),
      each.update('b', () => new Row()),
      await each.fetch('c', async () => new Row()),
      await each.wrap(() => new Row(), { key: () => 'd' })(),
      await each.fetch('e', () => undefined),
    ];
    expect(results).toStrictEqual([ROW, ROW, ROW, ROW, undefined]);
  }
  const later = await openShared(temporaryDirectory(), { codec: 'json' });
  expect(await later.fetch('a', () => new Row())).toStrictEqual(ROW);
  await later.close();
});

test('listeners, sizeOf and ttl see the stored form', async () => {
  const seen = [];
  const note = (value) => (seen.push(value), 1000);
  const { cache } = await durableCache({ codec: 'json', sizeOf: note, ttl: note });
  cache.on('set', ({ value }) => note(value)).set('a', new Row());
  expect(seen).toStrictEqual([ROW, ROW, ROW]);
});

const cyclic = {};
cyclic.self = cyclic;
const deep = Array.from({ length: 100_000 }).reduce((inner) => [inner], []);

test.each([
  ['a bigint', { n: 1n }, 'ERR_CACHE_VALUE', 'BigInt'],
  ['a cycle', cyclic, 'ERR_CACHE_VALUE', 'circular'],
  ['a function', () => {}, 'ERR_CACHE_VALUE', 'gives nothing'],
  ['a toJSON without a result', { toJSON() {} }, 'ERR_CACHE_VALUE', 'gives nothing'],
  ['deep nesting', deep, 'ERR_CACHE_TOO_LARGE', 'JSON'],
])('%s is refused, and the old value stays', async (_name, value, code, message) => {
  const { cache } = await durableCache({ codec: 'json' });
  const errors = record(cache.set('a', 'old'), 'error');
  expect(() => cache.set('a', value)).toThrow(cacheError(code, message));
  expect(() => cache.update('a', () => value)).toThrow(cacheError(code, message));
  expect((await cache.fetch('a', () => value, { force: true })) === value).toBe(true);
  expect([cache.get('a'), errors]).toEqual(['old', [cacheError(code, 'not cached')]]);
});

test("it opens the log of a program's own JSON codec, and no other", async () => {
  const encode = (value) => Buffer.from(JSON.stringify(value));
  const { cache, reopen, directory } = await durableCache({
    codec: { name: 'json', encode, decode: (bytes) => JSON.parse(Buffer.from(bytes)) },
  });
  cache.set('a', [1]);
  const reopened = await reopen({ codec: 'json' });
  expect(reopened.get('a')).toEqual([1]);
  await reopened.close();
  await expect(openCache(directory)).rejects.toEqual(cacheError('ERR_CACHE_FORMAT', "'json'"));
  await expect(openCache(directory, { codec: 'JSON' })).rejects.toEqual(
    cacheError('ERR_CACHE_OPTION', "'json' or"),
  );
});

test("the default codec suggests 'json' for what has toJSON, and only for that", async () => {
  const { cache } = await durableCache();
  for (const value of [new Row(), [{ url: new URL('https://example.com') }], { toJSON() {} }])
    expect(() => cache.set('a', value)).toThrow(cacheError('ERR_CACHE_VALUE', "codec: 'json'"));
  for (const value of [new Error(), { at: new Date(), save() {} }])
    expect(() => cache.set('a', value)).toThrow(cacheError('ERR_CACHE_VALUE', /^(?!.*json)/));
});
