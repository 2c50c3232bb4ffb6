import { expect, test } from 'vitest';
import { cacheError, durableCache, record } from '../support/cache.ts';
import { volume } from '../support/volume.ts';

const text = {
  name: 'text',
  encode: (value) => Buffer.from(value),
  decode: (bytes) => Buffer.from(bytes).toString(),
};

test('a log opens only with the codec that wrote it', async () => {
  const { cache, reopen } = await durableCache({ codec: text });
  cache.set('a', 'b');
  await expect(reopen({ codec: undefined })).rejects.toEqual(
    cacheError('ERR_CACHE_FORMAT', 'text'),
  );
  expect((await reopen()).get('a')).toBe('b');
});

test.each([
  ['throws', () => JSON.parse('{')],
  ['returns no bytes', () => 'text'],
])('an encode that %s stores nothing', async (_, encode) => {
  const { cache } = await durableCache({ codec: { ...text, encode } });
  expect(() => cache.set('a', 'b')).toThrow(cacheError('ERR_CACHE_VALUE', "'text'"));
  expect(cache.size).toBe(0);
});

test('a decode that throws is a reported miss, and the entry stays', async () => {
  const { cache, reopen } = await durableCache({ codec: text });
  cache.set('a', 'b');
  const broken = await reopen({ codec: { ...text, decode: () => JSON.parse('{') } });
  const errors = record(broken, 'error');
  expect(broken.get('a')).toBeUndefined();
  expect(errors).toEqual([cacheError('ERR_CACHE_VALUE', 'could not decode')]);
  expect((await reopen()).get('a')).toBe('b');
});

test('a codec may return the very bytes that it was given, even none', async () => {
  const same = (bytes) => bytes;
  const { cache, reopen } = await durableCache({
    codec: { name: 'raw', encode: same, decode: same },
  });
  const values = [Buffer.alloc(5000, 1), Buffer.alloc(5000, 2), Buffer.alloc(0)];
  values.forEach((value, i) => cache.set(i, value));
  expect([...(await reopen()).values()]).toEqual(values);
});

test('a value that the default codec refuses changes nothing', async () => {
  const { cache, reopen } = await durableCache({ maxEntries: 1 });
  cache.set('a', 1);
  const refusal = cacheError('ERR_CACHE_VALUE', 'value.user.save');
  expect(() => cache.set('b', { user: { save() {} } })).toThrow(refusal);
  expect([...(await reopen())]).toEqual([['a', 1]]);
});

test('a huge value is stored, and one past the limit is refused', async () => {
  const { cache, reopen } = await durableCache();
  const value = Buffer.alloc(volume(16, 256) * 2 ** 20, 'pattern');
  cache.set('small', 1).set('large', value);
  const tooLarge = Buffer.allocUnsafe(513 * 2 ** 20);
  expect(() => cache.set('large', tooLarge)).toThrow(cacheError('ERR_CACHE_TOO_LARGE'));
  const reopened = await reopen();
  expect([reopened.get('small'), value.equals(reopened.get('large'))]).toEqual([1, true]);
});
