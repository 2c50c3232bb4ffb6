import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { readFileSync } from 'node:fs';
import { relative } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Cache } from '../../src/index.ts';
import { cacheError, captureWarnings, durableCache, openCache, record } from '../support/cache.ts';
import { temporaryDirectory } from '../support/directory.ts';
import { faultyDisk } from '../support/faulty-disk.ts';
import { directoryWith, flipBit } from '../support/log-bytes.ts';

/** Collects what a channel publishes of one cache, until the test ends. */
function listen(name, directory, onMessage = () => {}) {
  const messages = [];
  const listener = (message) => {
    if (message.directory === directory) onMessage(messages.push(message));
  };
  subscribe(`aof-cache:${name}`, listener);
  onTestFinished(() => void unsubscribe(`aof-cache:${name}`, listener));
  return messages;
}

const span = (directory, error) => ({
  directory,
  durationMs: expect.toSatisfy((ms) => ms > 0),
  error,
});

describe.each([{ shared: false }, { shared: true }])('with shared: $shared', (options) => {
  test('a load is published as it ends, however it ends, and a hit is not', async () => {
    const { cache, directory } = await durableCache(options);
    const loads = listen('load', directory);
    const down = new Error('down');
    await cache.fetch('a', () => 1);
    await cache.fetch('a', () => 2);
    await cache.fetch('b', () => Promise.reject(down)).catch(() => {});
    await cache.fetch('c', () => new Promise(() => {}), { timeout: 5 }).catch(() => {});
    const errors = [undefined, down, cacheError('ERR_CACHE_TIMEOUT')];
    expect(loads).toEqual(errors.map((error) => span(directory, error)));
  });

  test('syncs are published, blocking or not, and a flush with nothing to sync is not', async () => {
    const disk = faultyDisk();
    const { cache, directory, reopen } = await durableCache({ ...options, ...disk.options });
    const syncs = listen('sync', directory);
    await cache.set('a', 1).flush();
    await cache.flush();
    expect(syncs).toEqual([span(directory)]);
    const strict = await reopen({ flush: 'always' });
    syncs.length = 0;
    strict.on('error', () => {}).set('b', 2);
    disk.fail('sync', 'EIO', 1);
    expect(() => strict.set('c', 3)).toThrow('EIO');
    expect(syncs).toEqual([span(directory), span(directory, cacheError('ERR_CACHE_IO', 'EIO'))]);
  });

  test('a compaction is published once, whether it fails or not', async () => {
    const disk = faultyDisk();
    const { cache, directory } = await durableCache({ ...options, ...disk.options });
    const compactions = listen('compaction', directory);
    await cache.set('a', 1).flush();
    disk.fail('rename', 'EIO', 1);
    await expect(cache.compact()).rejects.toEqual(cacheError('ERR_CACHE_IO'));
    await cache.compact();
    const failure = cacheError('ERR_CACHE_IO', 'EIO');
    expect(compactions).toEqual([span(directory, failure), span(directory)]);
  });

  test('a subscriber may change the cache, even on hearing of the sync of a write', async () => {
    const { cache, directory, reopen } = await durableCache({ ...options, flush: 'always' });
    listen('sync', directory, (count) => count === 1 && cache.set('seen', cache.get('a')));
    cache.set('a', 1);
    expect(Object.fromEntries(await reopen())).toEqual({ a: 1, seen: 1 });
  });
});

test('a background failure is published, with a listener or without', async () => {
  const warnings = captureWarnings();
  const directory = temporaryDirectory();
  const cache = await openCache(relative('.', directory));
  const published = listen('error', directory);
  const error = new Error('a listener has thrown');
  cache.on('set', () => {
    throw error;
  });
  const heard = record(cache.set('a', 1), 'error');
  cache.set('a', 2);
  expect([warnings, heard]).toEqual([[error], [error]]);
  expect(published).toEqual([1, 2].map(() => ({ directory, error })));
});

test('damage that opening finds is published', async () => {
  captureWarnings();
  const { cache, logPath } = await durableCache({ flush: 'always' });
  await cache.set('a', 'broken').set('b', 'whole').close();
  flipBit(logPath, 'broken');
  const directory = directoryWith(readFileSync(logPath));
  const published = listen('error', directory);
  await openCache(directory);
  expect(published).toEqual([{ directory, error: cacheError('ERR_CACHE_DAMAGED') }]);
});

test('a cache without files has no directory', async () => {
  const loads = listen('load', undefined);
  await new Cache().fetch('a', () => 1);
  expect(loads).toEqual([span(undefined)]);
});
