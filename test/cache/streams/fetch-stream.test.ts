import { rmSync } from 'node:fs';
import { describe, expect, test, vi } from 'vitest';
import { Cache } from '../../../src/index.ts';
import { cacheError, durableCache, record } from '../../support/cache.ts';
import { eventually } from '../../support/eventually.ts';
import { blobsOf } from '../../support/log-bytes.ts';
import { openers, share, startSharer } from '../../support/sharing.ts';
import { bytesOf, noise, openSource, SMALL_BLOBS, sourceOf } from '../../support/streams.ts';

const LARGE = noise(10_000);
const onDisk = (options = {}) => durableCache({ ...SMALL_BLOBS, ...options });
const unexpected = () => expect.unreachable();

describe.each([
  ['an exclusive cache', () => onDisk()],
  ['a shared cache', () => onDisk({ shared: true })],
  ["a cache with codec: 'json'", () => onDisk({ codec: 'json' })],
  ['a cache without files', () => ({ cache: new Cache() })],
])('in %s', (_, start) => {
  test.each([10, 10_000])(
    'callers share one load of %i bytes, and each gets a stream',
    async (length) => {
      const { cache } = await start();
      const bytes = noise(length);
      const loader = vi.fn(() => ({ body: sourceOf(bytes), meta: 'etag' }));
      const calls = [cache.fetchStream('a', loader), cache.fetchStream('a', loader)];
      const value = cache.fetch('a', unexpected);
      const streams = [...(await Promise.all(calls)), await cache.fetchStream('a', loader)];
      expect(streams.map(({ size, meta }) => [size, meta])).toEqual(
        Array(3).fill([length, 'etag']),
      );
      expect([...(await Promise.all(streams.map(bytesOf))), await value]).toEqual(
        Array(4).fill(bytes),
      );
      expect(loader).toHaveBeenCalledOnce();
    },
  );

  test('a load that a delete overtakes is handed out, and not stored', async () => {
    const { cache, directory } = await start();
    const source = openSource(LARGE);
    const call = cache.fetchStream('a', () => source);
    await eventually(() => expect(source.readableDidRead).toBe(true));
    cache.delete('a');
    source.end();
    const stream = await call;
    await eventually(() => expect(directory ? blobsOf(directory) : []).toEqual([]));
    expect([await bytesOf(stream), cache.has('a')]).toEqual([LARGE, false]);
  });

  test('a refresh is told of the stored entry, which is served meanwhile', async () => {
    const { cache } = await start();
    await cache.fetchStream('a', () => ({ body: sourceOf(LARGE), meta: 1 }));
    const loader = vi.fn(({ previous }) => ({ body: sourceOf(noise(5000)), meta: previous }));
    expect(await bytesOf(await cache.fetchStream('a', loader, { refreshAfter: 0 }))).toEqual(LARGE);
    await eventually(() =>
      expect(cache.getStream('a').destroy().meta).toEqual({ size: 10_000, meta: 1 }),
    );
  });
});

test('a failure or a timeout in the middle reaches the callers, and leaves no file', async () => {
  const { cache, directory } = await onDisk();
  const source = openSource(LARGE);
  const calls = Promise.allSettled([1, 2].map(() => cache.fetchStream('a', () => source)));
  await eventually(() => expect(blobsOf(directory)).toHaveLength(1));
  source.destroy(new Error('reset'));
  expect((await calls).map(({ reason }) => reason.message)).toEqual(['reset', 'reset']);
  const hanging = openSource(LARGE);
  await expect(cache.fetchStream('a', () => hanging, { timeout: 20 })).rejects.toEqual(
    cacheError('ERR_CACHE_TIMEOUT'),
  );
  await eventually(() => expect([hanging.destroyed, blobsOf(directory)]).toEqual([true, []]));
});

