// What people and disks do to a directory that several openers have open.

import fs from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { THRESHOLDS } from '../../../src/cache/options/settings.ts';
import { Cache } from '../../../src/index.ts';
import { cacheError, captureWarnings, record } from '../../support/cache.ts';
import { temporaryDirectory } from '../../support/directory.ts';
import { eventually } from '../../support/eventually.ts';
import { faultyDisk } from '../../support/faulty-disk.ts';
import { checkInvariants } from '../../support/invariants.ts';
import { directoryWith, flipBit, segmentsOf } from '../../support/log-bytes.ts';
import { framesOf } from '../../support/log-frames.ts';
import { openers, share, startSharer } from '../../support/sharing.ts';

const logOf = (directory) => join(directory, 'cache.aof');
const removeFrom = (directory, picks) =>
  fs
    .readdirSync(directory)
    .filter(picks)
    .forEach((name) => fs.rmSync(join(directory, name), { recursive: true }));

describe.each([
  ['the directory', (directory) => fs.rmSync(directory, { recursive: true })],
  ['all that is in it', (directory) => removeFrom(directory, () => true)],
  ['the log', (directory) => fs.rmSync(logOf(directory))],
])('deleting %s', (_, wipe) => {
  test('is reported once by each opener, and they meet in an empty cache with the same limits', async () => {
    const [a, b, directory] = openers({ maxEntries: 2 }, {});
    const errors = [record(a, 'error'), record(b, 'error')];
    a.set('old', 1).get('old');
    wipe(directory);
    await eventually(() => expect([a.size, b.size]).toEqual([0, 0]));
    await a.flush();
    expect(fs.existsSync(logOf(directory))).toBe(false);
    b.set('x', 1);
    a.set('y', 2).set('z', 3);
    expect([b.size, [...b]]).toEqual([2, [...share(directory)]]);
    expect(errors).toEqual(Array(2).fill([cacheError('ERR_CACHE_IO', 'deleted')]));
    await Promise.all([a.close(), b.close()]);
  });
});

test('a write straight after the directory was deleted lands in the new one', () => {
  const [cache, directory] = openers({});
  cache.on('error', () => {}).set('old', 1);
  fs.rmSync(directory, { recursive: true });
  cache.set('new', 2);
  expect([...share(directory)]).toEqual([['new', 2]]);
});

test('deleting the lock files loses nothing, and lets no exclusive opener in', async () => {
  const [a, b, directory] = openers({}, {});
  const errors = [record(a, 'error'), record(b, 'error')];
  a.set('n', 1);
  removeFrom(directory, (name) => name !== 'cache.aof');
  expect(() => Cache.openSync(directory)).toThrow(cacheError('ERR_CACHE_LOCKED'));
  expect([b.increment('n'), a.increment('n'), errors]).toEqual([2, 3, [[], []]]);
});

test('a write whose lock is deleted under it is refused, and does not overwrite the next', () => {
  const [a, b, directory] = openers({}, {});
  const change = () => {
    removeFrom(directory, (name) => name === 'aof-turn');
    b.set('b', 'kept');
    return 'refused';
  };
  expect(() => a.update('a', change)).toThrow(cacheError('ERR_CACHE_IO', 'lock'));
  expect([...a.set('c', 3)]).toEqual([
    ['b', 'kept'],
    ['c', 3],
  ]);
});

test('a write that comes late, after its lock was deleted, overwrites nothing', () => {
  const disk = faultyDisk();
  const [a, b, directory] = openers(disk.options, {});
  for (const cache of [a, b]) cache.on('error', () => {}).set('first', 0);
  disk.faults.write = (proceed) => {
    disk.repair();
    removeFrom(directory, (name) => name === 'aof-turn');
    b.set('b', 'kept');
    return proceed();
  };
  expect(() => a.set('a', 'too late')).toThrow(cacheError('ERR_CACHE_OUTCOME_UNKNOWN'));
  b.set('last', 1);
  const all = Object.entries({ first: 0, b: 'kept', last: 1 });
  expect([[...a], [...b], [...share(directory)]]).toEqual([all, all, all]);
});

