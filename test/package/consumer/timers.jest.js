// Jest's fake timers replace process.nextTick too.

/* global jest */

const { mkdtempSync } = require('node:fs');
const { join } = require('node:path');
const { describe, expect, test } = require('@jest/globals');

const newDirectory = () => mkdtempSync(join(__dirname, 'data-'));

describe.each(['before', 'after'])('with timers faked %s the import', (when) => {
  function load(specifier) {
    jest.resetModules();
    if (when === 'before') jest.useFakeTimers();
    else jest.useRealTimers();
    const loaded = require(specifier);
    jest.useFakeTimers();
    return loaded;
  }

  test('disk work ends, and entries expire by the fake clock', async () => {
    const { Cache } = load('aof-cache');
    const directory = newDirectory();
    const cache = await Cache.open(directory);
    await expect(Cache.open(directory)).rejects.toThrow('in use');
    await cache.set('a', 1).set('b', 2, { ttl: '1m' }).flush();
    await cache.compact();
    jest.advanceTimersByTime(60_000);
    await cache.close();
    const reopened = await Cache.open(directory);
    expect(reopened.list()).toEqual([['a', 1]]);
    await reopened.close();
  });

  test('two shared openers reach each other', async () => {
    const { openShared } = load('aof-cache/multiprocess');
    const directory = newDirectory();
    const [first, second] = [await openShared(directory), await openShared(directory)];
    await second.set('a', 1);
    expect(await first.get('a')).toBe(1);
    await second.close();
    await first.close();
  });

  test('a failure that nobody listens for is no exception, but a warning', () => {
    const { Cache } = load('aof-cache');
    const cache = new Cache().on('set', () => {
      throw new Error(`unheard ${when}`);
    });
    expect(cache.set('a', 1).get('a')).toBe(1);
  });
});
