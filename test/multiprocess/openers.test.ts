import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Cache } from '../../src/index.ts';
import { openShared } from '../../src/multiprocess/index.ts';
import { pendingLoader } from '../support/async-cache-contract.ts';
import { builtPath } from '../support/built.ts';
import { cacheError, captureWarnings, openCache, record } from '../support/cache.ts';
import { temporaryDirectory } from '../support/directory.ts';
import { eventually } from '../support/eventually.ts';
import { faultyDisk } from '../support/faulty-disk.ts';
import { startScript } from '../support/process.ts';
import { volume } from '../support/volume.ts';
import { open, startOpener } from './openers.ts';

test('of many openers at once, the latest that gives a limit sets it for all', async () => {
  const directory = join(temporaryDirectory(), 'long'.repeat(50));
  const caches = await Promise.all([9, 9, 9].map((maxEntries) => open(directory, { maxEntries })));
  await open(directory, { maxEntries: 2 });
  const late = await open(directory);
  for (const key of 'abc') await late.set(key, 1);
  expect(await caches[0].keys()).toHaveLength(2);
});

test('a plain cache and a shared one exclude each other', async () => {
  const directory = temporaryDirectory();
  const plain = await openCache(directory);
  await expect(openShared(directory)).rejects.toEqual(cacheError('ERR_CACHE_LOCKED'));
  await plain.close();
  await open(directory);
  await expect(Cache.open(directory)).rejects.toEqual(cacheError('ERR_CACHE_LOCKED'));
});

test('an opener with another codec, or bad options, is refused', async () => {
  const directory = temporaryDirectory();
  await open(directory);
  const codec = { name: 'json', encode: JSON.stringify, decode: JSON.parse };
  await expect(openShared(directory, { codec })).rejects.toEqual(
    cacheError('ERR_CACHE_FORMAT', 'json'),
  );
  for (const options of [{ max: 1 }, { timeout: 0 }, { readOnly: true }, { shared: false }]) {
    await expect(openShared(directory, options)).rejects.toEqual(cacheError('ERR_CACHE_OPTION'));
  }
});

test('a value that cannot be decoded is a reported miss, and moves no other call', async () => {
  const directory = temporaryDirectory();
  const encode = (text) => Buffer.from(text);
  const writer = await open(directory, { codec: { name: 'text', encode, decode: String } });
  const reader = await open(directory, { codec: { name: 'text', encode, decode: JSON.parse } });
  const errors = record(reader, 'error');
  await writer.setMany(Object.entries({ good: '1', bad: '{' }));
  const calls = [reader.get('bad'), reader.get('good'), reader.set('good', '2')];
  expect(await Promise.all(calls)).toEqual([undefined, 1, undefined]);
  expect(errors).toEqual([cacheError('ERR_CACHE_VALUE')]);
});

test('no opener shares an object with its callers', async () => {
  const directory = temporaryDirectory();
  const caches = [await open(directory), await open(directory)];
  const buffer = Buffer.from('first');
  await caches[0].set('a', buffer);
  buffer.write('later');
  for (const cache of caches) (await cache.get('a')).write('again');
  for (const cache of caches) expect(String(await cache.get('a'))).toBe('first');
});

test.each(['SIGKILL', 'exit'])('an opener that ends by %s disturbs no call', async (how) => {
  const directory = temporaryDirectory();
  const body = `process.stdin.on('data', () => process.exit()); await cache.set('n', 1); console.log('set')`;
  const other = await startOpener(directory, body, { flushInterval: '1h' });
  await other.nextLine();
  const cache = await open(directory);
  if (how === 'exit') other.child.stdin.write('now');
  else other.child.kill(how);
  expect(await Promise.all([cache.increment('n'), cache.get('n')])).toEqual([2, 2]);
  await other.exited;
  expect(await cache.increment('n')).toBe(3);
});

