import fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { Cache } from '../../../src/index.ts';
import { cli, startCli } from '../../cli/run.ts';
import { cacheError, captureWarnings, durableCache, openCache } from '../../support/cache.ts';
import { temporaryDirectory } from '../../support/directory.ts';
import { flipBit, segmentsOf } from '../../support/log-bytes.ts';
import { isRoot, startOpener } from '../../support/opener.ts';

const [USER, GROUP] = [12345, 23456];
const SALT_AT = 10;

function accessOf(path) {
  const { uid, gid, mode } = fs.statSync(path);
  return { uid, gid, mode: mode & 0o777 };
}

function serviceDirectory() {
  const directory = temporaryDirectory();
  fs.chownSync(directory, USER, USER);
  return directory;
}

/** Runs `body` as the user who owns a service's directory. */
const asService = (directory, body) =>
  startOpener(directory).run(`
    const { openShared } = await import('aof-cache/multiprocess');
    await Cache.open(directory, { readOnly: true }).then((view) => view.close());
    process.setgid(${USER});
    process.setuid(${USER});
    ${body}`);

describe.skipIf(process.platform === 'win32')('what an operator has set up', () => {
  test('survives a compaction and a repair: a link, a mode, an owner and a group', async () => {
    const [directory, home] = [temporaryDirectory(), temporaryDirectory()];
    const [link, target] = [join(directory, 'cache.aof'), join(home, 'users.aof')];
    fs.symlinkSync(target, link);
    const cache = await openCache(directory);
    expect(accessOf(target).mode).toBe(0o600);

    // Even a change that comes in the middle of the compaction.
    const compacting = cache.set('a', 1).compact();
    fs.chmodSync(target, 0o664);
    if (isRoot) fs.chownSync(target, USER, GROUP);
    const access = accessOf(target);
    await compacting;
    await cache.close();
    expect(accessOf(target)).toEqual(access);

    flipBit(target, SALT_AT);
    captureWarnings();
    await (await openCache(directory, { onDamage: 'salvage' })).close();
    expect([target, `${target}.damaged-1`].map(accessOf)).toEqual([access, access]);
    expect([fs.readdirSync(directory), fs.readlinkSync(link)]).toEqual([['cache.aof'], target]);
    expect((await openCache(directory)).get('a')).toBe(1);
  });

  test('may be a link that climbs out of another link', async () => {
    const [directory, home] = [temporaryDirectory(), temporaryDirectory()];
    fs.mkdirSync(join(home, 'inner'));
    fs.symlinkSync(join(home, 'inner'), join(directory, 'door'));
    fs.symlinkSync('door/../users.aof', join(directory, 'cache.aof'));
    await (await openCache(directory)).close();
    expect(fs.readdirSync(home)).toEqual(['inner', 'users.aof']);
  });
});

describe.runIf(isRoot && process.platform === 'linux')("root, in a service's directory,", () => {
  test('leaves the log as it found it, and the service able to start', async () => {
    const directory = serviceDirectory();
    const logPath = join(directory, 'cache.aof');
    expect((await cli('set', directory, 'a', 'first')).code).toBe(0);
    expect(accessOf(logPath)).toEqual({ uid: USER, gid: USER, mode: 0o600 });
    fs.chownSync(logPath, USER, GROUP);
    fs.chmodSync(logPath, 0o640);
    expect((await cli('compact', directory)).code).toBe(0);
    expect(accessOf(logPath)).toEqual({ uid: USER, gid: GROUP, mode: 0o640 });
    expect(await asService(directory, `return (await openShared(directory)).get('a')`)).toBe(
      'first',
    );
  });

  test('leaves nothing in its way when a command is killed', async () => {
    const directory = serviceDirectory();
    const server = startCli('serve', directory);
    await server.nextLine();
    await server.kill();
    await asService(directory, `await (await openShared(directory)).close()`);
    expect(fs.readdirSync(directory)).toEqual(['cache.aof']);
  });

  test('leaves nothing in its way when killed during a compaction', async () => {
    const directory = serviceDirectory();
    const root = startOpener(directory);
    const die = `await open({ flush: 'os' }); cache.set('a', 1).compact(); process.kill(process.pid, 9)`;
    await expect(root.run(die)).rejects.toThrow('ended early');
    expect(segmentsOf(directory)).toHaveLength(2);
    await asService(directory, `await open(); await cache.compact(); await cache.close()`);
    expect(fs.readdirSync(directory)).toEqual(['cache.aof']);
  });

  test.each(['symlinkSync', 'linkSync'])(
    'changes no file that %s puts in place of its own',
    async (plant) => {
      const [directory, secret] = [serviceDirectory(), join(temporaryDirectory(), 'secret')];
      fs.writeFileSync(secret, 'secret', { mode: 0o400 });
      // The directory's owner is as quick as can be: right after the socket or the temporary file is made.
      const before = `
        const swap = (path) => (fs.unlinkSync(path), fs.${plant}(${JSON.stringify(secret)}, path));
        const [{ listen }, { openSync }] = [net.Server.prototype, fs];
        net.Server.prototype.listen = function (options) {
          listen.call(this, options);
          if (options.path.endsWith('.claim')) swap(options.path);
          return this;
        };
        fs.openSync = (path, flags, mode) => {
          const descriptor = openSync(path, flags, mode);
          if (String(path).endsWith('.tmp') && flags & fs.constants.O_CREAT) swap(path);
          return descriptor;
        };`;
      const opening = startOpener(directory, { before }).run('await open()');
      await expect(opening).rejects.toMatchObject({ code: 'ERR_CACHE_IO' });
      expect(accessOf(secret)).toEqual({ uid: 0, gid: 0, mode: 0o400 });
      expect(fs.readFileSync(secret, 'utf8')).toBe('secret');
    },
  );

  test("writes through the service's link only to what is the service's", async () => {
    const { cache, logPath: foreign } = await durableCache();
    await cache.close();
    const openThroughLinkTo = (target) => {
      const directory = serviceDirectory();
      fs.symlinkSync(target, join(directory, 'cache.aof'));
      fs.lchownSync(join(directory, 'cache.aof'), USER, USER);
      return Cache.open(directory);
    };
    const missing = join(temporaryDirectory(), 'missing');
    for (const target of [foreign, missing]) {
      await expect(openThroughLinkTo(target)).rejects.toEqual(
        cacheError('ERR_CACHE_IO', 'chown -h'),
      );
    }
    expect(fs.existsSync(missing)).toBe(false);
    const own = join(serviceDirectory(), 'users.aof');
    await (await openThroughLinkTo(own)).close();
    expect(accessOf(own).uid).toBe(USER);
  });
});
