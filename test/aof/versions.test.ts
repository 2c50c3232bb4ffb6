import fs from 'node:fs';
import { basename, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { Cache } from '../../src/index.ts';
import { openShared } from '../../src/multiprocess/index.ts';
import { cli, printed } from '../cli/run.ts';
import { cacheError, captureWarnings, openCache } from '../support/cache.ts';
import { temporaryDirectory } from '../support/directory.ts';
import { faultyDisk } from '../support/faulty-disk.ts';
import { startScript } from '../support/process.ts';
import { volume } from '../support/volume.ts';

const versionsIn = (directory) =>
  fs.readdirSync(join(directory, 'cache.versions')).filter((name) => name.startsWith('v'));

async function store(directory, options, entries) {
  const cache = await Cache.open(directory, options);
  await cache.setMany(Object.entries(entries)).close();
}

async function contents(directory, options) {
  const cache = await Cache.open(directory, options);
  const entries = Object.fromEntries(cache);
  await cache.close();
  return entries;
}

const viewOf = (directory, version) => contents(directory, { version, readOnly: true });

/** Several segments and a blob. */
async function fill(directory, options) {
  const cache = await Cache.open(directory, options);
  for (let i = 0; i < 30; i++) cache.set(`key${i}`, Buffer.alloc(100_000, i));
  await cache.set('blob', Buffer.alloc(2_000_000, 1)).close();
}

describe.each([false, true])('with shared: %s', (shared) => {
  test('an opener sees what was stored under its version, and deletes the rest', async () => {
    const directory = temporaryDirectory();
    await fill(directory, { shared });
    fs.writeFileSync(join(directory, 'cache.aof.bak'), 'a copy');
    await store(directory, { shared, version: '1' }, { a: 1 });
    expect(fs.readdirSync(directory)).toEqual(['cache.aof.bak', 'cache.versions']);
    expect(await contents(directory, { shared, version: '1' })).toEqual({ a: 1 });
    expect(await contents(directory, { shared, version: '2', codec: 'json' })).toEqual({});
    expect(versionsIn(directory)).toHaveLength(1);
    expect(await viewOf(directory, '1')).toEqual({});
  });

  test('an opener without a version, or a view, deletes nothing', async () => {
    const directory = temporaryDirectory();
    await store(directory, { shared, version: '1' }, { a: 1 });
    expect(await contents(directory, { shared })).toEqual({});
    await store(directory, { shared }, { b: 2 });
    expect(await viewOf(directory, '2')).toEqual({});
    expect(await viewOf(directory, '1')).toEqual({ a: 1 });
    expect(await viewOf(directory, undefined)).toEqual({ b: 2 });
  });

  test.each(['old', undefined])('version %s stays while it is in use', async (version) => {
    const directory = temporaryDirectory();
    const old = await openCache(directory, { shared, version });
    old.set('a', 'old');
    const next = await openCache(directory, { shared, version: 'new' });
    next.set('a', 'new');
    old.set('b', 'old');
    await Promise.all([old.close(), next.close()]);
    expect(await viewOf(directory, version)).toEqual({ a: 'old', b: 'old' });
    expect(await contents(directory, { shared, version: 'new' })).toEqual({ a: 'new' });
    expect(await viewOf(directory, version)).toEqual({});
  });

  test('an opener that comes while its version is being deleted waits, and starts empty', async () => {
    const directory = temporaryDirectory();
    await fill(directory, { version: 'old' });
    const slowDeleter = startScript(
      `import fs from 'node:fs';
       import { Cache } from 'aof-cache';
       const { unlinkSync } = fs;
       fs.unlinkSync = (path) => {
         if (/aof\\.\\d+$/.test(path)) {
           fs.writeSync(1, 'deleting\\n');
           Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 150);
         }
         unlinkSync(path);
       };
       Cache.openSync(process.argv[1], { version: 'new' });`,
      [directory],
    );
    await slowDeleter.nextLine();
    const cache = await openCache(directory, { shared, version: 'old' });
    expect(cache.size).toBe(0);
    await slowDeleter.exited;
    await cache.set('a', 1).close();
    expect(await viewOf(directory, 'old')).toEqual({ a: 1 });
  });
});

test('two exclusive openers of one version refuse each other', async () => {
  const directory = temporaryDirectory();
  await openCache(directory, { version: '1' });
  await expect(Cache.open(directory, { version: '1' })).rejects.toEqual(
    cacheError('ERR_CACHE_LOCKED'),
  );
});

test('openShared takes a version', async () => {
  const directory = temporaryDirectory();
  await store(directory, { version: '1' }, { a: 1 });
  const cache = await openShared(directory, { version: '1' });
  expect(await cache.get('a')).toBe(1);
  await cache.close();
});

test('any text is a version of its own, inside the directory', async () => {
  const parent = temporaryDirectory();
  const directory = join(parent, 'cache');
  const long = 'x'.repeat(5000);
  const versions = [
    '',
    '..',
    '../../out',
    'a/b',
    'a_b',
    'A_b',
    'nul\0',
    '\ud800',
    '\ud801',
    long,
    `${long}y`,
  ];
  for (const version of versions)
    (await openCache(directory, { version })).set('version', versions.indexOf(version));
  expect(new Set(versionsIn(directory).map((name) => name.toLowerCase())).size).toBe(
    versions.length,
  );
  expect(fs.readdirSync(parent)).toEqual(['cache']);
});

test('the name of a version on disk never changes', async () => {
  const directory = temporaryDirectory();
  await store(directory, { version: '3.1' }, {});
  expect(versionsIn(directory)).toEqual(['v3.1-d42172a08962f8ce']);
});

test('a version that is no string is refused', () => {
  expect(() => Cache.openSync(temporaryDirectory(), { version: 3 })).toThrow(
    cacheError('ERR_CACHE_OPTION', 'version'),
  );
  expect(() => new Cache({ version: '3' })).toThrow(cacheError('ERR_CACHE_OPTION', 'with files'));
});

test('a link among the versions is not followed', async () => {
  const [directory, elsewhere] = [temporaryDirectory(), temporaryDirectory()];
  await store(elsewhere, {}, { a: 1 });
  await store(directory, { version: '1' }, {});
  fs.symlinkSync(elsewhere, join(directory, 'cache.versions', 'v0-0123456789abcdef'));
  await store(directory, { version: '2' }, {});
  expect(await contents(elsewhere, {})).toEqual({ a: 1 });
});

test('a version that cannot be deleted is a warning', async () => {
  const directory = temporaryDirectory();
  await store(directory, { version: '1' }, { a: 1 });
  const [disk, warnings] = [faultyDisk(), captureWarnings()];
  disk.faults.remove = (proceed, path) => {
    if (path.endsWith('cache.aof')) throw new Error('immutable');
    return proceed();
  };
  await store(directory, { ...disk.options, version: '2' }, { b: 2 });
  expect(warnings).toEqual([cacheError('ERR_CACHE_IO', /other versions.*immutable/)]);
  expect(await viewOf(directory, '2')).toEqual({ b: 2 });
});

test('a backup is restored under its own version, and under no other', async () => {
  const [directory, same, other] = [1, 2, 3].map(() => temporaryDirectory());
  await fill(directory, { version: '1' });
  for (const each of [same, other]) await cli('backup', directory, join(each, 'cache.aof'));
  expect(await cli('set', same, 'key', 'value')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('open it first'),
  });
  expect(Object.keys(await viewOf(same, '1'))).toHaveLength(31);
  expect(Object.keys(await contents(same, { version: '1' }))).toHaveLength(31);
  expect(await contents(other, { version: '2' })).toEqual({});
  expect((await cli('set', same, 'key', 'value')).code).toBe(0);
  const warnings = captureWarnings();
  await cli('backup', directory, join(same, 'cache.aof'));
  expect(await contents(same, { version: '1' })).toHaveProperty('key');
  expect(warnings).toEqual([cacheError('ERR_CACHE_IO', 'To restore it')]);
});

