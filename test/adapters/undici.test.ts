import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { createRequire } from 'node:module';
import { join } from 'node:path';

import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { UndiciStore } from '../../src/adapters/undici.ts';
import { cacheError, durableCache, record } from '../support/cache.ts';
import { temporaryDirectory } from '../support/directory.ts';
import { eventually } from '../support/eventually.ts';
import { faultyDisk } from '../support/faulty-disk.ts';
import { blobsOf } from '../support/log-bytes.ts';
import { noise } from '../support/streams.ts';
import { TIERS } from './tiers.ts';

// `npm run check:frameworks` names another version.
const { Agent, interceptors, request } = createRequire(import.meta.url)(
  process.env.UNDICI ?? 'undici',
);

const FRESH = { 'cache-control': 'public, max-age=100' };

/** A server on loopback, with the requests that have reached it. */
async function serve(answer) {
  const seen = [];
  const server = createServer((incoming, response) => {
    seen.push(incoming);
    answer(incoming, response);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  return { seen, origin: `http://127.0.0.1:${server.address().port}` };
}

/** Makes requests through undici's own interceptor. */
function client(store, origin) {
  const agent = new Agent();
  onTestFinished(() => agent.destroy().then(() => store.close()));
  const dispatcher = agent.compose(interceptors.cache({ store }));
  return async (path, options) => {
    const { body, ...rest } = await request(origin + path, { dispatcher, ...options });
    const bytes = Buffer.from(await body.arrayBuffer());
    // The store is written beside the response, and over an AsyncCache some ticks later.
    await new Promise(setImmediate);
    return { ...rest, bytes, text: bytes.toString() };
  };
}

describe.each(TIERS)('undici over $name', ({ start }) => {
  test('serves a binary body and its headers after a restart', async () => {
    const bytes = randomBytes(200_000);
    const headers = { ...FRESH, 'x-list': ['a', 'b'] };
    const { origin, seen } = await serve((_, response) =>
      response.writeHead(200, headers).end(bytes),
    );
    const { cache, restart } = await start();
    await client(new UndiciStore(cache), origin)('/photo');
    const hit = await client(new UndiciStore(await restart()), origin)('/photo');
    expect([hit.bytes.equals(bytes), hit.headers['x-list'], seen.length]).toEqual([
      true,
      ['a', 'b'],
      1,
    ]);
  });

  test.each([
    ['a short body', 10, undefined],
    ['a variant', 10, { accept: null }],
    ['a long body', 2_000_000, undefined],
  ])('calls take effect in order, though nobody waits for them: %s', async (_, length, vary) => {
    const store = new UndiciStore((await start()).cache);
    const key = { origin: 'http://localhost', method: 'GET', path: '/' };
    const times = { cachedAt: Date.now(), staleAt: Date.now() + 1e6, deleteAt: Date.now() + 1e6 };
    async function put() {
      const stream = store.createWriteStream(key, { statusCode: 200, headers: {}, vary, ...times });
      await new Promise((resolve) => stream.write(Buffer.alloc(length), resolve));
      await new Promise(setImmediate);
      stream.end();
    }
    await put();
    store.delete(key);
    expect(await store.get(key)).toBeUndefined();
    await store.close();
    expect(await store.get(key)).toBeUndefined();
    await put();
    const hit = await store.get(key);
    expect(hit.statusCode).toBe(200);
    hit.body.destroy?.();
    store.delete(key);
    expect(await store.get(key)).toBeUndefined();
  });

  test('keeps variants apart, until an unsafe request removes them all', async () => {
    const { origin, seen } = await serve(({ headers }, response) => {
      response
        .writeHead(200, { ...FRESH, vary: 'X-Language' })
        .end(headers['x-language'] ?? 'none');
    });
    const { cache } = await start();
    const get = client(new UndiciStore(cache), origin);
    const ask = async (language) =>
      (await get('/', { headers: language && { 'x-language': language } })).text;
    for (let round = 0; round < 2; round++)
      expect([await ask('de'), await ask('fr'), await ask()]).toEqual(['de', 'fr', 'none']);
    expect(seen).toHaveLength(3);
    await get('/', { method: 'POST' });
    expect([...(await cache.keys())]).toEqual([]);
    expect([await ask('fr'), seen.length]).toEqual(['fr', 5]);
  });

  test.each([
    ['before it is served', 'max-age=100'],
    ['while it is served', 'max-age=100, stale-while-revalidate=100'],
  ])('revalidates a stale response %s, and keeps its body', async (_, directives) => {
    const { origin, seen } = await serve(({ headers }, response) => {
      response.sendDate = false;
      if (headers['if-none-match'] === '"1"') response.writeHead(304).end();
      else response.writeHead(200, { 'cache-control': directives, etag: '"1"' }).end('body');
    });
    const get = client(new UndiciStore((await start()).cache), origin);
    await get('/');
    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 101_000 });
    onTestFinished(() => void vi.useRealTimers());
    expect(await get('/')).toMatchObject({ statusCode: 200, text: 'body' });
    const asked = () => seen.map(({ headers }) => headers['if-none-match']);
    await eventually(() => expect(asked()).toEqual([undefined, '"1"']));
    expect(await get('/')).toMatchObject({ statusCode: 200, text: 'body' });
    expect(asked().slice(1)).not.toContain(undefined);
  });
});

