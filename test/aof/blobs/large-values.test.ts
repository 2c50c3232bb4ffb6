import { readdirSync, readFileSync, rmSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { THRESHOLDS } from '../../../src/cache/options/settings.ts';
import { openShared } from '../../../src/multiprocess/index.ts';
import {
  cacheError,
  captureWarnings,
  durableCache,
  openCache,
  record,
} from '../../support/cache.ts';
import { temporaryDirectory } from '../../support/directory.ts';
import { eventually } from '../../support/eventually.ts';
import { faultyDisk } from '../../support/faulty-disk.ts';
import { checkInvariants } from '../../support/invariants.ts';
import { blobsOf, bytesIn, copyOf, flipBit } from '../../support/log-bytes.ts';
import { startScript } from '../../support/process.ts';
import { openers } from '../../support/sharing.ts';
import { bytesOf, noise, prose, SMALL_BLOBS, sourceOf } from '../../support/streams.ts';
import { isFullVolume, oneIn } from '../../support/volume.ts';

const LARGE = noise(10_000);
const onDisk = (options = {}) => durableCache({ ...SMALL_BLOBS, ...options });

test('a large value of any kind lies in a file that compaction leaves alone, and counts as it is encoded', async () => {
  const entries = [
    ['bytes', noise(2e6)],
    ['text', 'é'.repeat(1e6)],
    ['object', { at: new Date(1), list: new Float64Array(2e5) }],
  ];
  const { cache, directory, reopen } = await durableCache();
  const inLog = await durableCache({ [THRESHOLDS]: { blobBytes: Infinity } });
  expect(cache.setMany(entries).stats().bytes).toBe(inLog.cache.setMany(entries).stats().bytes);
  const files = blobsOf(directory);
  await cache.compact();
  expect([files.length, blobsOf(directory), cache.stats().diskBytes]).toEqual([
    3,
    files,
    bytesIn(directory),
  ]);
  expect(cache.stats().logBytes).toBeLessThan(10_000);
  const again = await reopen();
  for (const [key, value] of entries)
    expect(JSON.stringify(again.get(key)) === JSON.stringify(value)).toBe(true);
  expect(files.map((file) => statSync(file).mode & 0o777)).toEqual(Array(3).fill(0o600));
});

describe.each([false, true])('with shared: %s', (shared) => {
  test.each([
    ['deleted', (cache) => cache.delete('a')],
    ['overwritten', (cache) => cache.set('a', 1)],
    ['evicted', (cache) => cache.set('b', 1)],
    ['expired', (cache) => cache.expire('a', 0)],
  ])(
    'the file of an entry that is %s stays until that is synced, and no longer',
    async (_, remove) => {
      const { cache, directory } = await onDisk({ shared, maxEntries: 1, flushInterval: Infinity });
      const removed = record(cache.set('a', LARGE), 'remove');
      remove(cache);
      expect([blobsOf(directory).length, removed[0].value]).toEqual([1, LARGE]);
      await cache.flush();
      expect(readdirSync(directory)).not.toContain('cache.aof.blobs');
    },
  );

  test('clear deletes the files at once, and its listeners still get the values', async () => {
    const { cache, directory } = await onDisk({ shared });
    const removed = record(cache.set('a', LARGE).set('b', LARGE), 'remove');
    cache.clear();
    expect([blobsOf(directory), removed.map(({ value }) => value)]).toEqual([[], [LARGE, LARGE]]);
  });

  test('a write that is refused leaves no file', async () => {
    const { cache, directory } = await onDisk({ shared, policy: 'none', maxEntries: 1 });
    expect(() => cache.set('a', 1).set('b', LARGE)).toThrow(cacheError('ERR_CACHE_FULL'));
    expect(() =>
      cache.setMany([
        ['a', LARGE],
        ['b', undefined],
      ]),
    ).toThrow(cacheError('ERR_CACHE_VALUE'));
    cache
      .setMany([
        ['a', LARGE],
        ['a', 2],
      ])
      .set('a', LARGE, { ttl: 0 });
    expect([cache.size, blobsOf(directory)]).toEqual([0, []]);
  });

  test('the next open deletes the files that a crash has left, and no others', async () => {
    const { cache, directory } = await onDisk({ flush: 'os', flushInterval: Infinity });
    cache.set('dead', LARGE).set('live', LARGE).delete('dead');
    const copy = copyOf(directory);
    const foreign = join(dirname(blobsOf(copy)[0]), 'notes.txt');
    writeFileSync(foreign, '');
    const again = await openCache(copy, { shared });
    expect([again.get('live'), blobsOf(copy).length, blobsOf(copy).includes(foreign)]).toEqual([
      LARGE,
      2,
      true,
    ]);
  });
});

test('a loop that never yields does not pile up dead files', async () => {
  const { cache, directory } = await durableCache();
  const value = Buffer.alloc(4e6);
  for (let i = 0; i < 20; i++) cache.set('a', value);
  expect(bytesIn(directory)).toBeLessThan(50e6);
});

test('a program that exits in the middle of a stream leaves no file', async () => {
  const directory = temporaryDirectory();
  const script = `import { Cache } from 'aof-cache';
    await Cache.openSync(process.argv[1]).setStream('a', (async function* () { yield Buffer.alloc(2e6); process.exit(); })());`;
  expect(await startScript(script, [directory]).exited).toMatchObject({ code: 0, stderr: '' });
  expect(readdirSync(directory)).toEqual(['cache.aof']);
});

test('an entry keeps its file as it moves to another slot, and as the log is rewritten', async () => {
  captureWarnings();
  const { cache, logPath, reopen } = await durableCache({
    [THRESHOLDS]: { ...SMALL_BLOBS[THRESHOLDS], packedSlots: 2 },
  });
  const small = Array.from({ length: 50 }, (_, key) => [key, 1]);
  cache
    .setMany(small)
    .set('a', LARGE)
    .deleteMany(small.map(([key]) => key));
  await cache.compact();
  checkInvariants(cache);
  await cache.set('spoilt', 'x'.repeat(3000)).close();
  flipBit(logPath, 'xxxx');
  expect((await reopen({ onDamage: 'salvage' })).get('a')).toEqual(LARGE);
});

test('a read that races with another opener, which replaces the value and deletes its file, gets the new one', () => {
  const disk = faultyDisk();
  const [reader, writer, directory] = openers(
    { ...SMALL_BLOBS, ...disk.options, maxResidentBytes: 0 },
    SMALL_BLOBS,
  );
  const errors = record(reader, 'error');
  for (const read of [
    () => reader.get('a'),
    () => [...reader.values()][0],
    () => reader.inspect('a').value,
  ]) {
    writer.set('a', noise(5000));
    disk.faults.open = (proceed, path) => {
      if (!blobsOf(directory).includes(path)) return proceed();
      disk.repair();
      writer.clear();
      writer.set('a', LARGE);
      return proceed();
    };
    expect(read()).toEqual(LARGE);
  }
  expect(errors).toEqual([]);
});

test('openShared stores and reads large values', async () => {
  const cache = await openShared(temporaryDirectory(), SMALL_BLOBS);
  await cache.set('a', LARGE);
  expect([await cache.get('a'), await cache.fetch('b', () => LARGE), await cache.get('b')]).toEqual(
    [LARGE, LARGE, LARGE],
  );
  await cache.close();
});

describe('asking about keys', () => {
  test.each([20_000, 500_000, 2e6])('reads nothing of values of %i bytes', async (length) => {
    const disk = faultyDisk();
    const { cache, reopen } = await durableCache({
      ...disk.options,
      policy: 'lru',
      [THRESHOLDS]: { checkedBytes: 0, restingRecords: 1 },
    });
    for (let i = 0; i < 10; i++) cache.set(`key ${i}`, Buffer.alloc(length), { tags: ['t'] });
    const again = await reopen({ maxEntries: 10 });
    let readBytes = 0;
    disk.faults.read = (proceed) => {
      const count = proceed();
      readBytes += count;
      return count;
    };
    expect([
      again.has('key 5'),
      again.delete('key 6'),
      again.set('a', 1).set('b', 1).stats().evictions,
    ]).toEqual([true, true, 1]);
    expect([[...again.keys()].length, [...again.keys({ tag: 't' })].length]).toEqual([10, 8]);
    expect(readBytes).toBeLessThan(70_000);
  });

  test.each(['the key', 'the tag'])('never gives %s of a large record wrongly', async (place) => {
    captureWarnings();
    const { cache, logPath, reopen } = await durableCache({
      [THRESHOLDS]: { checkedBytes: 0, restingRecords: 1 },
    });
    cache.set('the key', Buffer.alloc(20_000), { tags: ['the tag'] });
    const again = await reopen();
    flipBit(logPath, place);
    expect([[...again.keys()], again.inspect('the key')]).toEqual([[], undefined]);
  });
});

describe('damage to a file', () => {
  const MIXED = Buffer.concat([prose(3000), noise(3000), prose(3000)]);

  test.each([false, true])(
    'never gives a wrong byte, with compression: %s',
    async (compression) => {
      const { cache, directory } = await onDisk({ compression });
      await cache.set('a', MIXED).close();
      const [file] = blobsOf(directory);
      const view = (await openCache(directory, { readOnly: true })).on('error', () => {});
      const offsets = oneIn(97, [...Array(statSync(file).size).keys()]);
      let failures = 0;
      for (const offset of offsets) {
        flipBit(file, offset);
        for (const start of [0, 5000]) {
          const chunks = [];
          const error = await view
            .getStream('a', { start })
            .forEach((chunk) => chunks.push(chunk))
            .catch((each) => each);
          const read = Buffer.concat(chunks);
          expect(read.equals(MIXED.subarray(start, error ? start + read.length : undefined))).toBe(
            true,
          );
          if (error) expect(error).toEqual(cacheError('ERR_CACHE_DAMAGED', file));
          if (error && start === 0) failures++;
        }
        flipBit(file, offset);
      }
      // The index at the end serves only ranges.
      expect(failures).toBeGreaterThan(0.95 * offsets.length - 1);
    },
  );

  test.each([
    ['a flipped bit', (file) => flipBit(file, 5000)],
    ['a cut', (file) => truncateSync(file, 5000)],
    ['the contents of another', (file, other) => writeFileSync(file, readFileSync(other))],
    ['its deletion', (file) => rmSync(file)],
  ])('by %s is a miss, is reported once, and costs only its entry', async (_, ruin) => {
    for (const shared of [false, true]) {
      const { cache, directory } = await onDisk({ shared });
      const errors = record(cache.set('a', LARGE), 'error');
      const [file] = blobsOf(directory);
      cache.set('b', noise(10_000, 1));
      ruin(
        file,
        blobsOf(directory).find((each) => each !== file),
      );
      expect(cache.get('a')).toBeUndefined();
      await eventually(() =>
        expect([[...cache.keys()], blobsOf(directory).length]).toEqual([['b'], 1]),
      );
      expect(errors).toEqual([cacheError('ERR_CACHE_DAMAGED', file)]);
    }
  });

  test('that is missing is noticed by the next open', async () => {
    const warnings = captureWarnings();
    const { cache, directory, reopen } = await onDisk();
    await cache.set('a', LARGE).set('b', 1).close();
    rmSync(dirname(blobsOf(directory)[0]), { recursive: true });
    expect([[...(await reopen()).keys()], warnings]).toEqual([
      ['b'],
      [cacheError('ERR_CACHE_DAMAGED', 'is missing')],
    ]);
  });

  test('is no news to a view if a writer has removed the entry since', async () => {
    const { cache, directory } = await onDisk({ flush: 'os' });
    cache.set('a', LARGE);
    const view = await openCache(directory, { readOnly: true });
    const errors = record(view, 'error');
    cache.delete('a');
    await cache.flush();
    expect([view.get('a'), errors]).toEqual([undefined, []]);
  });
});

test.runIf(isFullVolume)(
  'a stream of over 2 GiB counts in full, and is too large for get',
  { timeout: 300_000 },
  async () => {
    const { cache, reopen } = await durableCache({
      compression: true,
      [THRESHOLDS]: { restingRecords: 1 },
    });
    const chunk = prose(2 ** 20);
    async function* source() {
      for (let left = 2049; left > 0; left--) yield chunk;
    }
    await cache.setStream('a', source());
    const again = await reopen();
    expect([again.stats().bytes, again.inspect('a').bytes]).toEqual(
      Array(2).fill(2049 * 2 ** 20 + 1),
    );
    expect(() => again.get('a')).toThrow(cacheError('ERR_CACHE_TOO_LARGE', 'getStream'));
    expect((await bytesOf(again.getStream('a', { start: 2 ** 31 }))).equals(chunk)).toBe(true);
    await again.setStream('a', sourceOf(LARGE));
    expect(again.stats().bytes).toBe(10_001);
  },
);
