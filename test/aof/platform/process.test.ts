import { readdirSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { Cache } from '../../../src/index.ts';
import { cacheError, durableCache, FLUSH_MODES, openCache } from '../../support/cache.ts';
import { temporaryDirectory } from '../../support/directory.ts';
import { startScript } from '../../support/process.ts';

/** Runs `body` in another process, with `cache` open in a new directory. */
function startOwner(body, options = {}) {
  const directory = temporaryDirectory();
  const source = `
    import { Cache } from 'aof-cache';
    const cache = await Cache.open(process.argv[1], ${JSON.stringify(options)});
    ${body}`;
  return { directory, ...startScript(source, [directory]) };
}

const contents = async (directory) => Object.fromEntries(await openCache(directory));

describe('without close', () => {
  test.each([
    ['a script that ends exits at once and', '', 0],
    ['process.exit()', 'process.exit(3)', 3],
    ['an uncaught exception', 'throw new Error("crash")', 1],
  ])('%s loses nothing', async (_, ending, code) => {
    const options = { flushInterval: '1h', compaction: { interval: '1h' } };
    const owner = startOwner(`cache.set('a', 1); ${ending}`, options);
    expect((await owner.exited).code).toBe(code);
    expect(readdirSync(owner.directory)).toEqual(['cache.aof']);
    expect(await contents(owner.directory)).toEqual({ a: 1 });
  });

  test("a write in the program's own exit listener is saved", async () => {
    const owner = startOwner(`process.on('exit', () => cache.set('last', 1))`);
    await owner.exited;
    expect(await contents(owner.directory)).toEqual({ last: 1 });
  });

  test('an exit during a compaction leaves the log and nothing else', async () => {
    const owner = startOwner(`cache.set('a', 1).compact(); cache.set('b', 2); process.exit()`);
    await owner.exited;
    expect(readdirSync(owner.directory)).toEqual(['cache.aof']);
    expect(await contents(owner.directory)).toEqual({ a: 1, b: 2 });
  });

  test('no signal handler is installed', async () => {
    const owner = startOwner(
      `console.log(process.eventNames().filter((name) => /^SIG/.test(String(name))))`,
    );
    expect(await owner.nextLine()).toBe('[]');
  });
});

test.each(FLUSH_MODES)('SIGKILL loses no write that %s promised', async (flush) => {
  const endOfTurn = flush === 'interval' ? 'await new Promise(setImmediate);' : '';
  const body = `cache.set('a', 1).set('b', 2).delete('a'); ${endOfTurn} process.kill(process.pid, 'SIGKILL')`;
  const owner = startOwner(body, { flush });
  expect((await owner.exited).signal).toBe('SIGKILL');
  expect(await contents(owner.directory)).toEqual({ b: 2 });
});

test('a clear during a compaction stays cleared after a kill', async () => {
  const owner = startOwner(`
    for (let i = 0; i < 50000; i++) cache.set(i, 'x'.repeat(100));
    const compacting = cache.compact();
    await new Promise(setImmediate);
    cache.clear();
    await compacting;
    process.kill(process.pid, 'SIGKILL');`);
  expect((await owner.exited).signal).toBe('SIGKILL');
  expect(await contents(owner.directory)).toEqual({});
});

test('a second open in the same process is refused until the first closes', async () => {
  const { cache, directory } = await durableCache();
  await expect(Cache.open(directory)).rejects.toEqual(cacheError('ERR_CACHE_LOCKED', directory));
  await cache.set('a', 1).close();
  expect(await contents(directory)).toEqual({ a: 1 });
});

test("an open is refused while another process owns the directory, and works once it's killed", async () => {
  const owner = startOwner(
    `await cache.set('a', 1).flush(); console.log('open'); process.stdin.resume()`,
  );
  await owner.nextLine();
  await expect(Cache.open(owner.directory)).rejects.toEqual(cacheError('ERR_CACHE_LOCKED'));
  await owner.kill();
  expect(await contents(owner.directory)).toEqual({ a: 1 });
});
