import { AsyncLocalStorage } from 'node:async_hooks';
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import * as edge from '../../../src/adapters/next/edge.ts';
import * as next from '../../../src/adapters/next/index.ts';
import { Cache } from '../../../src/index.ts';
import { createSite, page, result } from './site.ts';

test.each([
  [{ dir: 'x' }, /dir/],
  [{ directory: '' }, /directory/],
  [{ cache: 5 }, /cache/],
  [{ cache: { maxBytes: -1 } }, /maxBytes/],
  [{ store: Promise.resolve() }, /await/],
  [{ store: new Cache(), directory: 'x' }, /either store, or directory/],
])('options %# are refused at once, with the cause', (options, cause) => {
  const refusal = expect.objectContaining({
    code: 'ERR_CACHE_OPTION',
    message: expect.stringMatching(cause),
  });
  expect(() => next.createCacheHandler(options)).toThrow(refusal);
  expect(() => next.createUseCacheHandler(options)).toThrow(refusal);
});

test('the directory is the given one or else in distDir, and is made at first use', async () => {
  const site = createSite();
  const directory = join(site.root, 'given');
  const [given, usual] = [site.start({ directory }), site.start()];
  expect([directory, site.directory].filter(existsSync)).toEqual([]);
  await given.set('/a', page('a'));
  expect([directory, site.directory].filter(existsSync)).toEqual([directory]);
  await usual.uses.set('key', Promise.resolve(result('a')));
  expect(readdirSync(site.directory)).not.toEqual([]);
});

test('a codec that loses bytes gives misses, and an error that says so', async () => {
  const site = createSite();
  const store = await Cache.open(site.directory, { codec: 'json' });
  const onError = vi.fn();
  store.on('error', onError);
  const server = site.start({ store });
  await server.set('/a', page('a'));
  expect(await server.html('/a')).toBeUndefined();
  expect(onError.mock.calls[0][0].message).toMatch(/codec/);
  await store.close();
});

test('the cache works outside the request, whose clock Next watches', async () => {
  const request = new AsyncLocalStorage();
  const seen = new Set();
  const store = new Cache({ ttl: '1h', clock: () => (seen.add(request.getStore()), Date.now()) });
  const server = createSite().start({ store });
  await request.run('request', async () => {
    await server.set('/a', page('a', 'x'));
    await server.uses.set('key', Promise.resolve(result('a')));
    await Promise.all([server.html('/a'), server.text('key'), server.revalidate('x')]);
  });
  request.disable();
  expect([...seen]).toEqual([undefined]);
});

test('the handlers of the edge runtime have every method, and keep nothing', async () => {
  const uses = edge.createUseCacheHandler();
  const handler = new (edge.createCacheHandler())();
  const { prototype } = next.createCacheHandler();
  expect(Object.keys(edge)).toEqual(Object.keys(next));
  expect(Object.keys(uses)).toEqual(Object.keys(next.createUseCacheHandler()));
  expect(['constructor', ...Object.keys(handler)]).toEqual(Object.getOwnPropertyNames(prototype));
  await Promise.all([handler.set('/a', page('a')), uses.set('key', Promise.resolve(result('a')))]);
  expect([await handler.get('/a'), await uses.get('key')]).toEqual([null, undefined]);
});
