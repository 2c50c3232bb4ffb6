// Openers that share a directory and no kernel. Each has sockets that only it can reach.

import fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { temporaryDirectory } from '../../support/directory.ts';
import { CONTAINER, hasContainers, startOpener } from '../../support/opener.ts';
import { oneIn } from '../../support/volume.ts';

const ON_NFS = `
  const { statfsSync } = fs;
  fs.statfsSync = (path, options) => ({ ...statfsSync(path, options), type: options?.bigint ? 0x6969n : 0x6969 });
  globalThis.warnings = [];
  process.removeAllListeners('warning').on('warning', ({ message }) => warnings.push(message));`;

const OWN_SOCKETS = `
  const { listen } = net.Server.prototype;
  net.Server.prototype.listen = function (options) {
    if (options.path[0] === '\\0') return listen.call(this, { ...options, path: ('\\0' + process.pid + options.path.slice(10)).padEnd(108, '-') });
    // The file stays, and leads to no listener.
    const decoy = listen.call(net.createServer(), options);
    fs.renameSync(options.path, options.path + '.kept');
    decoy.close();
    fs.renameSync(options.path + '.kept', options.path);
    return listen.call(this, { ...options, path: '\\0' + crypto.randomUUID() });
  };`;

const withBootId = (source) => `
  const { readFileSync } = fs;
  fs.readFileSync = (path, ...rest) => (String(path).endsWith('/boot_id') ? ${source} : readFileSync(path, ...rest));`;

const PLACES = {
  'machines on NFS': ON_NFS + OWN_SOCKETS + withBootId('String(process.pid)'),
  sandboxes:
    ON_NFS.replaceAll('0x6969', '0xef53') + OWN_SOCKETS + withBootId("readFileSync('/none')"),
};

const ELSEWHERE = { code: 'ERR_CACHE_LOCKED', message: expect.stringContaining('another machine') };
const WARNINGS = 'await new Promise(setImmediate); return warnings';
const cases = Object.entries(PLACES).flatMap(([place, before]) =>
  [false, true].map((shared) => ({
    place,
    before,
    open: `await open({ shared: ${shared}, flush: 'os' });`,
  })),
);

describe.runIf(process.platform === 'linux')(
  'without a kernel in common',
  { timeout: 30_000 },
  () => {
    test.each(cases)('the second of two $place is refused: $open', async ({ before, open }) => {
      const directory = temporaryDirectory();
      const [first, second] = [1, 2].map(() => startOpener(directory, { before }));
      await first.run(`${open} cache.set('a', 1)`);
      await expect(second.run(open)).rejects.toMatchObject(ELSEWHERE);
      // Also while its event loop does not turn.
      const busy = first.run(`while (!fs.existsSync(directory + '/stop')) cache.increment('n')`);
      await expect(second.run('Cache.openSync(directory, { shared: true })')).rejects.toMatchObject(
        ELSEWHERE,
      );
      fs.writeFileSync(join(directory, 'stop'), '');
      await busy;
      await first.run('await cache.close()');
      expect(await second.run(`${open} return cache.get('a')`)).toBe(1);
      expect([await first.run(WARNINGS), await second.run(WARNINGS)]).toEqual([[], []]);
      await second.end();
      expect(fs.readdirSync(directory).filter((name) => name.startsWith('aof-'))).toEqual([]);
    });

    test.each(oneIn(4, cases))(
      'if one of two $place stalls, both are told: $open',
      async ({ before, open }) => {
        const directory = temporaryDirectory();
        const [first, second] = [1, 2].map(() => startOpener(directory, { before }));
        await first.run(`${open} cache.set('a', 1)`);
        first.child.kill('SIGSTOP');
        expect(await second.run(`${open} cache.increment('a'); ${WARNINGS}`)).toEqual([
          expect.stringContaining('seems dead'),
        ]);
        first.child.kill('SIGCONT');
        await expect(first.run("cache.set('a', 'stale')")).rejects.toThrow(
          /another (machine|cache)/,
        );
        expect(await second.run("return cache.increment('a')")).toBe(3);
      },
    );

    test('of two that start at once, one at most gets in', async () => {
      const directory = temporaryDirectory();
      const both = [1, 2].map(() => startOpener(directory, { before: PLACES['machines on NFS'] }));
      await Promise.all(both.map(({ run }) => run('')));
      const ends = await Promise.allSettled(
        both.map(({ run }) => run('cache = Cache.openSync(directory)')),
      );
      expect(ends.map(({ status }) => status).sort()).toEqual(['fulfilled', 'rejected']);
    });

    test.each([['processes', {}], ...(hasContainers ? [['containers', CONTAINER]] : [])])(
      '%s of one machine share a directory on NFS, and need no warning after a kill',
      async (_, options) => {
        const directory = temporaryDirectory();
        const [first, second, third] = [1, 2, 3].map(() =>
          startOpener(directory, { before: ON_NFS, ...options }),
        );
        for (const { run } of [first, second])
          await run("await open({ shared: true }); cache.increment('n')");
        await Promise.all([first.kill(), second.kill()]);
        expect(await third.run("await open(); return cache.get('n')")).toBe(2);
        expect(await third.run(WARNINGS)).toEqual([]);
      },
    );

    test("a lock without a heartbeat is taken with a warning, and so is another system's", async () => {
      const directory = temporaryDirectory();
      const old = startOpener(directory, { before: OWN_SOCKETS + withBootId("'elsewhere'") });
      await old.run('await open()');
      fs.writeFileSync(join(directory, 'aof-cache.lock'), '');
      expect(
        await startOpener(directory, { before: ON_NFS }).run(`await open(); ${WARNINGS}`),
      ).toEqual([
        expect.stringContaining('seems dead'),
        expect.stringContaining('macOS or Windows'),
      ]);
    });

    test('macOS is refused while Linux has the directory', async () => {
      const directory = temporaryDirectory();
      await startOpener(directory, { before: ON_NFS }).run('await open()');
      const before =
        "await import('node:net'); Object.defineProperty(process, 'platform', { value: 'darwin' });";
      const mac = startOpener(directory, { before });
      for (const shared of [false, true])
        await expect(mac.run(`await open({ shared: ${shared} })`)).rejects.toMatchObject(ELSEWHERE);
    });
  },
);