test('a loader may give a Response or undefined, and nothing else that is no stream', async () => {
  const { cache } = await onDisk();
  expect(await bytesOf(await cache.fetchStream('a', () => new Response(LARGE)))).toEqual(LARGE);
  expect(await cache.fetchStream('b', () => undefined)).toBeUndefined();
  for (const result of [null, LARGE, { meta: 1 }, 'text'])
    await expect(cache.fetchStream('b', () => result)).rejects.toEqual(
      cacheError('ERR_CACHE_OPTION', 'result of the loader'),
    );
});

test('a stream that a full cache refuses is still handed out', async () => {
  const { cache, directory } = await onDisk({ policy: 'none', maxEntries: 1 });
  const errors = record(cache.set('a', 1), 'error');
  expect(await bytesOf(await cache.fetchStream('b', () => sourceOf(LARGE)))).toEqual(LARGE);
  await eventually(() => expect(blobsOf(directory)).toEqual([]));
  expect(errors).toEqual([cacheError('ERR_CACHE_FULL', 'not cached')]);
});

test('an entry whose file was deleted is loaded again', async () => {
  const { cache, directory } = await onDisk();
  cache.set('a', noise(5000)).on('error', () => {});
  rmSync(blobsOf(directory)[0]);
  expect(await bytesOf(await cache.fetchStream('a', () => sourceOf(LARGE)))).toEqual(LARGE);
});

test('openers share one load', async () => {
  const [a, b] = openers(SMALL_BLOBS, SMALL_BLOBS);
  const source = openSource(LARGE);
  const first = a.fetchStream('key', () => ({ body: source, meta: 'etag' }));
  const second = b.fetchStream('key', unexpected);
  await eventually(() => expect(source.readableDidRead).toBe(true));
  source.end();
  const streams = await Promise.all([first, second]);
  expect([streams[1].meta, ...(await Promise.all(streams.map(bytesOf)))]).toEqual([
    'etag',
    LARGE,
    LARGE,
  ]);
});

test('if the opener that loads is killed, another loads, and deletes what that had written', async () => {
  const [directory] = openers();
  const cache = share(directory);
  const loader = await startSharer(directory);
  await loader.run(`void cache.fetchStream('a', async function* () {
    yield Buffer.alloc(2e6);
    await new Promise(() => {});
  })`);
  await eventually(() => expect(blobsOf(directory)).toHaveLength(1));
  const call = cache.fetchStream('a', () => sourceOf(LARGE));
  await loader.kill();
  expect(await bytesOf(await call)).toEqual(LARGE);
  await eventually(() => expect(blobsOf(directory)).toEqual([]));
});

test('the room that a killed loader had reserved costs the next one no entry', async () => {
  const options = { maxDiskBytes: '16MiB', flush: 'os' };
  const [cache, directory] = openers(options);
  const loader = await startSharer(directory, options);
  cache.set('kept', Buffer.alloc(3e6));
  await loader.run(`await new Promise((written) => void cache.setStream('a', (async function* () {
    yield Buffer.alloc(8e6);
    written();
    await new Promise(() => {});
  })()))`);
  await loader.kill();
  cache.set('a', Buffer.alloc(9e6));
  expect([...cache.keys()]).toEqual(['kept', 'a']);
});

test('the first opener after a kill deletes what was half written', async () => {
  const [directory] = openers();
  const loader = await startSharer(directory);
  await loader.run(`void cache.setStream('a', (async function* () {
    yield Buffer.alloc(2e6);
    await new Promise(() => {});
  })())`);
  await eventually(() => expect(blobsOf(directory)).toHaveLength(1));
  await loader.kill();
  await share(directory).close();
  expect(blobsOf(directory)).toEqual([]);
});

test('a Response is stored if it is ok, even without a body', async () => {
  const { cache } = await onDisk();
  const load = (body, status) => cache.fetchStream(status, () => new Response(body, { status }));
  expect(String(await bytesOf(await load('found', 200)))).toBe('found');
  expect((await load(null, 204)).size).toBe(0);
  await expect(load('gone', 404)).rejects.toEqual(cacheError('ERR_CACHE_VALUE', 'status 404'));
  expect([...cache.keys()]).toEqual([200, 204]);
});
