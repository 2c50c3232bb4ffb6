// Openers in other processes, threads and containers, which spin, stop and die.

import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { Worker } from 'node:worker_threads';
import { build } from 'esbuild';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Cache } from '../../../src/index.ts';
import { builtImport, builtPath } from '../../support/built.ts';
import { cacheError, openCache } from '../../support/cache.ts';
import { temporaryDirectory } from '../../support/directory.ts';
import { blockUntil } from '../../support/eventually.ts';
import { startScript } from '../../support/process.ts';
import { holdWriteLock, openers, share, startSharer } from '../../support/sharing.ts';
import { inTurn, volume } from '../../support/volume.ts';

const ISOLATION = ['--map-root-user', '--net', '--mount', '--pid', '--kill-child', '--mount-proc'];
const hasContainers = spawnSync('unshare', [...ISOLATION, 'true']).status === 0;

const PLACES = [
  ['processes', {}],
  ...(hasContainers ? [['containers', { node: ['unshare', ...ISOLATION, process.execPath] }]] : []),
];

describe.each(PLACES)('among %s', (place, how) => {
  const testInTurn = (turn) => test.runIf(inTurn(PLACES, turn).some(([name]) => name === place));

  testInTurn(0)(
    'four programs that never yield lose no increment, while they compact the log',
    async () => {
      const directory = temporaryDirectory();
      const steps = volume(150, 10_000);
      const options = { compaction: { minBytes: 4 * steps }, timeout: '1m' };
      const four = await Promise.all([1, 2, 3, 4].map(() => startSharer(directory, options, how)));
      const count = `for (let i = 0; i < ${steps}; i++) cache.increment('n')`;
      await Promise.all(four.map(({ run }) => run(count)));
      const totals = await Promise.all(four.map(({ run }) => run(`return cache.get('n')`)));
      expect(totals).toEqual(Array(4).fill(4 * steps));
      for (const { end } of four) expect(await end()).toMatchObject({ code: 0, stderr: '' });
      expect(readdirSync(directory)).toEqual(['cache.aof']);
    },
  );

  testInTurn(1)(
    'one that is stopped in a write makes writes time out, and one that is killed does not',
    async () => {
      const directory = temporaryDirectory();
      const [holder, other] = await Promise.all(
        [{}, { timeout: 150 }].map((each) => startSharer(directory, each, how)),
      );
      await other.run(`cache.set('kept', 1).set('brief', 1, { expiresAt: Date.now() + 100 })`);
      await holdWriteLock(holder);
      await expect(other.run(`cache.set('lost', 1)`)).rejects.toMatchObject({
        code: 'ERR_CACHE_TIMEOUT',
      });
      expect(await other.run(`return cache.getMany(['kept', 'lost', 'brief'])`)).toEqual([
        1,
        null,
        null,
      ]);
      writeFileSync(`${directory}.go`, '');
      await holder.nextLine();
      await holdWriteLock(holder);
      await holder.kill();
      const patient = await startSharer(directory, {}, how);
      expect(await patient.run(`return cache.increment('n')`)).toBe(2);
      expect(await other.run(`return [cache.increment('n'), cache.has('lost')]`)).toEqual([
        3,
        false,
      ]);
    },
  );

  testInTurn(1)(
    'an exclusive opener is refused until all have died, and then leaves only the log',
    async () => {
      const directory = temporaryDirectory();
      const [first, last] = await Promise.all([1, 2].map(() => startSharer(directory, {}, how)));
      await holdWriteLock(first);
      await last.run('await cache.close()');
      await expect(last.run('await open()')).rejects.toMatchObject({ code: 'ERR_CACHE_LOCKED' });
      await first.kill();
      await last.run('await open()');
      await expect(last.run('Cache.openSync(directory, { shared: true })')).rejects.toThrow(
        'does not share',
      );
      await last.end();
      expect(readdirSync(directory)).toEqual(['cache.aof']);
    },
  );
});

test('SIGSTOP in the middle of a write harms nothing once the process goes on', async () => {
  const [cache, directory] = openers({ timeout: 50 });
  const holder = await startSharer(directory);
  await holdWriteLock(holder);
  holder.child.kill('SIGSTOP');
  writeFileSync(`${directory}.go`, '');
  expect(() => cache.increment('n')).toThrow(
    cacheError('ERR_CACHE_TIMEOUT', 'nothing was changed'),
  );
  holder.child.kill('SIGCONT');
  await holder.nextLine();
  expect([cache.increment('n'), await holder.run(`return cache.get('n')`)]).toEqual([2, 2]);
});

test.each([
  { holder: 'goes on', timeout: '1h', outcome: 'done' },
  { holder: 'does not', timeout: 50, outcome: 'ERR_CACHE_TIMEOUT' },
])(
  'a program that awaits a compaction stays alive while another has the write lock and $holder',
  async ({ timeout, outcome }) => {
    const directory = temporaryDirectory();
    const holder = await startSharer(directory);
    const program = startScript(
      `import { Cache } from 'aof-cache';
      import { readSync, writeSync } from 'node:fs';
      const cache = Cache.openSync(process.argv[1], { shared: true, timeout: ${JSON.stringify(timeout)} });
      const compacting = cache.set('a', 1).compact();
      writeSync(1, 'begun\\n');
      readSync(0, Buffer.alloc(1));
      setImmediate(() => setImmediate(() => writeSync(1, 'waiting\\n')));
      console.log(await compacting.then(() => 'done', ({ code }) => code));`,
      [directory],
    );
    await program.nextLine();
    await holdWriteLock(holder);
    program.child.stdin.end('.');
    await program.nextLine();
    if (outcome === 'done') writeFileSync(`${directory}.go`, '');
    expect(await program.nextLine()).toBe(outcome);
  },
);

