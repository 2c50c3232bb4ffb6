import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test, vi } from 'vitest';
import { Cache } from '../../src/index.ts';
import { pendingLoader } from '../support/async-cache-contract.ts';
import { cacheError } from '../support/cache.ts';
import { eventually } from '../support/eventually.ts';
import { openers } from '../support/sharing.ts';

const doubling = () => vi.fn(async ({ keys }) => (await sleep(1), keys.map((key) => 2 * key)));
const keysGiven = (loader) => loader.mock.calls.map(([{ keys }]) => keys);

describe.each([
  ['in one cache', () => Array(2).fill(new Cache())],
  ['among openers', () => openers({}, {})],
])('%s', (_, start) => {
  test('calls that overlap load each key once, and neither waits for the other to begin', async () => {
    const [a, b] = start();
    const loader = doubling();
    a.set(0, 'stored');
    const results = await Promise.all([
      a.fetchMany([0, 1, 2, 3], loader),
      b.fetchMany([4, 3, 2, 5, 4], loader),
    ]);
    expect(results).toEqual([
      ['stored', 2, 4, 6],
      [8, 6, 4, 10, 8],
    ]);
    expect(keysGiven(loader).sort()).toEqual([
      [1, 2, 3],
      [4, 5],
    ]);
    expect(await b.fetchMany([1, 5], loader)).toEqual([2, 10]);
    expect(loader).toHaveBeenCalledTimes(2);
  });

  test('a caller that gives up leaves its batch to those who need a part of it', async () => {
    const [a] = start();
    const [batch, leaving] = [pendingLoader(), new AbortController()];
    const many = a.fetchMany([1, 2], batch.loader, { signal: leaving.signal });
    const { signal } = await batch.started;
    const single = a.fetch(2, () => expect.unreachable());
    leaving.abort(new Error('gone'));
    await expect(many).rejects.toThrow('gone');
    expect(signal.aborted).toBe(false);
    batch.finish([10, 20]);
    expect(await single).toBe(20);
  });

  test('a timeout aborts the loader', async () => {
    const batch = pendingLoader();
    await expect(start()[0].fetchMany([1, 2], batch.loader, { timeout: 20 })).rejects.toEqual(
      cacheError('ERR_CACHE_TIMEOUT'),
    );
    const { signal } = await batch.started;
    await eventually(() => expect(signal.aborted).toBe(true));
  });

  test('stale keys are refreshed in one call', async () => {
    const [a] = start();
    const loader = doubling();
    a.setMany([
      [1, 'old'],
      [2, 'old'],
    ]);
    expect(await a.fetchMany([1, 2], loader, { refreshAfter: 0 })).toEqual(['old', 'old']);
    await eventually(() => expect(a.getMany([1, 2])).toEqual([2, 4]));
    expect(keysGiven(loader)).toEqual([[1, 2]]);
  });

  test.each([1, 2])('a loader that fetches key %i of its own batch fails', async (key) => {
    const [a] = start();
    const loader = async () => [await a.fetch(key, () => 0), 0];
    await expect(a.fetchMany([1, 2], loader)).rejects.toEqual(
      cacheError('ERR_CACHE_TIMEOUT', 'itself'),
    );
  });
});

test('keys whose opener closes in the middle of their load are taken over', async () => {
  const [a, b] = openers({}, {});
  const [batch, loader] = [pendingLoader(), doubling()];
  const first = a.fetchMany([1, 2], batch.loader).catch(({ code }) => code);
  await batch.started;
  const second = b.fetchMany([1, 2, 3], loader);
  await eventually(() => expect(b.has(3)).toBe(true));
  await a.close();
  expect([await first, await second]).toEqual(['ERR_CACHE_CLOSED', [2, 4, 6]]);
});

test('a Map is matched by key, also of bytes', async () => {
  const loader = () =>
    new Map([
      [Buffer.of(1), 'bytes'],
      [1n, 'big'],
      ['unasked', 0],
    ]);
  const cache = new Cache();
  expect(await cache.fetchMany([1n, Uint8Array.of(1), 1], loader)).toEqual([
    'big',
    'bytes',
    undefined,
  ]);
  expect(cache.size).toBe(2);
});

test('a failure, a wrong result and a bad key store nothing', async () => {
  const cache = new Cache();
  await expect(cache.fetchMany([1, 2], () => Promise.reject(new Error('down')))).rejects.toThrow(
    'down',
  );
  await expect(cache.fetchMany([1, 2], () => [1])).rejects.toEqual(
    cacheError('ERR_CACHE_VALUE', 'an array of 1'),
  );
  await expect(cache.fetchMany([1, 2], () => ({ 1: 1 }))).rejects.toEqual(
    cacheError('ERR_CACHE_VALUE', 'a Map'),
  );
  await expect(cache.fetchMany([1, null], doubling())).rejects.toEqual(cacheError('ERR_CACHE_KEY'));
  expect([cache.size, await cache.fetchMany([], () => expect.unreachable())]).toEqual([0, []]);
});
