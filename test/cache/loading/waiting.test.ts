import { getEventListeners } from 'node:events';
import { expect, test, vi } from 'vitest';
import { startNode } from '../../support/process.ts';
import { loadingCache, outcome } from './source.ts';

test('callers who share a signal put one listener on it, until the last has gone', async () => {
  const { cache, load, answer } = loadingCache();
  const controller = new AbortController();
  const { signal } = controller;
  const keys = Array.from({ length: 100 }, (_, i) => i % 50);
  const callers = Promise.all(keys.map((key) => outcome(cache.fetch(key, load, { signal }))));
  await answer('v');
  expect(getEventListeners(signal, 'abort')).toHaveLength(1);
  controller.abort('no');
  expect(await callers).toEqual(keys.map((key) => (key === 49 ? 'v' : 'no')));
  expect(getEventListeners(signal, 'abort')).toEqual([]);
});

test('a caller who leaves a poll leaves no timer', async () => {
  const { cache, load } = loadingCache();
  const controller = new AbortController();
  cache.poll('k', load, { every: 1 });
  const caller = outcome(cache.fetch('k', load, { signal: controller.signal, timeout: '1h' }));
  controller.abort('no');
  expect([await caller, vi.getTimerCount()]).toEqual(['no', 0]);
});

test('a long load does not hold the callers who have left it', async () => {
  const source = `
    import { Cache } from 'aof-cache';
    const cache = new Cache();
    let finish;
    const patient = cache.fetch('k', () => new Promise((resolve) => (finish = resolve)));
    async function comeAndGo() {
      const controller = new AbortController();
      const caller = cache.fetch('k', () => 'other', { signal: controller.signal, timeout: '1h' });
      controller.abort({});
      return new WeakRef(await caller.catch((reason) => reason));
    }
    const reasons = await Promise.all(Array.from({ length: 100 }, comeAndGo));
    await new Promise(setImmediate);
    gc();
    finish('v');
    console.log(reasons.filter((each) => each.deref()).length, await patient);`;
  const env = { ...process.env, NO_COLOR: '1', FORCE_COLOR: undefined };
  const args = ['--expose-gc', '--input-type=module', '--eval', source];
  expect(await startNode(args, { env }).exited).toMatchObject({ stdout: '0 v\n', stderr: '' });
});
