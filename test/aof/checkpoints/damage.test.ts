import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { Kind } from '../../../src/aof/format/record.ts';
import { PARTS } from '../../../src/cache/engine/store.ts';
import { THRESHOLDS } from '../../../src/cache/options/settings.ts';
import { succeeds } from '../../../src/runtime/calls.ts';
import { columnsOf } from '../../../src/slots/image.ts';
import {
  cacheError,
  captureWarnings,
  durableCache,
  openCache,
  record,
} from '../../support/cache.ts';
import { faultyDisk } from '../../support/faulty-disk.ts';
import { checkInvariants } from '../../support/invariants.ts';
import { copyOf, flipBit } from '../../support/log-bytes.ts';
import { framesOf } from '../../support/log-frames.ts';
import { oneIn, volume } from '../../support/volume.ts';

const COUNT = 1500;
const SHORTCUTS = [Kind.Page, Kind.Checkpoint];

const optionsFor = (checkedBytes, time = { now: 0 }) => ({
  clock: () => time.now,
  expiry: 'lazy',
  [THRESHOLDS]: { checkedBytes, inlinePages: 1, packedSlots: 64 },
});

const contentsOf = (cache) =>
  [...cache.keys()].flatMap((key) => {
    const entry = cache.inspect(key);
    return entry ? `${key} ${entry.value} ${entry.expiresAt} ${entry.tags}` : [];
  });

/** A closed log with holes, overwrites, deadlines and tags, in columns of several pages. */
async function sample(compacts) {
  const { cache, directory, reopen } = await durableCache(optionsFor(0));
  for (let i = 0; i < COUNT; i++)
    cache.set(i, `first ${i}`, { ttl: 1000 + i, tags: [`t${i % 3}`] });
  for (let i = 0; i < COUNT; i += 7) cache.delete(i);
  for (let i = 0; i < COUNT; i += 5) cache.set(i, `second ${i}`);
  const contents = contentsOf(cache);
  if (compacts)
    await (
      await reopen()
    )
      .compact()
      .then(() => reopen())
      .then((last) => last.close());
  else await cache.close();
  return { directory, frames: framesOf(directory), contents };
}

function damaged(log, { name, at, length }) {
  const directory = copyOf(log.directory);
  flipBit(join(directory, name), at + length - 1);
  return directory;
}

/** A short run takes about `few` of `frames`, evenly spaced. */
const someOf = (frames, few) =>
  frames.filter((_, i) => i % volume(Math.ceil(frames.length / few), 1) === 0);

describe.each(
  oneIn(3, [
    ['checked at open', Infinity, false],
    ['checked at open and compacted', Infinity, true],
    ['opened lazily', 0, false],
    ['opened lazily and compacted', 0, true],
  ]),
)('in a log that is %s', (_name, checkedBytes, compacts) => {
  test('a flipped bit behind a checkpoint costs the entries of its frame', async () => {
    captureWarnings();
    const log = await sample(compacts);
    const withEntries = log.frames.filter(({ keys }) => keys.length > 0);
    for (const frame of someOf(withEntries, 3)) {
      const isLost = (line) =>
        withEntries.findLast(({ keys }) => keys.includes(parseInt(line))) === frame;
      const expected = log.contents.filter((line) => !isLost(line));
      const directory = damaged(log, frame);
      const cache = await openCache(directory, optionsFor(checkedBytes));
      expect(contentsOf(cache)).toEqual(expected);
      await cache.close();
      const mended = await openCache(directory, { ...optionsFor(0), onDamage: 'throw' });
      expect([mended.size, contentsOf(mended)]).toEqual([expected.length, expected]);
      await mended.close();
    }
  }, 1e6);

  test('a lost page or root costs no entry, whatever is done next', async () => {
    captureWarnings();
    const log = await sample(compacts);
    const uses = [
      () => {},
      (cache) => cache.compact(),
      (cache) =>
        cache.deleteMany(Array.from({ length: COUNT - 50 }, (_, i) => i)) && cache.compact(),
      (cache, time) => ((time.now = 1700), cache.set('new', 1).purgeExpired()),
    ];
    async function outcome(directory, use) {
      const time = { now: 0 };
      const cache = await openCache(directory, optionsFor(checkedBytes, time));
      const errors = record(cache, 'error');
      await use(cache, time);
      const [size, contents] = [cache.size, contentsOf(cache)];
      // It looks at pages that no call has needed. One that is lost has the cache reload itself.
      if (!succeeds(() => Array.from(cache[PARTS].evacuate(Infinity))))
        expect(cache.size).toBe(size);
      checkInvariants(cache);
      await cache.close();
      expect(errors.filter(({ code }) => code !== 'ERR_CACHE_DAMAGED')).toEqual([]);
      const reopened = await openCache(directory, optionsFor(Infinity));
      expect(contentsOf(reopened)).toEqual(contents);
      await reopened.close();
      return { size, contents };
    }
    const expected = [];
    for (const use of uses) expected.push(await outcome(copyOf(log.directory), use));
    expect(expected[0].contents).toEqual(log.contents);

    const shortcuts = log.frames.filter(({ kind }) => SHORTCUTS.includes(kind));
    for (const [i, frame] of someOf(shortcuts, 4).entries()) {
      for (const use of volume([i % uses.length], [...uses.keys()])) {
        expect(await outcome(damaged(log, frame), uses[use]), `at ${frame.at}, use ${use}`).toEqual(
          expected[use],
        );
      }
    }
  }, 1e6);
});

test.each(['EIO', 'EACCES'])(
  'a page that the disk refuses with %s is a reported miss until it is back',
  async (code) => {
    const log = await sample(false);
    const disk = faultyDisk();
    const cache = await openCache(copyOf(log.directory), { ...optionsFor(0), ...disk.options });
    const errors = record(cache, 'error');
    disk.fail('read', code);
    expect([cache.get(1), cache.peek(2)]).toEqual([undefined, undefined]);
    expect(errors).toContainEqual(cacheError('ERR_CACHE_IO', code));
    disk.repair();
    expect(contentsOf(cache)).toEqual(log.contents);
  },
);

test('a key that once could not be read is no miss when it can', async () => {
  const log = await sample(false);
  const disk = faultyDisk();
  const cache = await openCache(copyOf(log.directory), { ...optionsFor(0), ...disk.options });
  // The pages are read now, so that only the frame of the entry is left to fail.
  for (const column of columnsOf(cache[PARTS].entries.image()))
    Array.from(column.evacuate(Infinity));
  disk.fail('read', 'EIO', 1);
  expect(cache.has(1)).toBe(true);
  expect(cache.get(1)).toBe('first 1');
});

test('a deadline that is set after a page was lost falls due', async () => {
  captureWarnings();
  const { cache, directory } = await durableCache(optionsFor(0));
  for (let i = 0; i < 400; i++) cache.set(i, 'v'.repeat(50), { ttl: 1000 });
  await cache.close();
  const log = { directory };
  for (const frame of framesOf(directory).filter(({ kind }) => kind === Kind.Page)) {
    const time = { now: 0 };
    const reopened = await openCache(damaged(log, frame), optionsFor(0, time));
    reopened.expire(300, 10);
    time.now = 20;
    expect(reopened.purgeExpired(), `at ${frame.at}`).toBe(1);
    await reopened.close();
  }
});
