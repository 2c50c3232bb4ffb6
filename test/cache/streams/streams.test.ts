import { createReadStream, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import fc from 'fast-check';
import { describe, expect, test, vi } from 'vitest';
import { Cache } from '../../../src/index.ts';
import { cacheError, durableCache, openCache, record } from '../../support/cache.ts';
import { temporaryDirectory } from '../../support/directory.ts';
import { eventually } from '../../support/eventually.ts';
import { checkInvariants } from '../../support/invariants.ts';
import { blobsOf } from '../../support/log-bytes.ts';
import { bytesOf, noise, openSource, prose, SMALL_BLOBS, sourceOf } from '../../support/streams.ts';
import { volume } from '../../support/volume.ts';

const LARGE = noise(10_000);
const onDisk = (options = {}) => durableCache({ ...SMALL_BLOBS, ...options });

describe.each([
  ['an exclusive cache', () => onDisk()],
  ['a shared cache', () => onDisk({ shared: true })],
  ['a cache that compresses', () => onDisk({ compression: true })],
  ["a cache with codec: 'json'", () => onDisk({ codec: 'json' })],
  ['a cache without files', () => ({ cache: new Cache() })],
])('in %s', (_, start) => {
  test('any range of a stream comes back, with its size and meta', async () => {
    const { cache } = await start();
    const offset = fc.oneof(fc.nat(9000), fc.constantFrom(0, 1023, 1024, 3999, 4000, 4096));
    const parts = fc.array(fc.tuple(fc.constantFrom(noise, prose), offset), { maxLength: 3 });
    const property = fc.asyncProperty(parts, offset, offset, async (made, start, more) => {
      const bytes = Buffer.concat(made.map(([make, length]) => make(length)));
      await cache.setStream('a', sourceOf(bytes), { meta: { start } });
      const stream = cache.getStream('a', { start, end: start + more });
      expect([stream.size, stream.meta]).toEqual([bytes.length, { start }]);
      expect((await bytesOf(stream)).equals(bytes.subarray(start, start + more + 1))).toBe(true);
      expect((await bytesOf(cache.getStream('a'))).equals(bytes)).toBe(true);
      expect(cache.get('a').equals(bytes)).toBe(true);
      checkInvariants(cache);
    });
    await fc.assert(property, { numRuns: volume(15, 300) });
  });

  test('a source that fails leaves the old entry, and no file', async () => {
    const { cache, directory } = await start();
    const failure = new Error('reset');
    async function* source() {
      yield LARGE;
      throw failure;
    }
    await expect(cache.set('a', 'old').setStream('a', source())).rejects.toBe(failure);
    expect(cache.get('a')).toBe('old');
    expect(directory ? readdirSync(directory) : []).not.toContain('cache.aof.blobs');
  });

  test('a stream reads to its end after its entry and its cache have gone', async () => {
    const { cache } = await start();
    await cache.setStream('a', sourceOf(LARGE));
    const stream = cache.getStream('a');
    cache.delete('a');
    expect(cache.getStream('a')).toBeUndefined();
    await cache.close();
    expect(await bytesOf(stream)).toEqual(LARGE);
  });

  test('the options of a write apply, and a ttl function is given the meta', async () => {
    const { cache } = await start();
    await cache.setStream('a', sourceOf(LARGE), {
      meta: { ms: 60_000 },
      ttl: ({ ms }) => ms,
      tags: ['t'],
    });
    expect(Math.round(cache.remainingTtl('a') / 10_000)).toBe(6);
    expect([...cache.keys({ tag: 't' })]).toEqual(['a']);
    await cache.setStream('a', sourceOf(LARGE), { ttl: 0 });
    expect(cache.has('a')).toBe(false);
  });
});

test('a Node stream and a web stream are sources, and survive a restart and compaction', async () => {
  const { cache, reopen } = await onDisk();
  const path = join(temporaryDirectory(), 'file');
  writeFileSync(path, LARGE);
  await cache.setStream('node', createReadStream(path), { meta: new Map([[1, new Date(2)]]) });
  await cache.setStream('web', new Response(LARGE).body);
  await cache.compact();
  const again = await reopen();
  expect([...again]).toEqual([
    ['node', LARGE],
    ['web', LARGE],
  ]);
  expect(again.getStream('node').destroy().meta).toEqual(new Map([[1, new Date(2)]]));
});

test('getStream reads any value that is bytes, counts as a use, and refuses any other', async () => {
  const { cache } = await onDisk();
  for (const bytes of [noise(10), LARGE]) {
    for (const value of [bytes, Uint8Array.from(bytes), Uint8Array.from(bytes).buffer])
      expect(await bytesOf(cache.set('a', value).getStream('a', { start: 2 }))).toEqual(
        bytes.subarray(2),
      );
  }
  cache.getStream('absent');
  expect(cache.stats()).toMatchObject({ hits: 6, misses: 1 });
  expect(() => cache.set('a', 'text').getStream('a')).toThrow(
    cacheError('ERR_CACHE_VALUE', 'not bytes'),
  );
});

describe('a stream that hangs', () => {
  test.each([
    [
      'its signal aborts',
      (_cache, controller) => controller.abort(new Error('enough')),
      { message: 'enough' },
    ],
    ['its cache is closed', (cache) => cache.close(), { code: 'ERR_CACHE_CLOSED' }],
  ])('is given up, with its file, when %s', async (_, stop, error) => {
    const { cache, directory } = await onDisk();
    const [source, controller] = [openSource(LARGE), new AbortController()];
    const outcome = cache
      .setStream('a', source, { signal: controller.signal })
      .catch((each) => each);
    await eventually(() => expect(blobsOf(directory)).toHaveLength(1));
    await stop(cache, controller);
    expect(await outcome).toMatchObject(error);
    expect([source.destroyed, blobsOf(directory)]).toEqual([true, []]);
  });

  test('is cancelled if it is a web stream', async () => {
    const { cache } = await onDisk();
    const cancel = vi.fn();
    const signal = AbortSignal.timeout(5);
    await expect(
      cache.setStream('a', new ReadableStream({ cancel }), { signal }),
    ).rejects.toMatchObject({ name: 'TimeoutError' });
    expect(cancel).toHaveBeenCalledOnce();
  });

  test('keeps no other opener from writing, and outlasts a clear and a compaction there', async () => {
    const { cache, directory } = await onDisk({ shared: true });
    const source = openSource(LARGE);
    const storing = cache.setStream('a', source);
    await eventually(() => expect(blobsOf(directory)).toHaveLength(1));
    const other = await openCache(directory, { ...SMALL_BLOBS, shared: true });
    other.set('b', LARGE).clear();
    await other.compact();
    source.end();
    await storing;
    expect([...other]).toEqual([['a', LARGE]]);
  });
});

test('an endless source is refused once it passes maxBytes, and evicts nothing', async () => {
  const { cache, directory } = await onDisk({ maxBytes: 50_000 });
  async function* endless() {
    for (;;) yield LARGE;
  }
  await expect(cache.set('a', 1).set('b', 2).setStream('a', endless())).rejects.toEqual(
    cacheError('ERR_CACHE_TOO_LARGE', 'maxBytes'),
  );
  expect([[...cache.values()], blobsOf(directory)]).toEqual([[1, 2], []]);
});

test('bad arguments are refused by name, and the source is let go of', async () => {
  const { cache, directory } = await onDisk();
  const refused = (text, code = 'ERR_CACHE_OPTION') => cacheError(code, text);
  await expect(cache.setStream('a', LARGE)).rejects.toEqual(refused('use set'));
  await expect(cache.setStream('a', new Response('x'))).rejects.toEqual(refused('pass its body'));
  await expect(cache.setStream('a', Readable.from(['text']))).rejects.toEqual(
    refused('Buffer.from', 'ERR_CACHE_VALUE'),
  );
  await expect(cache.setStream('a', sourceOf(LARGE), { meta: () => {} })).rejects.toEqual(
    refused('function', 'ERR_CACHE_VALUE'),
  );
  await expect(cache.setStream({}, sourceOf(LARGE))).rejects.toEqual(refused('', 'ERR_CACHE_KEY'));
  const spent = Readable.from([LARGE]);
  await bytesOf(spent);
  await expect(cache.setStream('a', spent)).rejects.toEqual(refused('to its end already'));
  const missing = createReadStream(join(directory, 'absent'));
  await expect(cache.setStream('a', missing, { size: 1 })).rejects.toEqual(refused("'size'"));
  expect(missing.destroyed).toBe(true);
  for (const range of [{ start: -1 }, { start: 1.5 }, { start: 5, end: 4 }, { from: 1 }])
    expect(() => cache.getStream('a', range)).toThrow(refused(''));
  const view = await openCache(directory, { readOnly: true });
  await expect(view.setStream('a', sourceOf(LARGE))).rejects.toEqual(
    refused('', 'ERR_CACHE_READ_ONLY'),
  );
});

test('a custom codec refuses streams, and still sees every large value', async () => {
  const codec = {
    name: 'reversed',
    encode: (bytes) => bytes.toReversed(),
    decode: (bytes) => Buffer.from(bytes).reverse(),
  };
  const { cache, reopen } = await onDisk({ codec });
  const refused = cacheError('ERR_CACHE_OPTION', /'reversed' refuses streams/);
  await expect(cache.setStream('a', sourceOf(LARGE))).rejects.toEqual(refused);
  await expect(cache.fetchStream('a', () => sourceOf(LARGE))).rejects.toEqual(refused);
  expect(() => cache.set('a', LARGE).getStream('a')).toThrow(refused);
  expect((await reopen()).get('a')).toEqual(LARGE);
});

test.each([undefined, 'json'])(
  'a stream or a Response is no value under the codec %s',
  async (codec) => {
    const { cache } = await onDisk({ codec });
    const errors = record(cache, 'error');
    for (const value of [Readable.from([]), new Response('x'), new Response('x').body]) {
      expect(() => cache.set('a', value)).toThrow(cacheError('ERR_CACHE_VALUE', 'setStream'));
      expect(await cache.fetch('a', () => value)).toBe(value);
    }
    expect([cache.size, errors.length]).toEqual([0, 3]);
  },
);

test('listeners and inspect get the value of a stream if they ask, and beforeExpire its meta', async () => {
  const time = { now: 0 };
  const beforeExpire = vi.fn();
  const { cache } = await onDisk({ clock: () => time.now, beforeExpire });
  const seen = [];
  for (const event of ['set', 'remove']) cache.on(event, ({ value }) => seen.push(value));
  await cache.setStream('a', sourceOf(LARGE), { meta: 'etag', ttl: 5 });
  expect(cache.inspect('a')).toMatchObject({ value: LARGE, bytes: 1 + 5 + LARGE.length });
  time.now = 5;
  expect([cache.has('a'), seen, beforeExpire.mock.calls]).toEqual([
    false,
    [LARGE, LARGE],
    [['etag', 'a']],
  ]);
});