test('the commands use the version that was opened last', async () => {
  const directory = temporaryDirectory();
  const open = (version) => openCache(directory, { shared: true, version });
  for (const version of [undefined, 'b', 'c', 'a', 'bb'])
    (await open(version)).set('key', version ?? 'none');
  expect(await cli('get', directory, 'key')).toEqual(printed('bb\n'));
  const latest = await open('c');
  await cli('set', directory, 'key', 'changed');
  expect(await viewOf(directory, 'c')).toEqual({ key: 'changed' });
  expect(latest.size).toBe(1);
  expect(versionsIn(directory)).toHaveLength(4);
});

test.each(['old', undefined])(
  'a kill at any step of deleting version %s leaves all of it or none, and spares a live one',
  { timeout: 60_000 },
  async (version) => {
    const original = temporaryDirectory();
    await fill(original, { version });
    const killer = `
      import fs from 'node:fs';
      import { Cache } from 'aof-cache';
      let left = Number(process.argv[2]);
      for (const name of ['unlinkSync', 'renameSync', 'rmdirSync']) {
        const call = fs[name];
        fs[name] = (...args) => (left-- === 0 && process.kill(process.pid, 'SIGKILL'), call(...args));
      }
      Cache.openSync(process.argv[1], { version: 'new', shared: true });`;
    const sizes = new Set();
    for (let step = 0, signal = 'SIGKILL'; signal !== null; step += volume(4, 1)) {
      const directory = temporaryDirectory();
      const live = await openCache(directory, { version: 'live', shared: true });
      live.set('a', step);
      fs.cpSync(original, directory, { recursive: true });
      ({ signal } = await startScript(killer, [directory, String(step)]).exited);
      const old = await Cache.open(directory, { version, onDamage: 'throw' });
      sizes.add([...old.values()].length);
      await old.close();
      await store(directory, { version: 'new' }, {});
      await live.close();
      expect(await viewOf(directory, 'live')).toEqual({ a: step });
      expect(fs.readdirSync(directory)).toEqual(['cache.versions']);
      expect(versionsIn(directory)).toHaveLength(2);
    }
    expect([...sizes]).toEqual([31, 0]);
  },
);