test('a worker thread that is terminated disturbs no call', async () => {
  const directory = temporaryDirectory();
  const worker = new Worker(builtPath('test/multiprocess/opener-worker.mjs'), {
    workerData: directory,
  });
  onTestFinished(async () => void (await worker.terminate()));
  await once(worker, 'message');
  const cache = await open(directory);
  expect(await cache.increment('n')).toBe(1);
  await worker.terminate();
  expect(await (await open(directory)).increment('n')).toBe(2);
});

test('an opener that is stopped amid its reads holds up nobody', async () => {
  const directory = temporaryDirectory();
  const cache = await open(directory, { timeout: '5s' });
  const { loader, started, finish } = pendingLoader();
  const fetching = cache.fetch('a', loader);
  await started;
  const body = `for (let i = 0; i < 600; i++) cache.fetch('a', () => 'unused');
    console.log('waiting');
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);`;
  await (await startOpener(directory, body)).nextLine();
  finish('loaded');
  expect([await fetching, await cache.increment('n')]).toEqual(['loaded', 1]);
});

test('openers meet again in a directory that has been deleted', async () => {
  captureWarnings();
  const directory = temporaryDirectory();
  const [first, second] = [await open(directory), await open(directory)];
  await first.set('old', 1);
  rmSync(directory, { recursive: true });
  await eventually(() => second.set('a', 1));
  await (await open(directory)).set('b', 2);
  await eventually(async () => expect(await first.keys({})).toEqual(['a', 'b']));
});

test('a removal that a failing disk has not taken is refused', async () => {
  captureWarnings();
  const disk = faultyDisk();
  const cache = await open(temporaryDirectory(), disk.options);
  await cache.setMany(Object.entries({ a: 1, b: 2 }));
  disk.fail('write', 'EIO');
  await expect(cache.delete('a')).rejects.toEqual(cacheError('ERR_CACHE_IO'));
  disk.repair();
  expect([await cache.delete('b'), await cache.keys()]).toEqual([true, ['a']]);
});

test("with flush: 'always', writes share syncs off the main thread, and wait for them", async () => {
  captureWarnings();
  const disk = faultyDisk();
  const cache = await open(temporaryDirectory(), { ...disk.options, flush: 'always' });
  const [sync, syncAsync] = [vi.fn((proceed) => proceed()), vi.fn((proceed) => proceed())];
  Object.assign(disk.faults, { sync, syncAsync });
  await Promise.all(Array.from({ length: 100 }, (_, i) => cache.set(i, i)));
  expect(sync).not.toHaveBeenCalled();
  expect(syncAsync.mock.calls.length).toBeOneOf([1, 2, 3]);
  syncAsync.mockClear();
  await cache.fetch('loaded', () => 1);
  expect(syncAsync).toHaveBeenCalled();
  for (const method of ['sync', 'syncAsync']) disk.fail(method, 'EIO');
  await expect(cache.set('a', 1)).rejects.toEqual(cacheError('ERR_CACHE_OUTCOME_UNKNOWN'));
  disk.repair();
});

test('stats sums the counts of the live openers', async () => {
  const directory = temporaryDirectory();
  const cache = await open(directory);
  await cache.set('a', 1);
  const other = await startOpener(directory, `await cache.getMany(['a', 'a', 'b']); console.log()`);
  await other.nextLine();
  await cache.get('a');
  expect(await cache.stats()).toMatchObject({ entries: 1, hits: 3, misses: 1, hitRate: 0.75 });
  await other.kill();
  expect(await cache.stats()).toMatchObject({ entries: 1, hits: 1, misses: 0, hitRate: 1 });
});

test.each(['get', 'increment', 'fetch'])('a loop of %s lets the event loop turn', async (name) => {
  const cache = await open(temporaryDirectory());
  let [calls, hasTurned] = [0, false];
  setImmediate(() => (hasTurned = true));
  while (!hasTurned && ++calls < 1000) await cache[name]('a', name === 'fetch' ? () => 1 : 1);
  expect(hasTurned).toBe(true);
});

