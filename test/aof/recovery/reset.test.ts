import fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { Cache } from '../../../src/index.ts';
import { cacheError, captureWarnings, openCache } from '../../support/cache.ts';
import { temporaryDirectory } from '../../support/directory.ts';
import { startScript } from '../../support/process.ts';

const LFS_POINTER = `version https://git-lfs.github.com/spec/v1\noid sha256:${'0'.repeat(64)}\nsize 12\n`;

/** A cache of several segments and a blob. */
async function filled(options = {}) {
  const directory = temporaryDirectory();
  const cache = await Cache.open(directory, options);
  for (let i = 0; i < 30; i++) cache.set(`key${i}`, 'x'.repeat(100_000));
  await cache.set('blob', 'y'.repeat(2_000_000)).close();
  return { directory, logPath: join(directory, 'cache.aof') };
}

function overwrite(path, bytes, at = 0) {
  const descriptor = fs.openSync(path, 'r+');
  fs.writeSync(descriptor, bytes, 0, bytes.length, at);
  fs.closeSync(descriptor);
}

describe.each([false, true])('with shared: %s', (shared) => {
  test.each([
    ['a zeroed header', (path) => overwrite(path, Buffer.alloc(4096)), 'not an aof-cache log'],
    ['a Git LFS pointer', (path) => fs.writeFileSync(path, LFS_POINTER), 'not an aof-cache log'],
    ['a newer format', (path) => overwrite(path, Buffer.of(99), 8), 'format version 99'],
  ])('%s is set aside with a warning', async (_, spoil, reason) => {
    const { directory, logPath } = await filled();
    spoil(logPath);
    const spoiled = fs.readFileSync(logPath);
    await expect(Cache.open(directory, { shared })).rejects.toEqual(cacheError('ERR_CACHE_FORMAT'));
    const warnings = captureWarnings();
    const cache = await openCache(directory, { shared, onDamage: 'reset' });
    expect(cache.size).toBe(0);
    expect(fs.readFileSync(cache.recovery.damagedFile).equals(spoiled)).toBe(true);
    await cache.set('a', 1).close();
    expect([...(await openCache(directory, { shared, onDamage: 'throw' }))]).toEqual([['a', 1]]);
    expect(warnings).toEqual([
      cacheError('ERR_CACHE_DAMAGED', new RegExp(`empty.*${reason}.*kept as .*damaged-1\\.$`)),
    ]);
  });

  test("another codec's log is set aside whole", async () => {
    const { directory } = await filled({ codec: 'json' });
    captureWarnings();
    const { recovery, size } = await openCache(directory, { shared, onDamage: 'reset' });
    expect(size).toBe(0);
    const rescue = temporaryDirectory();
    fs.symlinkSync(recovery.damagedFile, join(rescue, 'cache.aof'));
    const view = await openCache(rescue, { codec: 'json', readOnly: true });
    expect([...view.values()]).toHaveLength(31);
  });

  test('under maxDiskBytes nothing is kept', async () => {
    const { directory } = await filled({ codec: 'json' });
    captureWarnings();
    await (await openCache(directory, { shared, onDamage: 'reset', maxDiskBytes: '8MiB' })).close();
    expect(fs.readdirSync(directory)).toEqual(['cache.aof']);
  });
});

test('only the last three logs that were set aside stay', async () => {
  const { directory, logPath } = await filled();
  captureWarnings();
  for (let i = 0; i < 4; i++) {
    fs.rmSync(logPath);
    fs.writeFileSync(logPath, LFS_POINTER);
    await (await openCache(directory, { onDamage: 'reset' })).close();
  }
  const kept = [2, 3, 4].map((number) => `cache.aof.damaged-${number}`);
  expect(fs.readdirSync(directory)).toEqual(['cache.aof', ...kept]);
});

test('a log that opens is treated as by drop', async () => {
  const { directory, logPath } = await filled();
  overwrite(logPath, Buffer.alloc(10), 50_000);
  const copy = temporaryDirectory();
  fs.cpSync(directory, copy, { recursive: true });
  captureWarnings();
  const keys = [...(await openCache(directory, { onDamage: 'reset' })).keys()];
  expect(keys).toEqual([...(await openCache(copy)).keys()]);
  expect(keys).toContain('blob');
});

test('a log that another opener is using is not set aside', async () => {
  const directory = temporaryDirectory();
  const first = await openCache(directory, { shared: true, codec: 'json' });
  first.set('a', 1);
  await expect(Cache.open(directory, { shared: true, onDamage: 'reset' })).rejects.toEqual(
    cacheError('ERR_CACHE_FORMAT', 'codec'),
  );
  expect(first.increment('a')).toBe(2);
});

test('a view is empty, and changes nothing', async () => {
  const { directory } = await filled({ codec: 'json' });
  const [before, warnings] = [fs.readdirSync(directory), captureWarnings()];
  expect((await openCache(directory, { readOnly: true, onDamage: 'reset' })).size).toBe(0);
  expect(warnings).toEqual([cacheError('ERR_CACHE_DAMAGED', 'codec')]);
  expect(fs.readdirSync(directory)).toEqual(before);
});

test('workers that start at once reset it once, and lose no write', async () => {
  const { directory, logPath } = await filled();
  fs.writeFileSync(logPath, LFS_POINTER);
  const worker = `
    import { Cache } from 'aof-cache';
    console.log('ready');
    await process.stdin.toArray();
    Cache.openSync(process.argv[1], { shared: true, onDamage: 'reset' }).increment('starts');`;
  const workers = [1, 2, 3, 4].map(() => startScript(worker, [directory]));
  await Promise.all(workers.map(({ nextLine }) => nextLine()));
  for (const { child } of workers) child.stdin.end();
  const ends = await Promise.all(workers.map(({ exited }) => exited));
  expect(ends.filter(({ stderr }) => stderr !== '')).toHaveLength(1);
  expect([...(await openCache(directory))]).toEqual([['starts', 4]]);
});