test('processes that open three versions at once all start, and none loses a write', async () => {
  const directory = temporaryDirectory();
  const worker = `
    import assert from 'node:assert';
    import { Cache } from 'aof-cache';
    const [directory, version] = process.argv.slice(1);
    for (let i = 0; i < ${volume(15, 200)}; i++) {
      const cache = await Cache.open(directory, { version, shared: true });
      cache.set(process.pid, i).set('version', version);
      const view = await Cache.open(directory, { version, readOnly: true });
      assert.deepEqual(view.getMany([process.pid, 'version']), [i, version]);
      await Promise.all([view.close(), cache.close()]);
    }`;
  const workers = ['a', 'a', 'b', 'c'].map(
    (version) => startScript(worker, [directory, version]).exited,
  );
  for (const { code, stderr } of await Promise.all(workers))
    expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
}, 120_000);

test('the empty log of an old version is synced before its segments go, and goes after them', async () => {
  const directory = temporaryDirectory();
  await fill(directory, { version: 'old' });
  const { faults, options } = faultyDisk();
  const calls = [];
  for (const name of ['rename', 'remove', 'syncDirectory'])
    faults[name] = (proceed, ...paths) => {
      const path = paths.at(-1);
      if (path.includes('vold-') && fs.existsSync(path))
        calls.push(`${name} ${basename(path).replace(/^cache\.aof\.[\da-f]+$/, 'segment')}`);
      return proceed();
    };
  await store(directory, { version: 'new', ...options }, {});
  const isSyncedBetween = (from, to) =>
    from >= 0 && calls.slice(from, to).some((call) => call.startsWith('syncDirectory vold-'));
  expect(calls).toEqual(expect.arrayContaining(['remove segment', 'remove cache.aof']));
  expect([
    isSyncedBetween(calls.indexOf('rename cache.aof'), calls.indexOf('remove segment')),
    isSyncedBetween(calls.lastIndexOf('remove segment'), calls.indexOf('remove cache.aof')),
  ]).toEqual([true, true]);
});