test('limits outlast the directory even if the opener that gave them never writes', async () => {
  const [keeper, directory] = openers({ maxEntries: 2 });
  keeper.on('error', () => {});
  fs.rmSync(directory, { recursive: true });
  const newcomer = share(directory);
  await eventually(() => expect(newcomer.set('a', 1).set('b', 2).set('c', 3).size).toBe(2));
});

test('a flip among the hits that an opener has told the others costs no entry', async () => {
  captureWarnings();
  const [cache, directory] = openers({ maxEntries: 10 });
  const start = cache.set('a', 1).stats().logBytes;
  cache.get('a');
  await eventually(() => expect(fs.statSync(logOf(directory)).size).toBeGreaterThan(start));
  const hits = framesOf(directory).findLast(({ kind }) => kind !== undefined);
  expect(hits.keys).toEqual([]);
  await cache.set('b', 2).flush();
  await cache.set('c', 3).flush();
  const copy = directoryWith(fs.readFileSync(logOf(directory)));
  flipBit(logOf(copy), hits.at + hits.length - 1);
  const damaged = share(copy);
  expect([damaged.recovery.damagedBytes > 0, [...damaged.keys()]]).toEqual([true, ['a', 'b', 'c']]);
});

test('a torn tail is seen by nobody, and the next write replaces it', () => {
  const [a, b, directory] = openers({}, {});
  a.set('x', 1);
  fs.appendFileSync(
    logOf(directory),
    'half of a frame, which is longer than the whole of the next one is',
  );
  expect([...b.set('y', 2)]).toEqual([...a]);
  expect(Cache.openSync(directory, { readOnly: true }).recovery).toMatchObject({
    entries: 2,
    truncatedBytes: 0,
  });
});

test('a value longer than an opener would follow is read, and passed over if it is torn', () => {
  const [a, b, c, directory] = openers(
    { flushInterval: Infinity, compaction: false, [THRESHOLDS]: { blobBytes: Infinity } },
    {},
    {},
  );
  a.set('small', 1).set('large', Buffer.alloc(34 * 2 ** 20));
  expect(b.has('large')).toBe(true);
  // As if the writer had been killed just short of the end.
  fs.truncateSync(logOf(directory), a.stats().logBytes - 1000);
  expect([...c.keys()]).toEqual(['small']);
  expect([...c.set('next', 2).keys()]).toEqual(['small', 'next']);
  for (const cache of [a, b, c]) cache.on('error', () => {});
  fs.rmSync(directory, { recursive: true });
});

test('damage in what an opener has yet to read brings no older value back', async () => {
  captureWarnings();
  const [a, b, directory] = openers({}, {});
  expect(a.set('k', 'stale') && b.get('k')).toBe('stale');
  a.set('k', 'target');
  flipBit(logOf(directory), 'target');
  await a.set('later', 1).flush();
  b.set('last', 2);
  expect([...b]).toEqual([
    ['later', 1],
    ['last', 2],
  ]);
  await eventually(() => expect([...a]).toEqual([...b]));
  expect(fs.readdirSync(directory)).toContain('cache.aof.damaged-1');
});

test('a version 1 log is migrated by the first of its openers', async () => {
  const directory = directoryWith(
    fs.readFileSync(new URL('../../fixtures/v1/policy-lru.aof', import.meta.url)),
  );
  const both = await Promise.all([1, 2].map(() => Cache.open(directory, { shared: true })));
  for (const cache of both) cache.on('error', () => {}).increment('n');
  expect([both[0].size, both[0].get('n'), fs.readFileSync(logOf(directory))[8]]).toEqual([
    21, 2, 3,
  ]);
  await Promise.all(both.map((cache) => cache.close()));
});

