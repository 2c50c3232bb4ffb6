import fs from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { record } from '../../support/cache.ts';
import { faultyDisk, systemError } from '../../support/faulty-disk.ts';
import { openers } from '../../support/sharing.ts';

test('a segment that keeps its name once deleted, as on Windows, is not in the way of the next', async () => {
  const disk = faultyDisk();
  const pending = new Set();
  disk.faults.remove = (proceed, path) => {
    if (fs.existsSync(path)) pending.add(path);
    proceed();
  };
  disk.faults.open = (proceed, path) => {
    if (pending.has(path)) throw systemError('EEXIST');
    return proceed();
  };
  const [cache, directory] = openers(disk.options);
  const errors = record(cache.set('a', 1), 'error');
  disk.fail('write', 'EIO', 1);
  await expect(cache.compact()).rejects.toThrow('EIO');
  await cache.compact();
  expect([pending.size, errors, cache.get('a')]).toEqual([1, [], 1]);
  await cache.close();
  expect(fs.readdirSync(directory)).toEqual(['cache.aof']);
});

test('a segment is not left behind when descriptors run out as it is opened', async () => {
  const [cache, directory] = openers({});
  const { openSync } = fs;
  const open = vi.spyOn(fs, 'openSync').mockImplementation((path, ...rest) => {
    if (/\.\d+$/.test(String(path)) && fs.existsSync(path)) throw systemError('EMFILE');
    return openSync(path, ...rest);
  });
  onTestFinished(() => open.mockRestore());
  await expect(cache.set('a', 1).compact()).rejects.toThrow('EMFILE');
  await cache.close();
  expect(fs.readdirSync(directory)).toEqual(['cache.aof']);
});