test('a program that spins for ever after a write delays nobody, and sees their writes', async () => {
  const [cache, directory] = openers({ timeout: 1 });
  const spinner = startScript(
    `import { Cache } from 'aof-cache';
    import { writeSync } from 'node:fs';
    const cache = Cache.openSync(process.argv[1], { shared: true }).set('spinning', true);
    writeSync(1, 'written\\n');
    while (!cache.has('answer'));
    writeSync(1, 'seen\\n');
    for (;;);`,
    [directory],
  );
  await spinner.nextLine();
  expect(cache.set('answer', 1).get('spinning')).toBe(true);
  expect(await spinner.nextLine()).toBe('seen');
  await cache.compact();
});

test('openers that come and go together never refuse each other', async () => {
  const directory = temporaryDirectory();
  const rounds = volume(5, 200);
  const four = await Promise.all([1, 2, 3, 4].map(() => startSharer(directory)));
  const cycle = `for (let i = 0; i < ${rounds}; i++) {
    await cache.close();
    (cache = Cache.openSync(directory, { shared: true })).increment('n');
  }`;
  await Promise.all(four.map(({ run }) => run(cycle)));
  expect(share(directory).get('n')).toBe(4 * rounds);
});

test('a program that never yields sees writes and compactions', async () => {
  const [cache, directory] = openers({});
  const other = await startSharer(directory);
  const done = other.run(`for (const n of [1, 2, 3]) await cache.set('n', n).compact()`);
  blockUntil(() => cache.get('n') === 3);
  expect(cache.get('n')).toBe(3);
  await done;
});

test('a thread that is terminated in a write holds up nobody', async () => {
  const [cache, directory] = openers({});
  const worker = new Worker(
    `const { parentPort, workerData } = require('node:worker_threads');
    import(${builtImport('src/index.ts')}).then(({ Cache }) => {
      const cache = Cache.openSync(workerData, { shared: true }).set('n', 1);
      cache.update('n', () => { parentPort.postMessage('holding'); for (;;); });
    });`,
    { eval: true, workerData: directory },
  );
  onTestFinished(async () => void (await worker.terminate()));
  await once(worker, 'message');
  expect(cache.get('n')).toBe(1);
  await worker.terminate();
  expect(cache.increment('n')).toBe(2);
  await cache.close();
  await (await openCache(directory)).close();
  expect(readdirSync(directory)).toEqual(['cache.aof']);
});

test('copies of the library, as hot reloads make, share a directory without a warning', async () => {
  const directory = temporaryDirectory();
  const bundle = join(temporaryDirectory(), 'bundle.mjs');
  await build({
    entryPoints: [builtPath('src/index.ts')],
    bundle: true,
    format: 'esm',
    platform: 'node',
    outfile: bundle,
  });
  const { stdout, stderr } = await startScript(
    `const caches = [];
    for (let copy = 0; copy < 12; copy++) {
      const { Cache } = await import(${JSON.stringify(pathToFileURL(bundle))} + '?' + copy);
      caches.push(Cache.openSync(process.argv[1], { shared: true }));
    }
    console.log(caches.map((cache) => (cache.increment('n'), caches[0].get('n'))).join());`,
    [directory],
  ).exited;
  expect([stdout, stderr]).toEqual(['1,2,3,4,5,6,7,8,9,10,11,12\n', '']);
  expect(readdirSync(directory)).toEqual(['cache.aof']);
});

test('an exit in the middle of a write, and a write after it, leave only the log', async () => {
  const directory = temporaryDirectory();
  const { code, stderr } = await startScript(
    `import { Cache } from 'aof-cache';
    const cache = Cache.openSync(process.argv[1], { shared: true }).set('before', 1);
    process.on('exit', () => cache.set('after', 2));
    cache.update('during', () => process.exit(0));`,
    [directory],
  ).exited;
  expect([code, stderr, readdirSync(directory)]).toEqual([0, '', ['cache.aof']]);
  expect(Object.fromEntries(share(directory))).toEqual({ before: 1, after: 2 });
});

test.runIf(process.platform === 'linux')(
  'openers that are dropped give back descriptors and memory',
  async () => {
    const directory = temporaryDirectory();
    const reloads = volume(40, 200);
    const { stdout, stderr } = await startScript(
      `import { Cache } from 'aof-cache';
    import { readdirSync } from 'node:fs';
    import { setTimeout as sleep } from 'node:timers/promises';
    async function reload(times) {
      for (let i = 0; i < times; i++) {
        // Its own options and listeners refer to it, as those of a module do.
        const cache = Cache.openSync(process.argv[1], { shared: true, ttl: () => (cache, '1h') });
        cache.on('set', () => cache.size).increment('reloads');
        await cache.fetch(i, () => 'x'.repeat(1000));
        await sleep(0);
      }
      const memberFiles = () => readdirSync(process.argv[1]).length - 1;
      for (let i = 0; i < 3000 && (i < 10 || memberFiles() > 3); i++) await (gc(), sleep(10));
      const { heapUsed, arrayBuffers } = process.memoryUsage();
      return { descriptors: readdirSync('/proc/self/fd').length, bytes: heapUsed + arrayBuffers };
    }
    console.log(JSON.stringify([await reload(10), await reload(${reloads})]));`,
      [directory],
      { node: [process.execPath, '--expose-gc'] },
    ).exited;
    expect(stderr).toBe('');
    const [before, after] = JSON.parse(stdout);
    // One opener takes five descriptors and a quarter of a megabyte, and the last may still be held.
    expect(after.descriptors - before.descriptors).toBeLessThanOrEqual(5);
    expect(after.bytes - before.bytes).toBeLessThan(2_500_000);
    expect(Cache.openSync(directory, { readOnly: true }).get('reloads')).toBe(10 + reloads);
  },
);
