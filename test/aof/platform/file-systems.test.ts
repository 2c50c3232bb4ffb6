// File systems that lack what ext4 has. Each stands in for behaviour that users have reported.

import fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { captureWarnings, openCache } from '../../support/cache.ts';
import { temporaryDirectory } from '../../support/directory.ts';
import { CONTAINER, hasContainers, startOpener, WITHOUT_SOCKETS } from '../../support/opener.ts';
import { inTurn } from '../../support/volume.ts';

const TOOLS = `
  const refuse = (code) => () => { throw Object.assign(new Error(code), { code }); };
  const wrap = (name, change) => { const real = fs[name]; fs[name] = (...args) => change(real, ...args); };
  const alterStats = (name, alter) => wrap(name, (real, ...args) => {
    const stats = real(...args);
    if (stats) alter(stats, typeof stats.ino === 'bigint' ? BigInt : Number);
    return stats;
  });
  const hideProc = () => wrap('existsSync', (real, path) => !path.startsWith('/proc/') && real(path));
  const renumberFiles = () => {
    let next = 1;
    for (const name of ['statSync', 'fstatSync']) alterStats(name, (stats, as) => (stats.ino = as(next++)));
  };`;

/** O_EXLOCK as the BSDs have it, among the descriptors of one process. */
const AS_MACOS = `
  hideProc();
  await import('node:net');
  Object.defineProperty(process, 'platform', { value: 'darwin' });
  const [locked, { fstatSync }] = [new Map(), fs];
  wrap('closeSync', (real, descriptor) => (locked.delete(descriptor), real(descriptor)));
  wrap('openSync', (real, path, flags, mode) => {
    if (!(flags & 0x30)) return real(path, flags, mode);
    const descriptor = real(path, flags & ~0x30, mode);
    const file = fs.readlinkSync('/proc/self/fd/' + descriptor) + fstatSync(descriptor).birthtimeMs;
    const isInTheWay = (other) => other.file === file && (other.flags | flags) & 0x20;
    if ([...locked.values()].some(isInTheWay)) (fs.closeSync(descriptor), refuse('EAGAIN')());
    return (locked.set(descriptor, { file, flags }), descriptor);
  });`;

const LACKS = {
  sockets: WITHOUT_SOCKETS,
  'hard links, owners or modes': `
    for (const name of ['link', 'chmod', 'fchmod', 'chown', 'fchown', 'lchown']) fs[name + 'Sync'] = refuse('EPERM');
  `,
  'stable inode numbers': 'hideProc(); renumberFiles();',
  'one device number for a file': `hideProc(); alterStats('statSync', (stats, as) => (stats.dev = as(0)));`,
  'directory syncs or native realpath': `
    fs.fsyncSync = refuse('EINVAL');
    fs.promises.open = async () => refuse('EISDIR')();
    fs.realpathSync.native = refuse('EISDIR');`,
  'renames over an open file, or an rmSync that works': `
    fs.rmSync = () => {};
    wrap('renameSync', (real, from, to) => (fs.existsSync(to) ? refuse('EPERM')() : real(from, to)));`,
  'anything but flock to lock with': AS_MACOS,
  'stable inode numbers beside flock': `${AS_MACOS} renumberFiles();`,
};

/** A quick run tries each lack with one of the two kinds of cache. */
const lacksFor = (kind) =>
  Object.entries(LACKS).filter((_, turn) => inTurn(['plain', 'shared'], turn).includes(kind));

describe.runIf(process.platform === 'linux')('a file system without', () => {
  test.each(lacksFor('plain'))('%s holds a cache', async (_, lack) => {
    const directory = join(temporaryDirectory(), 'José');
    const owner = startOpener(directory, { before: TOOLS + lack });
    await owner.run(`
      await open({ flush: 'always' });
      for (let round = 0; round < 2; round++) await cache.set(round, 'old').compact();
      for (const name of fs.readdirSync(directory)) if (name !== 'cache.aof') fs.unlinkSync(directory + '/' + name);
      await new Promise((end) => setTimeout(end, 2));
      cache.set(2, 'after the lock was deleted');`);
    await expect(owner.run('await Cache.open(directory)')).rejects.toThrow('in use');
    const found = await owner.run(`
      await cache.close();
      const bytes = fs.readFileSync(directory + '/cache.aof');
      bytes[10] ^= 1;
      fs.writeFileSync(directory + '/cache.aof', bytes);
      fs.writeFileSync(directory + '/cache.aof.tmp', 'left by a crash');
      await open({ onDamage: 'salvage' });
      await cache.set(3, 'new').compact();
      return cache.size;`);
    expect([found, (await owner.end()).code]).toEqual([4, 0]);
    expect(fs.readdirSync(directory)).toEqual(['cache.aof', 'cache.aof.damaged-1']);
    const warnings = captureWarnings();
    expect([(await openCache(directory)).size, warnings]).toEqual([4, []]);
  });

  test.each(lacksFor('shared'))('%s holds a shared cache', async (_, lack) => {
    const directory = join(temporaryDirectory(), 'José');
    const opener = startOpener(directory, { before: TOOLS + lack });
    const outcomes = await opener.run(`
      const [a, b] = [1, 2].map(() => Cache.openSync(directory, { shared: true, timeout: 20 }));
      for (const each of [a, b, a]) await (each.increment('n'), each.compact());
      const codeOf = (call) => { try { call(); } catch ({ code }) { return code; } };
      return [b.get('n'), codeOf(() => a.update('n', () => b.set('n', 0))), codeOf(() => Cache.openSync(directory))];`);
    expect(outcomes).toEqual([3, 'ERR_CACHE_TIMEOUT', 'ERR_CACHE_LOCKED']);
    expect(await opener.end()).toMatchObject({ code: 0, stderr: '' });
    expect(fs.readdirSync(directory)).toEqual(['cache.aof']);
  });

  async function leaveMark(options = {}) {
    const directory = temporaryDirectory();
    const owner = startOpener(directory, { before: WITHOUT_SOCKETS, ...options });
    await owner.run(`await open(); await cache.set('a', 1).flush()`);
    await expect(openCache(directory)).rejects.toThrow(/in use|Could not tell/);
    await owner.kill();
    return { directory, mark: fs.readdirSync(directory).find((name) => name.endsWith('.mark')) };
  }

  test('sockets is free after a kill', async () => {
    const { directory, mark } = await leaveMark();
    expect((await openCache(directory)).get('a')).toBe(1);
    expect(fs.readdirSync(directory)).not.toContain(mark);
  });

  test.runIf(hasContainers)("sockets keeps a container's mark until the next boot", async () => {
    const { directory, mark } = await leaveMark(CONTAINER);
    await expect(openCache(directory)).rejects.toThrow(/another container.*delete it/);
    const fromEarlierBoot = mark.replace(/\w+\.mark$/, '12345678.mark');
    fs.renameSync(join(directory, mark), join(directory, fromEarlierBoot));
    expect((await openCache(directory)).get('a')).toBe(1);
  });
});
