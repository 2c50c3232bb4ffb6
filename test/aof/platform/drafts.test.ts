import fs from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { durableCache, record } from '../../support/cache.ts';
import { faultyDisk, systemError } from '../../support/faulty-disk.ts';
import { openers } from '../../support/sharing.ts';

test('a draft that keeps its name once deleted, as on Windows, is not in the way of the next', async () => {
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
  disk.fail('syncAsync', 'EIO', 1);
  await expect(cache.compact()).rejects.toThrow('EIO');
  await cache.compact();
  expect([pending.size, errors, cache.get('a')]).toEqual([1, [], 1]);
  await cache.close();
  expect(fs.readdirSync(directory)).toEqual(['cache.aof']);
});

test('a draft is not left behind when descriptors run out as it is opened', async () => {
  const [cache, directory] = openers({});
  const { openSync } = fs;
  const open = vi.spyOn(fs, 'openSync').mockImplementation((path, ...rest) => {
    if (String(path).endsWith('.tmp') && fs.existsSync(path)) throw systemError('EMFILE');
    return openSync(path, ...rest);
  });
  onTestFinished(() => open.mockRestore());
  await expect(cache.set('a', 1).compact()).rejects.toThrow('EMFILE');
  await cache.close();
  expect(fs.readdirSync(directory)).toEqual(['cache.aof']);
});

test('a rewrite that fails to start over closes its draft once', async () => {
  const disk = faultyDisk();
  const { cache, reopen } = await durableCache({ ...disk.options, flush: 'os' });
  const close = vi.fn((proceed) => proceed());
  let compacting;
  const goOn = await new Promise((resolve) => {
    disk.faults.syncAsync = (proceed) => proceed().then(() => new Promise(resolve));
    compacting = cache.set('a', 1).compact();
  });
  onTestFinished(() => goOn());
  disk.fail('open', 'ENOSPC');
  disk.faults.close = close;
  // A caller who never yields cannot wait for the sync.
  for (let i = 0; i < 100; i++) cache.set('b', 'x'.repeat(2000));
  await expect(compacting).rejects.toThrow('ENOSPC');
  expect(close).toHaveBeenCalledTimes(1);
  disk.repair();
  goOn();
  expect((await reopen()).size).toBe(2);
});
