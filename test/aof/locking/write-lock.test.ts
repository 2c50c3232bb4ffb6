// The write lock of shared openers, where the kernel has no lock for them.

import fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Fairness } from '../../../src/aof/locking/fairness.ts';
import { LockFile } from '../../../src/aof/locking/lock-file.ts';
import { WriteLock } from '../../../src/aof/locking/write-lock.ts';
import { temporaryDirectory } from '../../support/directory.ts';
import { openers, share, startSharer } from '../../support/sharing.ts';

const lockDirectoryOf = (directory) => join(directory, 'aof-turn');
const lockFileOf = (directory) =>
  join(lockDirectoryOf(directory), fs.readdirSync(lockDirectoryOf(directory))[0]);
const idOf = (number) => number.toString(16).padStart(16, '0');

function locks(count) {
  const directory = temporaryDirectory();
  const site = { directory, stem: 'aof', logPath: join(directory, 'cache.aof') };
  return { directory, all: Array.from({ length: count }, (_, n) => new WriteLock(site, idOf(n))) };
}

describe.runIf(process.platform === 'linux')('the lock file', () => {
  test('gives the write lock to one of 200 at a time, and goes with the last', () => {
    const { directory, all } = locks(200);
    expect(all[0].tryMake()).toBe(true);
    expect(all[1].tryMake()).toBe(false);
    for (const number of [0, 199, 70]) {
      // It may have to defer first, to those that were refused in the last round.
      while (!all[number].tryTake());
      const others = all.toSpliced(number, 1);
      expect(others.filter((lock) => lock.tryTake())).toEqual([]);
      expect(others[0].rivals()).toEqual([idOf(number)]);
      all[number].release();
    }
    for (const lock of all) lock.leave();
    expect(fs.readdirSync(directory)).toEqual([]);
  });

  test('stays with its holder when another leaves, or frees the lock of a dead earlier holder', () => {
    const [dead, holder, late, leaver] = locks(4).all;
    dead.tryMake();
    holder.freeIfHeldBy(idOf(0));
    expect(holder.tryTake()).toBe(true);
    late.freeIfHeldBy(idOf(0));
    leaver.leave();
    expect([late.tryTake(), holder.isHeld]).toEqual([false, true]);
    for (const lock of [late, holder, dead]) lock.leave();
  });

  test('has a busy writer defer to one that has waited, but not for long', () => {
    const path = join(temporaryDirectory(), idOf(0));
    LockFile.create(path, idOf(1));
    const [busy, waiter] = [1, 2].map((number) => {
      const [lockFile, fairness] = [LockFile.join(path, idOf(number)), new Fairness()];
      onTestFinished(() => lockFile.close());
      return (method, now) => (lockFile.read(), fairness[method](lockFile, now));
    });
    for (const now of [0, 100, 104]) waiter('wait', now);
    expect(busy('defers', 104)).toBe(false);
    waiter('wait', 105);
    expect([busy('defers', 105), busy('defers', 107), waiter('defers', 107)]).toEqual([
      true,
      true,
      false,
    ]);
    waiter('enter');
    expect(busy('defers', 107)).toBe(false);
    busy('enter');
    // This time the waiter never comes back.
    for (const now of [200, 205]) waiter('wait', now);
    expect([busy('defers', 206), busy('defers', 209)]).toEqual([true, false]);
    busy('enter');
    expect(busy('defers', 210)).toBe(false);
  });

  test("stays whole in a sticky directory, where it is another user's", () => {
    const { directory, all } = locks(2);
    all[0].tryMake();
    all[0].release();
    const lockFile = lockFileOf(directory);
    fs.chmodSync(directory, 0o1777);
    const stranger = vi.spyOn(process, 'geteuid').mockReturnValue(54_321);
    all[1].leave();
    stranger.mockRestore();
    expect([all[0].tryTake(), lockFileOf(directory)]).toEqual([true, lockFile]);
    all[0].leave();
  });

  test.each([
    ['emptied', (path) => fs.truncateSync(path)],
    ['cut short', (path) => fs.truncateSync(path, 20)],
    ['written over', (path) => fs.writeFileSync(path, '!'.repeat(200))],
    ['given a stray line', (path) => fs.appendFileSync(path, '../../cache.aof. !')],
    ['given half a line', (path) => fs.appendFileSync(path, 'abc')],
  ])('is made anew if it is %s', (_, spoil) => {
    const [a, b, directory] = openers({ timeout: '2s' }, { timeout: '2s' });
    a.increment('n');
    spoil(lockFileOf(directory));
    expect([b, a, share(directory), a].map((cache) => cache.increment('n'))).toEqual([2, 3, 4, 5]);
  });

  test.each([
    ['a link to a directory', (lockDirectory, target) => fs.symlinkSync(target, lockDirectory)],
    [
      'a hard link',
      (lockDirectory, target) => {
        fs.mkdirSync(lockDirectory);
        fs.linkSync(join(target, idOf(1)), join(lockDirectory, idOf(1)));
      },
    ],
    [
      'a link to a file',
      (lockDirectory, target) => {
        fs.mkdirSync(lockDirectory);
        fs.symlinkSync(join(target, idOf(1)), join(lockDirectory, idOf(1)));
      },
    ],
  ])('touches nothing through %s in its place', (_, plant) => {
    const [directory, target] = [temporaryDirectory(), temporaryDirectory()];
    const files = [idOf(1), 'notes'].map((name) => join(target, name));
    for (const file of files) fs.writeFileSync(file, 'precious');
    plant(lockDirectoryOf(directory), target);
    expect(share(directory).increment('n')).toBe(1);
    expect(files.map((file) => fs.readFileSync(file, 'utf8'))).toEqual(['precious', 'precious']);
  });

  test('does not keep the lines of openers that were killed', async () => {
    const [cache, directory] = openers({});
    const sizes = [];
    for (let kills = 0; kills < 3; kills++) {
      const opener = await startSharer(directory);
      cache.increment('n');
      await opener.run('cache.increment("n")');
      sizes.push(fs.statSync(lockFileOf(directory)).size);
      await opener.kill();
    }
    expect(new Set(sizes).size).toBe(1);
  });
});
