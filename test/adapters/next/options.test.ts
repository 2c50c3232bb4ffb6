import { AsyncLocalStorage } from 'node:async_hooks';
import { existsSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import * as edge from '../../../src/adapters/next/edge.ts';
import * as next from '../../../src/adapters/next/index.ts';
import { Cache } from '../../../src/index.ts';
import { temporaryDirectory } from '../../support/directory.ts';
import { startScript } from '../../support/process.ts';
import { createSite, datum, page, result } from './site.ts';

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

test('two apps in one directory do not serve each other, and each keeps its own', async () => {
  const directory = temporaryDirectory();
  const sites = [createSite(), createSite()];
  for (const [i, site] of sites.entries()) {
    site.build({ id: 'same commit', time: 0 });
    const server = site.start({ directory });
    expect([await server.body('key'), await server.html('/')]).toEqual([undefined, undefined]);
    await server.set('key', datum(`data ${i}`), {});
    await server.set('/', page(`page ${i}`), {});
  }
  for (const [i, site] of sites.entries()) {
    site.build();
    expect(await site.start({ directory }).body('key')).toBe(`data ${i}`);
  }
  writeFileSync(join(sites[0].root, 'package.json'), '{ "name": "another at the same path" }');
  expect(await sites[0].start({ directory }).body('key')).toBeUndefined();
});

test('an app that has a name keeps its data at a new path', async () => {
  const options = { directory: temporaryDirectory(), app: 'shop' };
  await createSite().start(options).set('key', datum('kept'), {});
  expect(await createSite().start(options).body('key')).toBe('kept');
});

test.each(['SIGINT', 'SIGTERM'])(
  'a build worker that gets %s leaves no lock, and dies by it',
  async (signal) => {
    const directory = temporaryDirectory();
    const worker = startScript(
      `import { createCacheHandler } from 'aof-cache/next';
     const Handler = createCacheHandler({ directory: process.argv[1] });
     await new Handler().set('key', { kind: 'FETCH' });
     console.log('stored');
     process.stdin.resume();`,
      [directory],
      { env: { ...process.env, NEXT_PHASE: 'phase-production-build' } },
    );
    await worker.nextLine();
    expect(await worker.kill(signal)).toMatchObject({ signal, stderr: '' });
    expect(readdirSync(directory, { recursive: true }).sort()).toEqual([
      'cache.aof',
      'tags',
      'tags/cache.aof',
    ]);
  },
);
