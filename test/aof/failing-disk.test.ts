import { execFileSync } from 'node:child_process';
import fs, {
  chmodSync,
  existsSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { setImmediate, setTimeout } from 'node:timers/promises';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { PARTS } from '../../src/cache/engine/store.ts';
import { Cache } from '../../src/index.ts';
import { buildDirectory } from '../support/built.ts';
import { cacheError, durableCache, FLUSH_MODES, openCache, record } from '../support/cache.ts';
import { temporaryDirectory } from '../support/directory.ts';
import { eventually } from '../support/eventually.ts';
import { faultyDisk, systemError } from '../support/faulty-disk.ts';
import { checkInvariants } from '../support/invariants.ts';
import { bytesIn, copyOf, flipBit } from '../support/log-bytes.ts';
import { logClock } from '../support/log-clock.ts';
import { startScript } from '../support/process.ts';
import { volume } from '../support/volume.ts';

const ioError = (text = '') => cacheError('ERR_CACHE_IO', text);
const contents = (cache) => Object.fromEntries(cache);
const logs = (directory) => readdirSync(directory).filter((name) => name.startsWith('cache.aof'));

/** A cache on a faulty disk that holds a: 1, synced. Its time moves only by `pass`. */
async function onFaultyDisk(options = {}) {
  const disk = faultyDisk();
  const clock = logClock(disk.options);
  const made = await durableCache({ ...options, ...clock.options, onDamage: 'throw' });
  await made.cache.set('a', 1).flush();
  const afterKill = async () =>
    contents(await openCache(copyOf(made.directory), { onDamage: 'throw' }));
  const { pass } = clock;
  const inTime = (check) => eventually(() => (pass(100), check()));
  return { ...made, disk, pass, inTime, afterKill, errors: record(made.cache, 'error') };
}

describe('writes', () => {
  test('that are short are finished, and so are short reads', async () => {
    const { cache, disk, reopen } = await onFaultyDisk();
    const short = (proceed, bytes, offset, length, position) =>
      proceed(bytes, offset, Math.min(length, 7), position);
    Object.assign(disk.faults, { write: short, read: short });
    await cache.set('b', 'x'.repeat(100)).compact();
    expect(contents(await reopen())).toEqual({ a: 1, b: 'x'.repeat(100) });
  });

  test.each(['always', 'os'])('that half succeed store nothing (%s)', async (flush) => {
    const { cache, disk, afterKill } = await onFaultyDisk({ flush });
    disk.fillAfter(30);
    expect(() => cache.set('a', 'x'.repeat(100))).toThrow(ioError('ENOSPC'));
    expect(() => cache.set('b', 2)).toThrow(ioError('ENOSPC'));
    expect([contents(cache), await afterKill()]).toEqual([{ a: 1 }, { a: 1 }]);
    checkInvariants(cache);
    disk.repair();
    cache.set('c', 3);
    expect(await afterKill()).toEqual({ a: 1, c: 3 });
  });

  test('that fail in the background are reported once, and kept until they succeed', async () => {
    const { cache, disk, errors, inTime, afterKill } = await onFaultyDisk();
    disk.fillAfter(10);
    cache.set('b', 2);
    await setImmediate();
    expect(() => cache.set('c', 3)).toThrow(ioError('ENOSPC'));
    await expect(cache.flush()).rejects.toEqual(ioError('ENOSPC'));
    expect(contents(cache)).toEqual({ a: 1, b: 2 });
    disk.repair();
    await inTime(async () => expect(await afterKill()).toEqual({ a: 1, b: 2 }));
    expect(errors).toEqual([ioError('ENOSPC')]);
  });

  test.each(FLUSH_MODES)('that remove take effect, and are logged later (%s)', async (flush) => {
    const { cache, disk, errors, inTime, afterKill } = await onFaultyDisk({ flush });
    disk.fail('write', 'EIO');
    expect([cache.delete('a'), cache.size]).toEqual([true, 0]);
    await setImmediate();
    expect(errors).toEqual([ioError('EIO')]);
    disk.repair();
    await inTime(async () => expect(await afterKill()).toEqual({}));
  });

  test('that keep failing do not make the buffer grow', async () => {
    const { cache, disk } = await onFaultyDisk({ persistReads: true });
    disk.fail('write', 'EIO');
    for (let i = 0; i < volume(1500, 20_000); i++) {
      cache.get('a');
      try {
        cache.set(i, 'x'.repeat(1000));
      } catch (error) {
        if (error.code !== 'ERR_CACHE_IO') throw error;
      }
    }
    expect(cache.stats().logBytes).toBeLessThan(200_000);
  });

  test('that cannot be saved make close reject, and still free the directory', async () => {
    const { cache, disk, directory } = await onFaultyDisk();
    disk.fail('write', 'EIO');
    await expect(cache.set('b', 2).close()).rejects.toEqual(ioError('EIO'));
    expect(contents(await openCache(directory))).toEqual({ a: 1 });
  });
});

/** Counts how often `text` is written. The kernel would not write it again after a failed sync. */
function countWrites(text) {
  const { writeSync } = fs;
  const writes = { count: 0 };
  const spy = vi
    .spyOn(fs, 'writeSync')
    .mockImplementation((descriptor, bytes, offset, length, ...rest) => {
      if (Buffer.isBuffer(bytes) && bytes.subarray(offset, offset + length).includes(text))
        writes.count++;
      return writeSync(descriptor, bytes, offset, length, ...rest);
    });
  onTestFinished(() => spy.mockRestore());
  return writes;
}

describe('a failed sync', () => {
  test('rejects flush, and what it covered is written again before it is trusted', async () => {
    const { cache, disk, afterKill } = await onFaultyDisk();
    const writes = countWrites('doubted');
    disk.fail('syncAsync', 'EIO', 1);
    await expect(cache.set('b', 'doubted').flush()).rejects.toEqual(ioError('EIO'));
    expect(() => cache.set('c', 3)).toThrow(ioError('EIO'));
    await cache.flush();
    expect(writes.count).toBe(2);
    await cache.set('d', 4).flush();
    expect(await afterKill()).toEqual({ a: 1, b: 'doubted', d: 4 });
  });

  test("stores nothing under 'always', and heals for a caller who never yields", async () => {
    const { cache, disk, afterKill } = await onFaultyDisk({ flush: 'always' });
    disk.fail('sync', 'EIO', 1);
    expect(() => cache.set('a', 2)).toThrow(ioError('EIO'));
    for (let attempt = 0; attempt < 100 && !cache.has('b'); attempt++) {
      try {
        cache.set('b', 2);
      } catch (error) {
        expect(error).toEqual(ioError('EIO'));
      }
    }
    expect(await afterKill()).toEqual({ a: 1, b: 2 });
  });

  test('that lost pages makes the flush reject that finds them missing', async () => {
    const { cache, disk, logPath, errors } = await onFaultyDisk();
    disk.fail('syncAsync', 'EIO', 1);
    await expect(cache.set('b', 'target').flush()).rejects.toEqual(ioError('EIO'));
    flipBit(logPath, 'target');
    await expect(cache.flush()).rejects.toEqual(ioError('dropped'));
    await cache.flush();
    expect([contents(cache), errors]).toEqual([{ a: 1 }, [cacheError('ERR_CACHE_DAMAGED')]]);
  });

  test('during close is healed before the directory is given up', async () => {
    const { cache, disk, pass, reopen } = await onFaultyDisk({ flushInterval: '1ms' });
    const writes = countWrites('doubted');
    disk.faults.syncAsync = async () => {
      disk.repair();
      await setImmediate();
      pass(20);
      await setImmediate();
      throw systemError('EIO');
    };
    await cache.set('b', 'doubted').close();
    expect(writes.count).toBe(2);
    expect(contents(await reopen())).toEqual({ a: 1, b: 'doubted' });
  });

  test('that outlasts close leaves the file alone afterwards', async () => {
    const { cache, disk, pass } = await onFaultyDisk({ flushInterval: '1ms' });
    disk.faults.syncAsync = async () => {
      await setImmediate();
      pass(10);
      await setImmediate();
      throw systemError('EIO');
    };
    await expect(cache.set('b', 2).close()).rejects.toEqual(ioError('EIO'));
    const touched = (disk.faults.open = disk.faults.write = disk.faults.isAt = vi.fn());
    pass(60_000);
    await setTimeout(100);
    expect(touched).not.toHaveBeenCalled();
  });

  test('in the background is reported, and heals by itself', async () => {
    const { cache, disk, errors, inTime } = await onFaultyDisk({ flushInterval: '5ms' });
    disk.fail('syncAsync', 'EIO', 3);
    cache.set('b', 2);
    await inTime(() => expect(errors).toHaveLength(1));
    await inTime(() => expect(cache[PARTS].log.health.state).toBe('sound'));
    expect(errors).toEqual([ioError('EIO')]);
    expect(cache.set('c', 3).size).toBe(3);
  });
});

test('a sync that hangs stops neither reads nor writes, and buffers nothing', async () => {
  const { cache, disk, directory } = await onFaultyDisk();
  let finish;
  const hang = new Promise((resolve) => (finish = resolve));
  disk.faults.syncAsync = (proceed) => hang.then(() => proceed());
  disk.fail('sync', 'a blocking sync');
  const flushed = cache.set('b', 2).flush();
  for (let i = 0; i < 200; i++) {
    expect(cache.set(i % 10, Buffer.alloc(50_000)).get('a')).toBe(1);
    await setImmediate();
  }
  expect(cache[PARTS].log.buffer.length).toBe(0);
  expect(bytesIn(directory)).toBeGreaterThan(200 * 50_000);
  finish();
  await flushed;
  await eventually(() => expect(cache.stats().compactions).toBeGreaterThan(0));
});

test('a failed read is a reported miss, and costs no entry', async () => {
  const { cache, disk, errors } = await onFaultyDisk({ maxResidentBytes: 0 });
  disk.fail('read', 'EIO', 1);
  expect([cache.get('a'), cache.get('a')]).toEqual([undefined, 1]);
  expect(errors).toEqual([ioError('EIO')]);
});

test('a failed read during open is an error, not damage', async () => {
  const { cache, disk, reopen } = await onFaultyDisk();
  await cache.close();
  disk.fail('read', 'EIO');
  await expect(reopen()).rejects.toEqual(ioError('EIO'));
  disk.repair();
  expect(contents(await reopen())).toEqual({ a: 1 });
});

test('a bad sector costs the entries in it, and blocks no compaction', async () => {
  const { cache, disk, errors } = await onFaultyDisk();
  for (let i = 0; i < 1000; i++) cache.set(i, 'x'.repeat(100));
  await cache.flush();
  disk.faults.read = (proceed, _into, _offset, length, position) => {
    if (position < 5 * 4096 && position + length > 4 * 4096) throw systemError('EIO');
    return proceed();
  };
  await cache.compact();
  expect(errors).toEqual([cacheError('ERR_CACHE_DAMAGED')]);
  expect(cache.size).toBeGreaterThan(900);
  expect(cache.size).toBeLessThan(1001);
});

describe('a compaction', () => {
  test.each([
    ['write', 'ENOSPC'],
    ['read', 'EIO'],
    ['syncAsync', 'EIO'],
    ['rename', 'EIO'],
  ])(
    'whose %s fails leaves the log working, and the next leaves no other file',
    async (method, code) => {
      const { cache, disk, directory, reopen } = await onFaultyDisk();
      disk.fail(method, code);
      await expect(cache.compact()).rejects.toEqual(ioError(code));
      disk.repair();
      // After a failed sync, writes are refused until one succeeds.
      if (method === 'syncAsync') await cache.flush();
      cache.set('b', 2);
      const reopened = await reopen();
      expect(contents(reopened)).toEqual({ a: 1, b: 2 });
      await reopened.compact();
      expect(logs(directory)).toEqual(['cache.aof']);
    },
  );

  test('retries a rename that fails twice with EPERM', async () => {
    const { cache, disk } = await onFaultyDisk();
    disk.fail('rename', 'EPERM', 2);
    await cache.compact();
    expect(cache.stats().compactions).toBe(1);
  });

  test('works where an open file cannot be replaced, even if it is cut off halfway', async () => {
    const { cache, disk, directory, logPath, reopen } = await onFaultyDisk();
    disk.faults.rename = (proceed, _from, to) => {
      if (existsSync(to)) throw systemError('EPERM');
      proceed();
    };
    await cache.set('b', 2).compact();
    expect(logs(directory)).toEqual(['cache.aof']);
    await cache.close();
    renameSync(logPath, `${logPath}.old-1`);
    expect(contents(await reopen({ readOnly: true }))).toEqual({ a: 1, b: 2 });
    expect([contents(await reopen()), logs(directory)]).toEqual([{ a: 1, b: 2 }, ['cache.aof']]);
  });

  test('that nobody asked for is reported, and backs off', async () => {
    const { cache, disk, errors, pass } = await onFaultyDisk({ compaction: { minBytes: 0 } });
    disk.fail('open', 'EMFILE');
    for (let i = 0; i < 1000; i++) {
      cache.set('a', i);
      pass(1);
    }
    expect(errors[0]).toEqual(ioError('EMFILE'));
    expect(errors.length).toBeLessThan(10);
  });
});

describe('the directory', () => {
  test.each(FLUSH_MODES)('is missed by the next sync once deleted (%s)', async (flush) => {
    const { cache, directory } = await onFaultyDisk({ flush });
    rmSync(directory, { recursive: true });
    const successor = await openCache(directory);
    await successor.set('theirs', 1).flush();
    await expect(async () => cache.set('b', 2).flush()).rejects.toEqual(ioError('deleted'));
    await expect(cache.compact()).rejects.toEqual(ioError('deleted'));
    expect(() => cache.set('c', 3)).toThrow(ioError('deleted'));
    expect(cache.get('a')).toBe(1);
    expect(contents(await openCache(directory, { readOnly: true }))).toEqual({ theirs: 1 });
  });

  test('gets a clear error if a file is in its place', async () => {
    const path = join(temporaryDirectory(), 'file');
    writeFileSync(path, 'text');
    await expect(Cache.open(path)).rejects.toEqual(ioError('is not a directory'));
    expect(readFileSync(path, 'utf8')).toBe('text');
  });

  test('gets a clear error without permission to write', async () => {
    const directory = temporaryDirectory();
    chmodSync(directory, 0o555);
    const source = `
      import { Cache } from 'aof-cache';
      if (process.getuid() === 0) process.setuid(65534);
      await Cache.open(process.argv[1]).catch((error) => console.log(error.code, error.message));`;
    expect(await startScript(source, [directory]).nextLine()).toMatch(/^ERR_CACHE_IO .*EACCES/);
  });
});

test.each(FLUSH_MODES)('a real file size limit loses no accepted write (%s)', async (flush) => {
  const directory = temporaryDirectory();
  const source = `
    import { Cache } from 'aof-cache';
    const cache = await Cache.open(process.argv[1], { flush: '${flush}' });
    let stored = 0;
    cache.on('error', () => {});
    try {
      for (; ; stored++) await cache.set(stored, 'x'.repeat(1000)).flush();
    } catch (error) {
      console.log(JSON.stringify({ stored, code: error.code, cause: error.cause.code }));
    }
    await cache.close().catch(() => {});`;
  const node = [process.execPath, '--input-type=module', '-e', source, directory];
  const output = execFileSync('sh', ['-c', 'ulimit -f 200 && exec "$@"', 'sh', ...node], {
    cwd: buildDirectory(),
  });
  const { stored, ...error } = JSON.parse(output.toString());
  expect(error).toEqual({ code: 'ERR_CACHE_IO', cause: 'EFBIG' });
  expect(stored).toBeGreaterThan(50);
  const cache = await openCache(directory, { onDamage: 'throw' });
  expect([...cache.values()]).toEqual(Array(stored).fill('x'.repeat(1000)));
});