test('two clients share a directory, which holds no value of a request header', async () => {
  const { origin, seen } = await serve((_, response) => {
    response.writeHead(200, { ...FRESH, vary: 'cookie' }).end();
  });
  const directory = temporaryDirectory();
  for (const store of [new UndiciStore(directory), new UndiciStore(directory)])
    expect((await client(store, origin)('/', { headers: { cookie: 'secret' } })).text).toBe('');
  expect(seen).toHaveLength(1);
  expect(readFileSync(join(directory, 'cache.aof')).includes('secret')).toBe(false);
});

test('a response past maxEntrySize is passed on whole, and not stored', async () => {
  const { origin, seen } = await serve(({ url }, response) => {
    response.writeHead(200, FRESH).write('x'.repeat(Number(url.slice(1)) - 1));
    setImmediate(() => response.end('x'));
  });
  const get = client(new UndiciStore(temporaryDirectory(), { maxEntrySize: 1000 }), origin);
  for (const size of [1000, 1001, 300_000, 1000, 1001, 300_000])
    expect((await get(`/${size}`)).bytes).toHaveLength(size);
  expect(seen.map(({ url }) => url)).toEqual(['/1000', '/1001', '/300000', '/1001', '/300000']);
});

test('a response that breaks off is not stored', async () => {
  const { origin } = await serve((_, response) => {
    response.writeHead(200, FRESH).write('half', () => response.destroy());
  });
  const { cache } = await durableCache();
  await expect(client(new UndiciStore(cache), origin)('/')).rejects.toThrow();
  expect(cache.size).toBe(0);
});

test('a failing disk is reported, and fails no request', async () => {
  const { origin } = await serve((_, response) => response.writeHead(200, FRESH).end('body'));
  const disk = faultyDisk();
  const { cache } = await durableCache({ ...disk.options, flush: 'os' });
  const errors = record(cache, 'error');
  disk.fillAfter(0);
  expect((await client(new UndiciStore(cache), origin)('/')).text).toBe('body');
  expect(errors).toEqual([cacheError('ERR_CACHE_IO', 'ENOSPC')]);
});

test('a bad option is refused by name', () => {
  const create = (options) => () => new UndiciStore('unused', options);
  expect(create({ maxEntrySize: -1 })).toThrow(cacheError('ERR_CACHE_OPTION', 'maxEntrySize'));
  expect(create({ maxCount: 1 })).toThrow(cacheError('ERR_CACHE_OPTION', 'maxCount'));
});

describe('a long body', () => {
  const BODY = noise(3e6);
  const create = async (options) => {
    const made = await durableCache(options);
    return { ...made, store: new UndiciStore(made.cache, { maxEntrySize: '5GB' }) };
  };

  test.each([{}, { vary: 'x-language' }])(
    'is stored and served as a stream, with %o',
    async (vary) => {
      const { origin, seen } = await serve((_, response) =>
        response.writeHead(200, { ...FRESH, ...vary }).end(BODY),
      );
      const { cache, directory, store } = await create();
      const get = client(store, origin);
      await get('/');
      await eventually(() => expect(cache.stats().bytes).toBeGreaterThan(BODY.length));
      expect([
        (await get('/')).bytes.equals(BODY),
        seen.length,
        cache.stats().residentBytes < 1000,
      ]).toEqual([true, 1, true]);
      await get('/', { method: 'POST' });
      await cache.flush();
      expect(blobsOf(directory)).toEqual([]);
    },
  );

  test('is stored before close resolves', async () => {
    const { origin, seen } = await serve((_, response) => response.writeHead(200, FRESH).end(BODY));
    const directory = temporaryDirectory();
    for (let run = 0; run < 2; run++) {
      const store = new UndiciStore(directory, { maxEntrySize: '5GB' });
      await client(store, origin)('/');
      await store.close();
    }
    expect(seen).toHaveLength(1);
  });

  test('is kept by a revalidation while it is served', async () => {
    const { origin, seen } = await serve(({ headers }, response) => {
      response.sendDate = false;
      const fresh = { 'cache-control': 'max-age=100, stale-while-revalidate=100', etag: '"1"' };
      if (headers['if-none-match']) response.writeHead(304, fresh).end();
      else response.writeHead(200, fresh).end(BODY);
    });
    const { cache, store } = await create();
    const [get, stored] = [client(store, origin), record(cache, 'set')];
    await get('/');
    await eventually(() => expect(stored).toHaveLength(1));
    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 101_000 });
    onTestFinished(() => void vi.useRealTimers());
    expect((await get('/')).bytes.equals(BODY)).toBe(true);
    await eventually(() => expect(stored).toHaveLength(2));
    expect([(await get('/')).bytes.equals(BODY), seen.length]).toEqual([true, 2]);
  });

  test('that breaks off leaves no file, and one that the cache refuses is passed on', async () => {
    const { origin } = await serve(({ url }, response) => {
      response
        .writeHead(200, FRESH)
        .write(BODY, () => (url === '/broken' ? response.destroy() : response.end(BODY)));
    });
    const { cache, directory, store } = await create({ maxBytes: 4e6 });
    const [get, errors] = [client(store, origin), record(cache, 'error')];
    await expect(get('/broken')).rejects.toThrow();
    expect((await get('/')).bytes).toHaveLength(6e6);
    await eventually(() =>
      expect([cache.size, blobsOf(directory), errors]).toEqual([
        0,
        [],
        [cacheError('ERR_CACHE_TOO_LARGE')],
      ]),
    );
  });
});
