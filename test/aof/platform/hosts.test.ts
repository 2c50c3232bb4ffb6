import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Cache } from '../../../src/index.ts';
import { buildDirectory } from '../../support/built.ts';
import { openCache } from '../../support/cache.ts';
import { temporaryDirectory } from '../../support/directory.ts';
import { startOpener } from '../../support/opener.ts';

async function expectDiskWorkToEnd({ Cache }) {
  const directory = temporaryDirectory();
  const racers = await Promise.allSettled([Cache.open(directory), Cache.open(directory)]);
  const cache = racers.find(({ value }) => value).value;
  await cache.set('a', 1).set('b', 2, { ttl: '1m' }).flush();
  await cache.compact();
  vi.advanceTimersByTime(60_000);
  await cache.close();
  expect(Object.fromEntries(await openCache(directory))).toEqual({ a: 1 });
}

describe('fake timers stop no disk work', () => {
  function fakeEverything() {
    const timers = ['setTimeout', 'setInterval', 'setImmediate', 'clearTimeout', 'clearImmediate'];
    const clocks = ['Date', 'performance', 'hrtime'];
    vi.useFakeTimers({ toFake: [...timers, ...clocks, 'queueMicrotask'] });
    onTestFinished(() => void vi.useRealTimers());
  }

  test('after the import', async () => {
    fakeEverything();
    await expectDiskWorkToEnd({ Cache });
  });

  test('before the import', async () => {
    fakeEverything();
    // The build, which this process has not loaded yet.
    await expectDiskWorkToEnd(await import(join(buildDirectory(), 'src/index.mjs')));
  });
});

describe.runIf(process.platform === 'linux')("under Node's permission model", () => {
  const flag = ['--permission', '--experimental-permission'].find((each) =>
    process.allowedNodeEnvironmentFlags.has(each),
  );

  function startConfined(directory, ...flags) {
    const modules = join(buildDirectory(), 'node_modules');
    const code = [buildDirectory(), fs.readlinkSync(modules), fs.realpathSync(modules), directory];
    // Node 20 aborts if a path is allowed twice.
    const reads = [...new Set(code)].map((path) => `--allow-fs-read=${path}`);
    return startOpener(directory, { node: [process.execPath, flag, ...reads, ...flags] });
  }

  test('leave for the directory is enough, also to lock it and to keep its mode', async () => {
    const directory = temporaryDirectory();
    const logPath = join(directory, 'cache.aof');
    const owner = startConfined(directory, `--allow-fs-write=${directory}`);
    await owner.run(`await open({ flush: 'always' }); cache.set('a', 1)`);
    fs.chmodSync(logPath, 0o640);
    await owner.run(`await cache.compact(); await cache.set('b', 2).flush()`);
    for (const name of fs.readdirSync(directory)) {
      if (name !== 'cache.aof') fs.rmSync(join(directory, name));
    }
    await expect(openCache(directory)).rejects.toThrow('in use');
    await expect(owner.run(`await Cache.open(directory + '/${'x'.repeat(100)}')`)).rejects.toThrow(
      'shorter path, or run Node with --allow-fs-read=/proc',
    );
    await owner.kill();
    expect(fs.statSync(logPath).mode & 0o777).toBe(0o640);
    expect(Object.fromEntries(await openCache(directory))).toEqual({ a: 1, b: 2 });
  });

  test('a long path works with leave to read /proc', async () => {
    const directory = join(temporaryDirectory(), 'x'.repeat(100));
    fs.mkdirSync(directory);
    const owner = startConfined(
      directory,
      `--allow-fs-write=${directory}`,
      '--allow-fs-read=/proc',
    );
    await owner.run(`await open(); await cache.set('a', 1).close()`);
    expect((await openCache(directory)).get('a')).toBe(1);
  });

  test('a refusal names the flag that is missing', async () => {
    const directory = temporaryDirectory();
    const opening = startConfined(directory).run('await open()');
    await expect(opening).rejects.toThrow(`Run Node with --allow-fs-write for ${directory}`);
  });
});

const canMount = spawnSync('unshare', ['-r', '-m', 'true']).status === 0;

test.runIf(canMount)(
  'a read-only file system is refused with the remedy, which works',
  async () => {
    const directory = temporaryDirectory();
    await (await openCache(directory)).set('a', 1).close();
    const script = 'mount --bind "$0" "$0" && mount -o remount,ro,bind "$0" && exec "$@"';
    const node = ['unshare', '-r', '-m', 'sh', '-c', script, directory, process.execPath];
    const opener = startOpener(directory, { node });
    await expect(opener.run('await open()')).rejects.toThrow(/EROFS.*readOnly: true/);
    await expect(opener.run(`await Cache.open(directory + '/a/b')`)).rejects.toThrow(
      /EROFS.*writable/,
    );
    expect(await opener.run(`await open({ readOnly: true }); return cache.get('a')`)).toBe(1);
  },
);