test('one load serves all processes, and its failure too', async () => {
  const directory = temporaryDirectory();
  const [owner, loading, waiting] = [
    await open(directory),
    await open(directory),
    await open(directory),
  ];
  const { loader, started, fail } = pendingLoader();
  const unused = vi.fn();
  const first = loading.fetch('a', loader).catch((error) => error);
  await started;
  const others = [owner, waiting].map((cache) => cache.fetch('a', unused).catch((error) => error));
  await waiting.has('a');
  const error = Object.assign(new TypeError('down'), { code: 'EDOWN' });
  fail(error);
  expect(await first).toBe(error);
  for (const other of others) {
    expect(await other).toMatchObject({ name: 'TypeError', message: 'down', code: 'EDOWN' });
  }
  expect(unused).not.toHaveBeenCalled();
});

test("a loader's error whose name cannot be sent still reaches its caller", async () => {
  const directory = temporaryDirectory();
  await open(directory);
  const error = Object.assign(new Error('down'), { name: Symbol('odd') });
  const fetching = (await open(directory)).fetch('a', () => Promise.reject(error));
  await expect(fetching).rejects.toBe(error);
});

test('a load passes on when its opener dies with it', async () => {
  const directory = temporaryDirectory();
  const hang = `cache.fetch('a', () => new Promise(() => console.log('loading')))`;
  const doomed = await startOpener(directory, hang);
  await doomed.nextLine();
  const survivor = await open(directory);
  const loader = vi.fn(() => 'mine');
  const fetching = survivor.fetch('a', loader);
  await survivor.has('a');
  expect(loader).not.toHaveBeenCalled();
  await doomed.kill();
  expect([await fetching, await survivor.get('a')]).toEqual(['mine', 'mine']);
});

test('four processes that never close count together and exit by themselves', async () => {
  const share = volume(100, 10_000);
  const directory = temporaryDirectory();
  const source = `
    import { openShared } from 'aof-cache/multiprocess';
    const cache = await openShared(process.argv[1], { timeout: '1h' });
    await cache.increment('ready');
    while ((await cache.get('ready')) < 4) await new Promise((done) => setTimeout(done, 5));
    for (let i = 0; i < ${share}; i++) await cache.increment('n');`;
  const exits = await Promise.all([1, 2, 3, 4].map(() => startScript(source, [directory]).exited));
  expect(exits).toMatchObject(Array(4).fill({ code: 0, stderr: '' }));
  expect((await openCache(directory)).get('n')).toBe(4 * share);
});

test('with openers killed again and again, no write is lost or made twice', async () => {
  const kills = Number(process.env.KILLS ?? volume(1, 8));
  const directory = temporaryDirectory();
  // Each process says what it is about to do and what came of it, before it goes on.
  const count = `
    const { writeSync } = await import('node:fs');
    const say = (text) => { for (;;) try { return writeSync(1, text); } catch {} };
    for (;;) {
      say('?');
      await cache.increment('n');
      say('+');
    }`;
  let heard = 0;
  async function startCounter() {
    const counter = await startOpener(directory, count);
    counter.child.stdout.on('data', (chunk) => (heard += String(chunk).split('+').length - 1));
    return counter;
  }
  async function awaitWrites() {
    const target = heard + volume(100, 10_000);
    await eventually(() => expect(heard).toBeGreaterThan(target));
  }
  const all = await Promise.all(volume([1, 2], [1, 2, 3, 4]).map(startCounter));
  for (let kill = 0; kill < kills; kill++) {
    await awaitWrites();
    await all[kill].kill();
    all.push(await startCounter());
  }
  await awaitWrites();
  const exits = await Promise.all(all.map(({ kill }) => kill()));
  expect(exits).toMatchObject(all.map(() => ({ signal: 'SIGKILL', stderr: '' })));
  const said = exits.map(({ stdout }) => stdout).join('');
  const [attempted, acknowledged] = ['?', '+'].map((sign) => said.split(sign).length - 1);
  const total = (await openCache(directory)).get('n');
  expect(acknowledged).toBeGreaterThan(100);
  expect(total).toBeGreaterThanOrEqual(acknowledged);
  expect(total).toBeLessThanOrEqual(attempted);
  if (process.env.KILLS) console.log({ kills, acknowledged, total, attempted });
}, 600_000);
