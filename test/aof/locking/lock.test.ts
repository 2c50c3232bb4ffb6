import { once } from 'node:events';
import fs from 'node:fs';
import { connect, createServer } from 'node:net';
import { dirname, join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { acquireLock } from '../../../src/aof/locking/lock.ts';
import { openSocketPath } from '../../../src/aof/locking/socket-path.ts';
import { builtImport } from '../../support/built.ts';
import { temporaryDirectory } from '../../support/directory.ts';
import { contenderSource, raceForLock } from '../../support/lock-race.ts';
import { startNode, startScript } from '../../support/process.ts';
import { volume } from '../../support/volume.ts';

const LOCKED = { name: 'CacheError', code: 'ERR_CACHE_LOCKED' };
const lockUrl = builtImport('src/aof/locking/lock.ts');
const importLock = `import { acquireLock } from ${lockUrl};`;

async function hold(directory) {
  const lock = await acquireLock(directory);
  onTestFinished(() => lock.release());
  return lock;
}

const expectHeld = (directory) => expect(hold(directory)).rejects.toMatchObject(LOCKED);
const expectFree = (directory) => expect(hold(directory)).resolves.toHaveProperty('release');

async function startOwner(directory) {
  const owner = startScript(contenderSource(), [directory]);
  await owner.nextLine();
  owner.child.stdin.write('\n');
  expect(await owner.nextLine()).toBe('held');
  return owner;
}

async function expectOneWinner(directory) {
  const results = await Promise.allSettled(Array.from({ length: 8 }, () => hold(directory)));
  const refusals = results.filter((result) => result.status === 'rejected');
  expect(refusals.map(({ reason }) => reason.code)).toEqual(Array(7).fill(LOCKED.code));
}

function subdirectory(...names) {
  const directory = join(temporaryDirectory(), ...names);
  fs.mkdirSync(directory, { recursive: true });
  return directory;
}

const longDirectory = () => subdirectory('a'.repeat(150), 'b'.repeat(150));

async function leaveDeadSocket(directory, name) {
  const server = createServer().listen(join(directory, 'bound'));
  await once(server, 'listening');
  fs.renameSync(join(directory, 'bound'), join(directory, name));
  server.close();
}

describe('a held directory', () => {
  test('is refused in the same process, with its name and the remedy', async () => {
    const directory = temporaryDirectory();
    await hold(directory);
    const error = await hold(directory).catch((thrown) => thrown);
    expect(error).toMatchObject(LOCKED);
    expect(error.message).toContain(directory);
    expect(error.message).toContain('Close that cache');
  });

  test('is refused under another name', async () => {
    const directory = temporaryDirectory();
    const alias = join(temporaryDirectory(), 'alias');
    fs.symlinkSync(directory, alias, 'junction');
    await hold(directory);
    await expectHeld(alias);
  });

  test('is free after release, and a second release leaves the next owner alone', async () => {
    const directory = temporaryDirectory();
    const first = await hold(directory);
    first.release();
    await hold(directory);
    first.release();
    await expectHeld(directory);
  });

  test('can be released after it was deleted', async () => {
    const directory = subdirectory('gone');
    const lock = await hold(directory);
    fs.rmSync(directory, { recursive: true });
    expect(() => lock.release()).not.toThrow();
  });

  test('is refused to another process, and free as soon as its owner is killed', async () => {
    const directory = temporaryDirectory();
    const owner = await startOwner(directory);
    await expectHeld(directory);
    await owner.kill();
    await expectFree(directory);
  });

  test('stays with a worker thread until it is terminated', async () => {
    const directory = temporaryDirectory();
    const source = `
      const { parentPort, workerData } = require('node:worker_threads');
      parentPort.on('message', () => {});
      import(${lockUrl})
        .then(({ acquireLock }) => acquireLock(workerData))
        .then(() => parentPort.postMessage('held'));
    `;
    const worker = new Worker(source, { eval: true, workerData: directory });
    onTestFinished(async () => void (await worker.terminate()));
    await once(worker, 'message');
    await expectHeld(directory);
    await worker.terminate();
    await expectFree(directory);
  });

  test('belongs to one cluster worker, and not to the primary', async () => {
    const script = join(temporaryDirectory(), 'cluster.mjs');
    const source = `${importLock}
      import cluster from 'node:cluster';
      import { once } from 'node:events';
      const attempt = () => acquireLock(process.argv[2]).then(() => 'held', (error) => error.code);
      if (cluster.isWorker) process.send(await attempt());
      else {
        const workers = [cluster.fork(), cluster.fork(), cluster.fork()];
        const answers = await Promise.all(workers.map((worker) => once(worker, 'message')));
        console.log(answers.map(([answer]) => answer).sort().join());
        await Promise.all(workers.map(({ process }) => (process.kill(9), once(process, 'exit'))));
        console.log(await attempt());
      }
    `;
    fs.writeFileSync(script, source);
    const primary = startNode([script, longDirectory()]);
    expect(await primary.nextLine()).toBe('ERR_CACHE_LOCKED,ERR_CACHE_LOCKED,held');
    expect(await primary.nextLine()).toBe('held');
  });

  test('stays with an owner whose event loop is blocked', async () => {
    const directory = temporaryDirectory();
    const source = `${importLock}
      import { writeSync } from 'node:fs';
      await acquireLock(process.argv[1]);
      writeSync(1, 'held\\n');
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
    `;
    await startScript(source, [directory]).nextLine();
    await expectHeld(directory);
  });

  test.skipIf(process.platform === 'win32')('stays with a stopped owner', async () => {
    const directory = temporaryDirectory();
    const owner = await startOwner(directory);
    owner.child.kill('SIGSTOP');
    // More probes than Node's backlog of 511 can queue.
    for (let probe = 0; probe < 700; probe++) await expectHeld(directory);
    owner.child.kill('SIGCONT');
    owner.child.stdin.write('\n');
    expect(await owner.nextLine()).toBe(LOCKED.code);
  });

  test('lets its owner exit, with no signal handlers installed', async () => {
    const source = `${importLock}
      const signals = () => process.eventNames().filter((name) => /^SIG/.test(String(name)));
      const before = signals().length;
      await acquireLock(process.argv[1]);
      console.log(signals().length - before);
    `;
    const { exited } = startScript(source, [temporaryDirectory()]);
    expect(await exited).toMatchObject({ code: 0, stdout: '0\n', stderr: '' });
  });
});

describe('a race', () => {
  test('in one process has one winner', async () => {
    for (let round = 0; round < 20; round++) await expectOneWinner(temporaryDirectory());
  });

  test('is settled under fake timers', async () => {
    vi.useFakeTimers();
    onTestFinished(() => void vi.useRealTimers());
    await expectOneWinner(temporaryDirectory());
  });

  test('of eight processes after the owner is killed has one winner', async () => {
    const rounds = volume(1, 10);
    expect(await raceForLock(rounds)).toBe(rounds);
  });
});

describe('a long path', () => {
  test.each([
    ['300 characters', longDirectory],
    ['few characters but many bytes', () => subdirectory('語'.repeat(30))],
  ])('of %s is locked, and freed by a kill', async (_, makeDirectory) => {
    const directory = makeDirectory();
    const owner = await startOwner(directory);
    await expectHeld(directory);
    await owner.kill();
    await expectFree(directory);
  });

  test('is distinct from one that differs only at its end', async () => {
    const parent = longDirectory();
    for (const name of ['one', 'two']) {
      fs.mkdirSync(join(parent, name));
      await expectFree(join(parent, name));
    }
  });
});

describe.runIf(process.platform === 'linux')('the lock socket', () => {
  test('is the only file, and is owner-only', async () => {
    const directory = temporaryDirectory();
    await hold(directory);
    const names = fs.readdirSync(directory);
    expect(names).toEqual([expect.stringMatching(/^aof-[0-9a-f]{16}\.lock$/)]);
    expect(fs.statSync(join(directory, names[0])).mode).toBe(fs.constants.S_IFSOCK | 0o600);
  });

  test('is swept when dead, whether or not it was published', async () => {
    const directory = temporaryDirectory();
    await leaveDeadSocket(directory, 'aof-0123456789abcdef.lock');
    await leaveDeadSocket(directory, 'aof-fedcba9876543210.claim');
    (await hold(directory)).release();
    expect(fs.readdirSync(directory)).toEqual([]);
  });

  test('is not confused with files that are not ours', async () => {
    const directory = temporaryDirectory();
    fs.writeFileSync(join(directory, 'yarn.lock'), 'mine');
    fs.writeFileSync(join(directory, 'aof-0000000000000000.lock'), 'mine');
    fs.mkdirSync(join(directory, 'aof-1111111111111111.lock'));
    fs.symlinkSync('server.lock', join(directory, 'aof-2222222222222222.lock'));
    await leaveDeadSocket(directory, 'server.lock');
    const before = fs.readdirSync(directory);
    (await hold(directory)).release();
    expect(fs.readdirSync(directory)).toEqual(before);
  });

  test('is removed by a release in an exit listener', async () => {
    const directory = temporaryDirectory();
    const source = `${importLock}
      process.on('exit', (await acquireLock(process.argv[1])).release);
      process.exit(3);
    `;
    expect(await startScript(source, [directory]).exited).toMatchObject({ code: 3, stderr: '' });
    expect(fs.readdirSync(directory)).toEqual([]);
  });

  test('leaks no descriptor or file through releases, refusals and collisions', async () => {
    const directory = longDirectory();
    const source = `${importLock}
      import { readdirSync } from 'node:fs';
      async function race() {
        const attempts = [1, 2, 3].map(() => acquireLock(process.argv[1]));
        for (const { value } of await Promise.allSettled(attempts)) value?.release();
        return readdirSync('/proc/self/fd').length;
      }
      // The first socket makes libuv open a spare descriptor, which it keeps.
      const before = await race();
      for (let round = 0; round < 20; round++) await race();
      console.log((await race()) - before);
    `;
    expect(await startScript(source, [directory]).nextLine()).toBe('0');
    expect(fs.readdirSync(directory)).toEqual([]);
  });

  test('is reached through a short-lived link where there is no /proc', async () => {
    const [directory, scratch] = [longDirectory(), temporaryDirectory()];
    const source = `${importLock}
      Object.defineProperty(process, 'platform', { value: 'sunos' });
      process.env.TMPDIR = process.argv[2];
      await acquireLock(process.argv[1]);
      console.log(await acquireLock(process.argv[1]).catch((error) => error.code));
      process.stdin.resume();
    `;
    expect(await startScript(source, [directory, scratch]).nextLine()).toBe(LOCKED.code);
    await expectHeld(directory);
    expect(fs.readdirSync(scratch)).toEqual([]);
  });
});

describe('a failure to lock', () => {
  /** Root ignores permissions, so it tries as nobody. */
  async function failUnprivileged(directory) {
    const source = `${importLock}
      if (process.getuid() === 0) process.setuid(65534);
      await acquireLock(process.argv[1]).catch((error) => console.log(error.code, error.message));
    `;
    return startScript(source, [directory]).nextLine();
  }

  test('is an I/O error when the directory has vanished', async () => {
    const directory = join(temporaryDirectory(), 'missing');
    await expect(hold(directory)).rejects.toMatchObject({
      code: 'ERR_CACHE_IO',
      message: expect.stringContaining(directory),
      cause: { code: 'ENOENT' },
    });
  });

  test.skipIf(process.platform === 'win32')('says that it must be writable', async () => {
    const directory = temporaryDirectory();
    fs.chmodSync(directory, 0o555);
    expect(await failUnprivileged(directory)).toMatch(/^ERR_CACHE_IO .*must be writable.*EACCES/);
  });

  test.runIf(process.platform === 'linux')('keeps a socket that it may not probe', async () => {
    const directory = temporaryDirectory();
    fs.chmodSync(directory, 0o777);
    await hold(directory);
    const [name] = fs.readdirSync(directory);
    fs.chmodSync(join(directory, name), 0);
    expect(await failUnprivileged(directory)).toMatch(/^ERR_CACHE_IO Could not tell whether/);
    expect(fs.readdirSync(directory)).toEqual([name]);
  });
});

describe.skipIf(process.platform === 'win32')('a socket path', () => {
  test('serves a listener and a client in a long directory', async () => {
    const directory = longDirectory();
    const [near, far] = [openSocketPath(directory, 'a.sock'), openSocketPath(directory, 'a.sock')];
    const server = createServer((socket) => socket.end('hello')).listen(near.address);
    await once(server, 'listening');
    expect(fs.readdirSync(directory)).toEqual(['a.sock']);
    expect((await connect(far.address).toArray()).join()).toBe('hello');
    server.close();
    for (const path of [near, far, far]) path.close();
    expect(fs.readdirSync(directory)).toEqual([]);
    expect(fs.existsSync(dirname(near.address))).toBe(false);
  });

  test('refuses a name that would be truncated', () => {
    expect(() => openSocketPath(temporaryDirectory(), 'n'.repeat(120))).toThrow(/too long/);
  });
});
