import { execFileSync } from 'node:child_process';
import { expect, test, vi } from 'vitest';
import { openShared } from '../../src/multiprocess/index.ts';
import { block } from '../../src/runtime/real-time.ts';
import { cacheError } from '../support/cache.ts';
import { temporaryDirectory } from '../support/directory.ts';
import { blockUntil } from '../support/eventually.ts';
import { startScript } from '../support/process.ts';
import { open } from './openers.ts';

const timedOut = cacheError('ERR_CACHE_TIMEOUT');

/** Whether a child has ended, with all its threads, though this process has yet to hear of it. */
const isZombie = (pid) =>
  /^Z[^l]*$/.test(execFileSync('ps', ['-o', 'stat=', '-p', pid], { encoding: 'utf8' }).trim());

/** A cache whose writes wait for another process, until `release` is called. */
async function heldUp(options = {}) {
  const directory = temporaryDirectory();
  const cache = await open(directory, options);
  const holder = startScript(
    `import { readFileSync, writeSync } from 'node:fs';
    import { Cache } from 'aof-cache';
    Cache.openSync(process.argv[1], { shared: true }).update('held', () => {
      writeSync(1, 'holding\\n');
      readFileSync(0);
    });`,
    [directory],
  );
  await holder.nextLine();
  return { cache, directory, holder, release: () => (holder.child.stdin.end(), holder.exited) };
}

test('calls that wait keep their order, and what they were given', async () => {
  const { cache, release } = await heldUp();
  expect(await cache.get('a')).toBe(undefined);
  const [key, value, tags] = [Buffer.from('k1'), Buffer.from('v1'), ['t1']];
  const calls = [cache.set(key, value, { tags }), cache.get(key)];
  [key[1], value[1], tags[0]] = [0x32, 0x32, 't2'];
  calls.push(
    cache.setMany(new Map([[key, value]]).entries(), { tags }),
    cache.fetch(key, () => 'unused'),
    cache.keys({ tag: 't1' }),
    cache.deleteMany([key].values()),
  );
  [key[1], value[1]] = [0x33, 0x33];
  await release();
  const [k1, v1, v2] = ['k1', 'v1', 'v2'].map((text) => Buffer.from(text));
  expect(await Promise.all(calls)).toEqual([undefined, v1, undefined, v2, [k1], 1]);
});

test('close waits for the calls under way, and refuses new ones', async () => {
  const { cache, directory, release } = await heldUp();
  const calls = [cache.increment('n'), cache.increment('n'), cache.flush(), cache.close()];
  await expect(cache.get('n')).rejects.toEqual(cacheError('ERR_CACHE_CLOSED'));
  await release();
  expect(await Promise.all(calls)).toEqual([1, 2, undefined, undefined]);
  expect(await (await open(directory)).get('n')).toBe(2);
});

test('writes in line time out together and store nothing, and later ones work', async () => {
  const { cache, directory, release } = await heldUp({ timeout: 100 });
  const calls = [cache.increment('n'), cache.has('n'), cache.set('n', 5)];
  calls.push(openShared(directory, { timeout: 100 }));
  const outcomes = await Promise.all(calls.map((call) => call.catch((error) => error)));
  expect(outcomes).toEqual([timedOut, false, timedOut, timedOut]);
  expect(outcomes[2]).toBe(outcomes[0]);
  await release();
  expect(await cache.increment('n')).toBe(1);
});

test("an opener's own stall is no timeout", async () => {
  const { cache, holder } = await heldUp({ timeout: 50 });
  const sums = [cache.increment('n'), cache.increment('n')];
  holder.child.kill('SIGKILL');
  blockUntil(() => isZombie(holder.child.pid));
  block(100);
  expect(await Promise.all(sums)).toEqual([1, 2]);
});

test('a fetch that stands in line heeds its signal and its timeout', async () => {
  const { cache, release } = await heldUp();
  const [loader, leaving] = [vi.fn(), new AbortController()];
  const write = cache.set('a', 1);
  const aborted = cache.fetch('b', loader, { signal: leaving.signal });
  leaving.abort();
  await expect(aborted).rejects.toMatchObject({ name: 'AbortError' });
  await expect(cache.fetch('b', loader, { timeout: 5 })).rejects.toEqual(timedOut);
  await Promise.all([release(), write, cache.has('b')]);
  expect(loader).not.toHaveBeenCalled();
});
