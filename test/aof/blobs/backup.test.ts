import { linkSync, readFileSync, statSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Cache } from '../../../src/index.ts';
import { diskWith } from '../../simulator/legacy-log.ts';
import { CHANGES_DISK, Machine } from '../../simulator/machine.ts';
import { Random } from '../../simulator/random.ts';
import { cacheError, captureWarnings, durableCache, openCache } from '../../support/cache.ts';
import { temporaryDirectory } from '../../support/directory.ts';
import { blobsOf, directoryWith, flipBit } from '../../support/log-bytes.ts';
import { noise, prose, SMALL_BLOBS, sourceOf } from '../../support/streams.ts';

const ENTRIES = [
  ['small', 1],
  ['noise', noise(9000)],
  ['text', prose(9000).toString()],
  ['stream', prose(5000)],
];

async function backedUp() {
  const made = await durableCache({ ...SMALL_BLOBS, compression: true });
  await made.cache
    .setMany(ENTRIES.slice(0, -1))
    .setStream('stream', sourceOf(prose(5000)), { meta: 'etag' });
  const copy = temporaryDirectory();
  const file = join(copy, 'cache.aof');
  await made.cache.backup(file);
  return { ...made, copy, file };
}

test.each([false, true])(
  'a backup holds the large values, for a view and for a writer with shared: %s',
  async (shared) => {
    const { copy } = await backedUp();
    const view = await openCache(copy, { readOnly: true, onDamage: 'throw' });
    expect([
      [...view],
      view.recovery.truncatedBytes,
      view.getStream('stream').destroy().meta,
    ]).toEqual([ENTRIES, 0, 'etag']);
    const second = join(temporaryDirectory(), 'backup');
    await view.backup(second);
    for (const directory of [copy, directoryWith(readFileSync(second))]) {
      await (await openCache(directory, { shared })).close();
      expect([
        blobsOf(directory).length,
        statSync(join(directory, 'cache.aof')).size < 9000,
      ]).toEqual([3, true]);
      await (await openCache(directory, { shared })).set('more', 2).close();
      expect([...(await openCache(directory, { onDamage: 'throw' }))]).toEqual([
        ...ENTRIES,
        ['more', 2],
      ]);
    }
  },
);

test('a power cut while a backup is first opened loses nothing', async () => {
  const random = new Random(1);
  const machine = new Machine(diskWith(readFileSync((await backedUp()).file)), random);
  const images = [];
  machine.onCall = (call) =>
    CHANGES_DISK.test(call) &&
    images.push(...[1, 2, 3].map(() => machine.disk.afterPowerCut(random)));
  await machine.close(await machine.open({}));
  expect(images.length).toBeGreaterThan(45);
  for (const disk of images) {
    const next = new Machine(disk, random);
    const cache = await next.open({ onDamage: 'throw' });
    expect([...cache]).toEqual(ENTRIES);
    await next.close(cache);
  }
});

test('a backup that is restored as a hard link stays as it is', async () => {
  const { file } = await backedUp();
  const [bytes, directory] = [readFileSync(file), temporaryDirectory()];
  linkSync(file, join(directory, 'cache.aof'));
  expect([...(await openCache(directory)).set('small', 1)]).toEqual(ENTRIES);
  expect(readFileSync(file)).toEqual(bytes);
});

test('a backup that is cut short loses the values there, and says so', async () => {
  const warnings = captureWarnings();
  const { copy, file } = await backedUp();
  truncateSync(file, statSync(file).size - 10);
  expect([[...(await openCache(copy))], warnings]).toEqual([
    ENTRIES.slice(0, -1),
    [cacheError('ERR_CACHE_DAMAGED')],
  ]);
});

test('a damaged file is not backed up', async () => {
  const { cache, directory, file } = await backedUp();
  flipBit(blobsOf(directory)[0], 100);
  await expect(cache.backup(file)).rejects.toEqual(
    cacheError('ERR_CACHE_DAMAGED', blobsOf(directory)[0]),
  );
});

test('of entries that go during a backup, it has those whose files it held open, and lacks the others', async () => {
  const { cache } = await durableCache(SMALL_BLOBS);
  const value = noise(4000);
  for (let key = 0; key < 130; key++) cache.set(key, value);
  const copy = temporaryDirectory();
  const copying = cache.backup(join(copy, 'cache.aof'));
  cache.clear();
  await copying;
  const warnings = captureWarnings();
  const restored = Cache.openSync(copy, { onDamage: 'throw' });
  expect([[...restored.values()].length, restored.size, warnings]).toEqual([128, 128, []]);
  await restored.close();
});
