import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Cache } from '../../src/index.ts';
import { BATCH_KEYS } from '../../src/multiprocess/get-batcher.ts';
import { openShared } from '../../src/multiprocess/index.ts';
import { joinSharedCache } from '../../src/multiprocess/open.ts';
import { pendingLoader } from '../support/async-cache-contract.ts';
import { builtPath } from '../support/built.ts';
import { cacheError, captureWarnings, openCache } from '../support/cache.ts';
import { temporaryDirectory } from '../support/directory.ts';
import { blockUntil, eventually } from '../support/eventually.ts';
import { faultyDisk } from '../support/faulty-disk.ts';
import { startScript } from '../support/process.ts';
import { stopTime } from '../support/stopped-time.ts';
import { volume } from '../support/volume.ts';
import { open, startOpener } from './openers.ts';

const unknown = cacheError('ERR_CACHE_OUTCOME_UNKNOWN');

test('of many openers at once, one is the owner, whose options rule', async () => {
  const directory = join(temporaryDirectory(), 'long'.repeat(50));
  const caches = await Promise.all(
    [2, 2, 2, 2].map((maxEntries) => open(directory, { maxEntries })),
  );
  expect(caches.filter((cache) => cache.isOwner)).toHaveLength(1);
  const late = await open(directory, { maxEntries: 100 });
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

test('a client with another codec, or bad options, is refused', async () => {
  const directory = temporaryDirectory();
  await open(directory);
  const codec = { name: 'json', encode: JSON.stringify, decode: JSON.parse };
  await expect(openShared(directory, { codec })).rejects.toEqual(
    cacheError('ERR_CACHE_FORMAT', 'json'),
  );
  for (const options of [{ max: 1 }, { timeout: 0 }, { readOnly: true }]) {
    await expect(openShared(directory, options)).rejects.toEqual(cacheError('ERR_CACHE_OPTION'));
  }
});

test('a value that a client cannot decode fails its own get, and no other', async () => {
  const directory = temporaryDirectory();
  const encode = (text) => Buffer.from(text);
  const owner = await open(directory, { codec: { name: 'text', encode, decode: String } });
  const client = await open(directory, { codec: { name: 'text', encode, decode: JSON.parse } });
  await owner.setMany(Object.entries({ good: '1', bad: '{' }));
  const results = await Promise.all(['good', 'bad'].map((key) => client.get(key).catch((e) => e)));
  expect(results).toEqual([1, cacheError('ERR_CACHE_VALUE')]);
});

test('an owner that closes under a stream of writes leaves none in doubt', async () => {
  // An owner waits only so long for its clients to leave.
  stopTime();
  const directory = temporaryDirectory();
  const [owner, client] = [await open(directory), await open(directory)];
  const writes = Array.from({ length: volume(3000, 20_000) }, () => client.increment('n'));
  await writes[0];
  await owner.close();
  expect(await Promise.all(writes)).toEqual(writes.map((_, i) => i + 1));
  expect(client.isOwner).toBe(true);
});

test('an idle client takes over by itself, with all that was acknowledged', async () => {
  const directory = temporaryDirectory();
  const owner = await startOpener(directory, '', { flushInterval: '1h' });
  const client = await open(directory);
  await client.set('a', 1);
  await owner.kill();
  await eventually(() => expect(client.isOwner).toBe(true));
  expect(await client.get('a')).toBe(1);
});

test('when the owner dies, reads in flight are retried and writes are in doubt', async () => {
  const directory = temporaryDirectory();
  const owner = await startOpener(directory, `await cache.set('n', 1); console.log('set')`);
  await owner.nextLine();
  const client = await open(directory);
  owner.child.kill('SIGSTOP');
  const [write, read] = [client.increment('n').catch((error) => error), client.get('n')];
  await sleep(20);
  await owner.kill();
  expect([await write, await read]).toEqual([unknown, 1]);
});

/** Whether a child has ended, with all its threads, though this process has yet to hear of it. */
const isZombie = (pid) =>
  /^Z[^l]*$/.test(execFileSync('ps', ['-o', 'stat=', '-p', pid], { encoding: 'utf8' }).trim());

test('a write that shared a failed socket write with later ones is not made again', async () => {
  const directory = temporaryDirectory();
  const clientIsBusy = join(temporaryDirectory(), 'busy');
  const owner = startScript(
    `import { existsSync } from 'node:fs';
    import { openShared } from 'aof-cache/multiprocess';
    const decode = (bytes) => {
      const value = JSON.parse(bytes);
      while (value === 'slow' && !existsSync(process.argv[2])) {
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5);
      }
      if (value === 'fatal') process.kill(process.pid, 'SIGKILL');
      return value;
    };
    const encode = (value) => Buffer.from(JSON.stringify(value));
    await openShared(process.argv[1], { codec: { name: 'json', encode, decode } });
    process.stdin.resume();
    console.log('open');`,
    [directory, clientIsBusy],
  );
  await owner.nextLine();
  const encode = (value) => Buffer.from(JSON.stringify(value));
  const client = await open(directory, { codec: { name: 'json', encode, decode: JSON.parse } });
  const large = 'x'.repeat(4e6);
  const readBatch = () => Array.from({ length: BATCH_KEYS }, () => client.has('n'));
  // The first call fills the socket, so Node gathers all that follow into one write.
  const calls = [
    client.set('first', large),
    ...readBatch(),
    client.set('a', 'slow'),
    ...readBatch(),
  ];
  // Busy while the owner answers and dies, the client learns of it by writing, and not by reading.
  calls.push(
    calls[0].then(() => {
      writeFileSync(clientIsBusy, '');
      blockUntil(() => isZombie(owner.child.pid));
    }),
  );
  const write = client.increment('n').catch((error) => error);
  await new Promise((resolve) => process.nextTick(resolve));
  calls.push(client.set('a', 'fatal'), client.set('last', large));
  await Promise.allSettled(calls);
  expect([await write, await client.get('n')]).toEqual([unknown, 1]);
});

test('when a worker thread that is the owner is terminated, a client takes over', async () => {
  const directory = temporaryDirectory();
  const worker = new Worker(builtPath('test/multiprocess/owner-worker.mjs'), {
    workerData: directory,
  });
  onTestFinished(async () => void (await worker.terminate()));
  await once(worker, 'message');
  const client = await open(directory);
  expect([client.isOwner, await client.increment('n')]).toEqual([false, 1]);
  await worker.terminate();
  await eventually(() => expect(client.isOwner).toBe(true));
  expect(await (await open(directory)).increment('n')).toBe(2);
});

test('calls to an owner that is stopped time out, and work again once it goes on', async () => {
  const { during } = stopTime();
  const directory = temporaryDirectory();
  const owner = await startOpener(directory);
  const client = await open(directory, { timeout: 500 });
  owner.child.kill('SIGSTOP');
  const calls = [
    client.get('a'),
    client.fetch('b', () => 1),
    openShared(directory, { timeout: 100 }),
  ];
  const errors = await during(
    Promise.all([...calls, client.increment('n')].map((call) => call.catch((e) => e))),
  );
  expect(errors).toEqual([...calls.map(() => cacheError('ERR_CACHE_TIMEOUT')), unknown]);
  owner.child.kill('SIGCONT');
  expect(await client.get('n')).toBe(1);
});

test('a removal that a failing disk has not taken is not acknowledged', async () => {
  captureWarnings();
  const disk = faultyDisk();
  const cache = await open(temporaryDirectory(), disk.options);
  await cache.setMany(Object.entries({ a: 1, b: 2, c: 3 }));
  disk.fail('write', 'EIO');
  await expect(cache.delete('a')).rejects.toEqual(unknown);
  await expect(cache.delete('b')).rejects.toEqual(unknown);
  disk.repair();
  expect(await cache.delete('c')).toBe(true);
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

test.each(['a client', 'the owner'])('a load passes on when %s dies with it', async (who) => {
  const directory = temporaryDirectory();
  if (who === 'a client') await open(directory);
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
  const share = volume(250, 10_000);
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

test('with the owner killed again and again, no write is lost or made twice', async () => {
  const kills = Number(process.env.KILLS ?? volume(2, 8));
  const directory = temporaryDirectory();
  // Each process says what it is about to do and what came of it, before it goes on.
  const count = `
    const { writeSync } = await import('node:fs');
    const say = (text) => { for (;;) try { return writeSync(1, text); } catch {} };
    for (;;) {
      say('?');
      await cache.increment('n').then(() => say('+'), (error) => {
        if (error.code !== 'ERR_CACHE_OUTCOME_UNKNOWN') throw error;
      });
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
  const all = await Promise.all([1, 2, 3, 4].map(startCounter));
  for (let kill = 0; kill < kills; kill++) {
    await awaitWrites();
    const pid = await eventually(async () => {
      await using probe = await joinSharedCache(directory);
      return await probe.ping();
    });
    await all.find(({ child }) => child.pid === pid).kill();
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
