// People, scripts and tmp cleaners do things to a directory while a cache has it open.

import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { Cache } from '../../../src/index.ts';
import { cacheError, durableCache, FLUSH_MODES, openCache } from '../../support/cache.ts';
import { temporaryDirectory } from '../../support/directory.ts';
import { blockUntil } from '../../support/eventually.ts';
import { segmentsOf } from '../../support/log-bytes.ts';
import { logClock } from '../../support/log-clock.ts';
import { CONTAINER, hasContainers, startOpener } from '../../support/opener.ts';
import { volume } from '../../support/volume.ts';

const LOCKED = { code: 'ERR_CACHE_LOCKED' };
const onLinux = describe.runIf(process.platform === 'linux');

const locksIn = (directory) => fs.readdirSync(directory).filter((name) => name.endsWith('.lock'));
const contents = async (directory) =>
  Object.fromEntries(await openCache(directory, { readOnly: true, onDamage: 'throw' }));

/** Returns once an owner in this process can no longer rely on its last check of the lock. */
function letLeaseRunOut() {
  const until = process.uptime() + 0.001;
  blockUntil(() => process.uptime() > until);
}

function deleteLocks(directory) {
  for (const name of locksIn(directory)) fs.rmSync(join(directory, name), { force: true });
}

/** An owner that does nothing by itself until `pass` says so. */
async function quietOwner(options = {}, directory = temporaryDirectory()) {
  const { pass, options: clock } = logClock();
  const cache = await openCache(directory, { ...clock, ...options });
  await cache
    .on('error', () => {})
    .set('first', 1)
    .flush();
  return { cache, directory, pass };
}

onLinux('a lock that is deleted', () => {
  test('under an idle owner keeps rivals out, and is put back', async () => {
    const { directory, pass } = await quietOwner();
    deleteLocks(directory);
    await expect(Cache.open(directory)).rejects.toMatchObject(LOCKED);
    pass(1000);
    expect(locksIn(directory)).toHaveLength(1);
  });

  test('under a stopped owner keeps rivals out', async () => {
    const directory = temporaryDirectory();
    const owner = startOpener(directory);
    await owner.run('await open()');
    owner.child.kill('SIGSTOP');
    deleteLocks(directory);
    await expect(Cache.open(directory)).rejects.toMatchObject(LOCKED);
    owner.child.kill('SIGCONT');
    await owner.run(`await cache.set('a', 1).close()`);
    expect(await contents(directory)).toEqual({ a: 1 });
  });

  test('again and again costs a busy owner no write, however rivals push', async () => {
    const [directory, stop] = [temporaryDirectory(), join(temporaryDirectory(), 'stop')];
    const owner = startOpener(directory);
    await owner.run(`await open({ flush: 'os' })`);
    const written = owner.run(`
      let count = 0;
      while (!fs.existsSync(${JSON.stringify(stop)})) count = cache.increment('count');
      await cache.close();
      return count;`);
    for (let round = 0; round < volume(40, 1000); round++) {
      deleteLocks(directory);
      await expect(openCache(directory)).rejects.toMatchObject(LOCKED);
    }
    fs.writeFileSync(stop, '');
    const count = await written;
    expect(await contents(directory)).toEqual({ count });
  });

  test.runIf(hasContainers)('stops its owner once another container has come in', async () => {
    const rival = startOpener(temporaryDirectory(), CONTAINER);
    for (const flush of FLUSH_MODES) {
      const { cache, directory } = await quietOwner({ flush });
      const open = `cache = await Cache.open(${JSON.stringify(directory)});`;
      const write = async () => cache.set('late', 3).flush();
      await expect(rival.run(open)).rejects.toMatchObject(LOCKED);
      deleteLocks(directory);
      await rival.run(`${open} await cache.set('rival', 2).flush()`);
      await expect(write()).rejects.toEqual(cacheError('ERR_CACHE_IO', 'open it again'));
      await rival.run('await cache.close()');
      await expect(write()).rejects.toEqual(cacheError('ERR_CACHE_IO'));
      await cache.close().catch(() => {});
      expect(await contents(directory)).toEqual({ first: 1, rival: 2 });
    }
  });
});