describe('a failing disk', () => {
  test('lets a newcomer open and read, and takes its limits once it has room', () => {
    const warnings = captureWarnings();
    const disk = faultyDisk();
    const [first, directory] = openers({});
    first.set('a', 1).set('b', 2);
    disk.fillAfter(0);
    const newcomer = share(directory, { ...disk.options, maxEntries: 1 });
    expect([newcomer.get('a'), warnings[0]]).toEqual([1, cacheError('ERR_CACHE_IO', 'ENOSPC')]);
    disk.repair();
    newcomer.set('c', 3);
    expect(first.set('d', 4).size).toBe(1);
  });

  test('fails a compaction, and does not try it again and again', async () => {
    captureWarnings();
    const disk = faultyDisk();
    const [cache] = openers(disk.options);
    for (let key = 0; key < 2000; key++) cache.set(key, 'value');
    disk.fillAfter(0);
    await expect(cache.compact()).rejects.toEqual(cacheError('ERR_CACHE_IO', 'ENOSPC'));
    disk.repair();
    await cache.compact();
    expect(cache.size).toBe(2000);
  });

  test('refuses writes and removals alike, changes nothing for anybody, and heals', () => {
    const disk = faultyDisk();
    const [a, b] = openers(disk.options, {});
    a.set('kept', 1);
    for (const change of [
      () => a.set('x', 'y'.repeat(9000)),
      () => a.delete('kept'),
      () => a.clear(),
    ]) {
      disk.fillAfter(10);
      expect(change).toThrow(cacheError('ERR_CACHE_IO', 'ENOSPC'));
    }
    b.set('b', 2);
    disk.repair();
    expect([...a.set('a', 3)]).toEqual([
      ['kept', 1],
      ['b', 2],
      ['a', 3],
    ]);
    checkInvariants(a);
  });

  test('leaves a write whose sync fails as made, and writes it again before the next', async () => {
    const disk = faultyDisk();
    const [a, b, directory] = openers({ ...disk.options, flush: 'always' }, {});
    b.on('error', () => {});
    disk.fail('sync', 'EIO', 1);
    expect(() => a.set('x', 1)).toThrow(cacheError('ERR_CACHE_OUTCOME_UNKNOWN'));
    expect(b.get('x')).toBe(1);
    const { size } = fs.statSync(logOf(directory));
    const positions = [];
    disk.faults.write = (proceed, ...range) => (positions.push(range[3]), proceed());
    a.set('y', 2);
    expect(positions[0]).toBeLessThan(size);
    expect([...b.set('z', 3).keys()]).toEqual(['x', 'y', 'z']);
  });
});

test('pages that an opener has not read outlast the compactions and checkpoints of others', async () => {
  const directory = temporaryDirectory();
  const entries = Array.from({ length: 5000 }, (_, i) => [i, i]);
  await Cache.openSync(directory).setMany(entries).close();
  const [a, b] = [share(directory), share(directory)];
  const errors = [record(a, 'error'), record(b, 'error')];
  const rewriting = a.setMany(entries.slice(0, 3000)).compact();
  await sleep(0);
  // Its checkpoint names pages that the compaction does not keep.
  await Promise.all([share(directory).setMany(entries.slice(1000, 3000)).close(), rewriting]);
  const warnings = captureWarnings();
  expect([[...b], [...Cache.openSync(directory, { readOnly: true })]]).toEqual([entries, entries]);
  await b.setMany(entries).close();
  expect([[...share(directory)], errors, warnings]).toEqual([entries, [[], []], []]);
});

test('a compaction that an opener has left half done is finished by another', async () => {
  const [cache, directory] = openers({});
  const other = await startSharer(directory);
  const die = `cache.set('a', 1).compact(); process.kill(process.pid, 9)`;
  await expect(other.run(die)).rejects.toThrow('ended early');
  expect(segmentsOf(directory)).toHaveLength(2);
  await cache.compact();
  expect([[...cache], segmentsOf(directory).length]).toEqual([[['a', 1]], 1]);
});
