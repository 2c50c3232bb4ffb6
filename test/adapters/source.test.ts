import { existsSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { createStorage } from 'unstorage';
import { createStorage as createStorage2 } from 'unstorage2';
import { describe, expect, onTestFinished, test } from 'vitest';
import { SessionStore } from '../../src/adapters/express-session.ts';
import { createKeyv } from '../../src/adapters/keyv.ts';
import aofCacheDriver, { createDriver } from '../../src/adapters/unstorage.ts';
import { Cache } from '../../src/index.ts';
import { openShared } from '../../src/multiprocess/index.ts';
import { cacheError, captureWarnings, openCache, record } from '../support/cache.ts';
import { temporaryDirectory } from '../support/directory.ts';

function keyv(directory, cache) {
  const host = createKeyv(directory, { cache, throwOnErrors: true });
  return { get: (k) => host.get(k), set: (k, v) => host.set(k, v), close: () => host.disconnect() };
}

const unstorage = (create) => (base, options) => {
  const host = create({ driver: aofCacheDriver({ base, ...options }) });
  return { get: async (k) => (await host.get(k)) ?? undefined, set: host.set, close: host.dispose };
};

function sessions(directory, cache) {
  const store = new SessionStore(directory, { cache });
  const call = (name, ...args) => promisify(store[name]).apply(store, args);
  return {
    get: async (id) => (await call('get', id))?.value,
    set: (id, value) => call('set', id, { cookie: {}, value }),
    close: () => store.close(),
  };
}

describe.each([
  ['Keyv', keyv],
  ['unstorage 1', unstorage(createStorage)],
  ['unstorage 2', unstorage(createStorage2)],
  ['express-session', sessions],
])('%s in a directory', (_name, create) => {
  function start(directory, options) {
    const host = create(directory, options);
    onTestFinished(() => host.close());
    return host;
  }

  test('opens it at first use and beside others, and closes it when its host says so', async () => {
    const directory = join(temporaryDirectory(), 'cache');
    const [a, b] = [start(directory), start(directory)];
    expect(existsSync(directory)).toBe(false);
    await a.set('k', { n: 1 });
    expect(await b.get('k')).toEqual({ n: 1 });
    await Promise.all([a.close(), b.close()]);
    expect(readdirSync(directory)).toEqual(['cache.aof']);
    expect(await a.get('k')).toEqual({ n: 1 });
  });

  test('passes on the options of the cache, and refuses bad ones at once', async () => {
    const directory = temporaryDirectory();
    const host = start(directory, { maxEntries: 1 });
    await host.set('a', 1);
    await host.set('b', 2);
    expect([await host.get('a'), await host.get('b')]).toEqual([undefined, 2]);
    const create = () => start(directory, { max: 1 });
    expect(create).toThrow(cacheError('ERR_CACHE_OPTION', 'maxEntries'));
    expect(() => start('')).toThrow(cacheError('ERR_CACHE_OPTION'));
  });

  test('tries again to open a directory that it could not', async () => {
    captureWarnings();
    const directory = join(temporaryDirectory(), 'cache');
    writeFileSync(directory, '');
    const host = start(directory);
    await expect(host.set('k', 1)).rejects.toEqual(cacheError('ERR_CACHE_IO'));
    rmSync(directory);
    await host.set('k', 1);
    expect(await host.get('k')).toBe(1);
  });

  test('with shared: false, has it to itself until it closes', async () => {
    const directory = temporaryDirectory();
    const host = start(directory, { shared: false });
    await host.set('k', 1);
    await expect(openCache(directory)).rejects.toEqual(cacheError('ERR_CACHE_LOCKED'));
    await host.close();
    expect(await host.get('k')).toBe(1);
  });
});

test('options of opening are refused beside a cache that is open', () => {
  const create = () => createDriver(new Cache(), { cache: { maxEntries: 1 } });
  expect(create).toThrow(cacheError('ERR_CACHE_OPTION', 'needs a directory'));
});

test("what a host swallows reaches the error event of openShared's cache", async () => {
  const cache = await openShared(temporaryDirectory(), { maxBytes: 10 });
  const errors = record(cache, 'error');
  await createKeyv(cache).set('key', 'far too long a value');
  expect(errors).toEqual([cacheError('ERR_CACHE_TOO_LARGE')]);
  await cache.close();
});
