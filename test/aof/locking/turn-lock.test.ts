// The board on which shared openers take turns, where the kernel has no lock for them.

import fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Board } from '../../../src/aof/locking/board.ts';
import { Courtesy } from '../../../src/aof/locking/courtesy.ts';
import { TurnLock } from '../../../src/aof/locking/turn-lock.ts';
import { temporaryDirectory } from '../../support/directory.ts';
import { openers, share, startSharer } from '../../support/sharing.ts';

const homeOf = (directory) => join(directory, 'aof-turn');
const boardOf = (directory) => join(homeOf(directory), fs.readdirSync(homeOf(directory))[0]);
const idOf = (number) => number.toString(16).padStart(16, '0');

function locks(count) {
  const directory = temporaryDirectory();
  const site = { directory, stem: 'aof', logPath: join(directory, 'cache.aof') };
  return { directory, all: Array.from({ length: count }, (_, n) => new TurnLock(site, idOf(n))) };
}

describe.runIf(process.platform === 'linux')('the board', () => {
  test('gives the turn to one of 200 at a time, and goes with the last', () => {
    const { directory, all } = locks(200);
    expect(all[0].tryMake()).toBe(true);
    expect(all[1].tryMake()).toBe(false);
    for (const number of [0, 199, 70]) {
      // It may have to stand back first, for those that were refused in the last round.
      while (!all[number].tryTake());
      const others = all.toSpliced(number, 1);
      expect(others.filter((lock) => lock.tryTake())).toEqual([]);
      expect(others[0].rivals()).toEqual([idOf(number)]);
      all[number].release();
    }
    for (const lock of all) lock.leave();
    expect(fs.readdirSync(directory)).toEqual([]);
  });

  test('stays with its holder when another leaves, or ousts the one before', () => {
    const [dead, holder, late, leaver] = locks(4).all;
    dead.tryMake();
    holder.oust(idOf(0));
    expect(holder.tryTake()).toBe(true);
    late.oust(idOf(0));
    leaver.leave();
    expect([late.tryTake(), holder.isHeld]).toEqual([false, true]);
    for (const lock of [late, holder, dead]) lock.leave();
  });

  test('has a busy writer stand back for one that has waited, but not for long', () => {
    const path = join(temporaryDirectory(), idOf(0));
    Board.create(path, idOf(1));
    const [busy, waiter] = [1, 2].map((number) => {
      const [board, courtesy] = [Board.join(path, idOf(number)), new Courtesy()];
      onTestFinished(() => board.close());
      return (method, now) => (board.read(), courtesy[method](board, now));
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

  test('stays whole if its directory cannot be removed, as in a sticky one', () => {
    const { directory, all } = locks(2);
    all[0].tryMake();
    all[0].release();
    const board = boardOf(directory);
    // The rename that would remove it fails.
    fs.mkdirSync(join(`${homeOf(directory)}.${idOf(1)}`, 'obstacle'), { recursive: true });
    expect(() => all[1].leave()).toThrow();
    expect([all[0].tryTake(), boardOf(directory)]).toEqual([true, board]);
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
    spoil(boardOf(directory));
    expect([b, a, share(directory), a].map((cache) => cache.increment('n'))).toEqual([2, 3, 4, 5]);
  });

  test.each([
    ['a link to a directory', (home, target) => fs.symlinkSync(target, home)],
    [
      'a hard link',
      (home, target) => {
        fs.mkdirSync(home);
        fs.linkSync(join(target, idOf(1)), join(home, idOf(1)));
      },
    ],
    [
      'a link to a file',
      (home, target) => {
        fs.mkdirSync(home);
        fs.symlinkSync(join(target, idOf(1)), join(home, idOf(1)));
      },
    ],
  ])('touches nothing through %s in its place', (_, plant) => {
    const [directory, target] = [temporaryDirectory(), temporaryDirectory()];
    const files = [idOf(1), 'notes'].map((name) => join(target, name));
    for (const file of files) fs.writeFileSync(file, 'precious');
    plant(homeOf(directory), target);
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
      sizes.push(fs.statSync(boardOf(directory)).size);
      await opener.kill();
    }
    expect(new Set(sizes).size).toBe(1);
  });
});
