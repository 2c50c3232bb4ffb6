import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import threads from 'node:worker_threads';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { lockDirectory } from '../../../src/aof/locking/lock.ts';
import { runNow } from '../../../src/runtime/task.ts';
import { cacheError, durableCache } from '../../support/cache.ts';
import { temporaryDirectory } from '../../support/directory.ts';
import { CONTAINER, hasContainers, startOpener } from '../../support/opener.ts';

const LOCKED = cacheError('ERR_CACHE_LOCKED');

const lockNow = (directory) => runNow(lockDirectory(directory, join(directory, 'cache.aof')));

async function expectHeldUntilKilled(options) {
  const directory = temporaryDirectory();
  const owner = startOpener(directory, options);
  await owner.run('await open()');
  expect(() => lockNow(directory)).toThrow(LOCKED);
  await owner.kill();
  lockNow(directory).release();
  expect(fs.readdirSync(directory)).toEqual(['cache.aof']);
}

describe.runIf(process.platform === 'linux')('locking without an event loop', () => {
  test('tells a live owner from a dead one, and starts no thread for it', async () => {
    const worker = vi.spyOn(threads, 'Worker');
    onTestFinished(() => worker.mockRestore());
    await expectHeldUntilKilled();
    expect(worker).not.toHaveBeenCalled();
  });

  test.runIf(hasContainers)('does so for an owner in another container', async () => {
    await expectHeldUntilKilled(CONTAINER);
  });

  test('does so for release 1.0, which has only the socket', () => {
    const directory = temporaryDirectory();
    const server = createServer().listen(join(directory, 'bound'));
    onTestFinished(() => void server.close());
    fs.renameSync(join(directory, 'bound'), join(directory, 'aof-0123456789abcdef.lock'));
    expect(() => lockNow(directory)).toThrow(LOCKED);
    server.close();
    lockNow(directory).release();
    expect(fs.readdirSync(directory)).toEqual([]);
  });

  test("does not take the copy of a live owner's socket for that owner", async () => {
    const { directory } = await durableCache();
    const copy = join(temporaryDirectory(), 'copy');
    execFileSync('cp', ['-a', directory, copy]);
    lockNow(copy).release();
    expect(fs.readdirSync(copy)).toEqual(['cache.aof']);
    expect(() => lockNow(directory)).toThrow(LOCKED);
  });
});