onLinux('an open directory', () => {
  const moveAway = (directory) => fs.renameSync(directory, join(temporaryDirectory(), 'moved'));

  test.each([
    ['emptied', (path) => fs.readdirSync(path).forEach((name) => fs.rmSync(join(path, name)))],
    ['deleted', (path) => fs.rmSync(path, { recursive: true })],
    ['moved away', moveAway],
  ])('that is %s is free, and safe from its old owner', async (_, tamper) => {
    const { cache, directory } = await quietOwner({ flush: 'os' });
    tamper(directory);
    const next = await openCache(directory);
    next.set('next', 2);
    expect(() => cache.set('late', 3)).toThrow(cacheError('ERR_CACHE_IO', 'deleted or replaced'));
    await expect(cache.compact()).rejects.toEqual(cacheError('ERR_CACHE_IO'));
    await cache.close().catch(() => {});
    await expect(Cache.open(directory)).rejects.toMatchObject(LOCKED);
    await next.close();
    expect(await contents(directory)).toEqual({ next: 2 });
  });

  test('that is renamed stays locked until its owner has stopped writing', async () => {
    const { cache, directory } = await quietOwner({ flush: 'os' });
    const moved = join(temporaryDirectory(), 'moved');
    fs.renameSync(directory, moved);
    await expect(Cache.open(moved)).rejects.toMatchObject(LOCKED);
    letLeaseRunOut();
    expect(() => cache.set('late', 3)).toThrow(cacheError('ERR_CACHE_IO'));
    expect(Object.fromEntries(await openCache(moved))).toEqual({ first: 1 });
  });

  test('that is replaced by a copy of itself promises nothing more', async () => {
    const { cache, directory } = await quietOwner();
    const copy = join(temporaryDirectory(), 'copy');
    execFileSync('cp', ['-a', directory, copy]);
    moveAway(directory);
    fs.renameSync(copy, directory);
    await expect(cache.set('late', 3).flush()).rejects.toEqual(cacheError('ERR_CACHE_IO'));
    expect(Object.fromEntries(await openCache(directory))).toEqual({ first: 1 });
  });

  test('never takes a file for its log that was put in place of a new segment', async () => {
    const { cache, directory, reopen } = await durableCache();
    const compacting = cache.set('a', 1).compact();
    const [, next] = segmentsOf(directory);
    fs.rmSync(next);
    fs.writeFileSync(next, 'something else');
    await expect(compacting).rejects.toEqual(cacheError('ERR_CACHE_IO', 'deleted or replaced'));
    await cache.set('b', 2).compact();
    expect(Object.fromEntries(await reopen())).toEqual({ a: 1, b: 2 });
  });
});

onLinux('two names for one log', () => {
  test('made by cp -al become two logs', async () => {
    const { cache, directory } = await durableCache();
    const copy = join(temporaryDirectory(), 'copy');
    await cache.set('both', 0).close();
    execFileSync('cp', ['-al', directory, copy]);
    const [one, two] = await Promise.all([openCache(directory), openCache(copy)]);
    await Promise.all([one.set('one', 1).close(), two.set('two', 2).close()]);
    expect(await contents(directory)).toEqual({ both: 0, one: 1 });
    expect(await contents(copy)).toEqual({ both: 0, two: 2 });
  });

  test('become two logs if the second is a hard link to an open one', async () => {
    const { cache, directory, logPath } = await durableCache();
    const copy = temporaryDirectory();
    await cache.set('both', 0).flush();
    fs.linkSync(logPath, join(copy, 'cache.aof'));
    await (await openCache(copy)).set('two', 2).close();
    await cache.set('one', 1).close();
    expect(await contents(directory)).toEqual({ both: 0, one: 1 });
    expect(await contents(copy)).toEqual({ both: 0, two: 2 });
  });

  function linkTo(target) {
    const directory = temporaryDirectory();
    fs.symlinkSync(target, join(directory, 'cache.aof'));
    return directory;
  }

  test.each(['cache.aof', 'users.aof'])('that are links to a %s share a lock', async (name) => {
    const home = temporaryDirectory();
    const [first, second] = [linkTo(join(home, name)), linkTo(join(home, name))];
    const cache = await openCache(first);
    await expect(Cache.open(second)).rejects.toMatchObject(LOCKED);
    if (hasContainers) {
      await expect(startOpener(second, CONTAINER).run('await open()')).rejects.toMatchObject(
        LOCKED,
      );
    }
    // Another log in the same place is not affected.
    await (await openCache(linkTo(join(home, 'other.aof')))).close();
    await cache.set('a', 1).close();
    expect(fs.readdirSync(home)).toEqual([name, 'other.aof'].sort());
    expect((await openCache(second)).get('a')).toBe(1);
  });
});
