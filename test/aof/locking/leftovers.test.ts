import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { openCache } from '../../support/cache.ts';
import { temporaryDirectory } from '../../support/directory.ts';
import { startOpener } from '../../support/opener.ts';

const refusing = (call, code, when = 'true') => `
  const real = fs.${call};
  fs.${call} = (path, ...rest) => {
    if (${when}) throw Object.assign(new Error('${code}'), { code: '${code}' });
    return real(path, ...rest);
  };`;

describe.runIf(process.platform === 'linux')('the lock', () => {
  test.each([
    ['to rename its directory', refusing('renameSync', 'EXDEV', "path.endsWith('aof-turn')")],
    ['to remove directories', refusing('rmdirSync', 'EBUSY')],
    ['to change modes', refusing('chmodSync', 'EPERM')],
    ['statfs', refusing('statfsSync', 'ENOSYS')],
  ])('leaves nothing to pile up if the file system refuses %s', async (_, before) => {
    const directory = temporaryDirectory();
    await startOpener(directory, { before }).run(`
      for (let i = 0; i < 20; i++) {
        await open({ shared: i % 5 > 0 });
        await cache.set('key', i).close();
      }`);
    const left = fs.readdirSync(directory, { recursive: true });
    expect(left.filter((name) => name !== 'aof-turn')).toEqual(['cache.aof']);
  });

  test.each([false, true])(
    'of a copy is free without a wait or a thread, with shared: %s',
    async (shared) => {
      const [directory, copy] = [temporaryDirectory(), join(temporaryDirectory(), 'copy')];
      const caches = await Promise.all([1, 2, 3].map(() => openCache(directory, { shared: true })));
      caches[0].set('a', 1).update('b', () => execFileSync('cp', ['-a', directory, copy]));
      const before = `process.getBuiltinModule('node:worker_threads').Worker = undefined;
      net.connect = undefined;`;
      const found = await startOpener(copy, { before }).run(`
      await Cache.openSync(directory, { shared: ${shared} }).set('c', 3).close();
      return fs.readdirSync(directory);`);
      expect(found).toEqual(['cache.aof']);
    },
  );

  test.each([false, true])(
    'is free after a kill where no abstract name can be had, with shared: %s',
    async (shared) => {
      const directory = temporaryDirectory();
      const owner = startOpener(directory);
      await expect(
        owner.run(
          `await open({ shared: ${shared} }); cache.update('a', () => process.kill(process.pid, 'SIGKILL'))`,
        ),
      ).rejects.toThrow('ended early');
      const before = `
      const { listen } = net.Server.prototype;
      net.Server.prototype.listen = function (options) {
        return listen.call(this, { ...options, path: options.path.replace(/^\\0.*/, '/dev/null/socket') });
      };`;
      const next = startOpener(directory, { before });
      expect(
        await next.run(`return Cache.openSync(directory, { shared: ${shared} }).increment('a')`),
      ).toBe(1);
    },
  );

  test('makes only its own directory private, and not the parents that other tools use', async () => {
    const root = temporaryDirectory();
    fs.mkdirSync(join(root, 'usual'));
    await openCache(join(root, 'node_modules/.cache/tool'));
    const modeOf = (path) => fs.statSync(join(root, path)).mode & 0o777;
    expect(['node_modules', 'node_modules/.cache', 'node_modules/.cache/tool'].map(modeOf)).toEqual(
      [modeOf('usual'), modeOf('usual'), 0o700],
    );
  });
});
