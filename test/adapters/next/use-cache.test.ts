import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate as turn } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Cache } from '../../../src/index.ts';
import { createSite, result } from './site.ts';

/** A stream, and the controller that feeds it. */
function openStream() {
  let controller;
  const stream = new ReadableStream({ start: (given) => void (controller = given) });
  return { stream, controller };
}

test('a result comes back after a restart, in a new stream each time', async () => {
  const site = createSite();
  const first = site.start();
  const entry = result('é\0', { tags: ['t'] });
  await first.uses.set('key', Promise.resolve(entry));
  await first.close();
  const server = site.start();
  expect(await server.uses.get('key', [])).toEqual({ ...entry, value: expect.any(ReadableStream) });
  const { value: chunk } = await (await server.uses.get('key', [])).value.getReader().read();
  chunk.fill(0);
  expect([await server.text('key'), await server.text('other')]).toEqual(['é\0', undefined]);
});

test('a get waits for a pending set, to the end of its stream', async () => {
  const server = createSite().start();
  const { stream, controller } = openStream();
  void server.uses.set('key', turn(result(stream)));
  const text = server.text('key');
  expect(await server.text('other')).toBeUndefined();
  for (const chunk of ['a', 'b']) controller.enqueue(Buffer.from(await turn(chunk)));
  controller.close();
  expect(await text).toBe('ab');
});

test('a stream or a render that fails is not stored, and is no error of the cache', async () => {
  const store = new Cache();
  const onError = vi.fn();
  store.on('error', onError);
  const server = createSite().start({ store });
  await server.uses.set('kept', Promise.resolve(result('whole')));
  for (const key of ['kept', 'new']) {
    const { stream, controller } = openStream();
    const sets = [
      server.uses.set(key, Promise.resolve(result(stream))),
      server.uses.set(key, Promise.reject(new Error('render'))),
    ];
    const text = server.text(key);
    controller.enqueue(Buffer.from('half'));
    await turn();
    controller.error(new Error('stream'));
    await Promise.all(sets);
    expect(await text).toBe(key === 'kept' ? 'whole' : undefined);
  }
  expect(onError).not.toHaveBeenCalled();
});

test('a result lives until its expire, and its key is stored only as a hash', async () => {
  const store = new Cache();
  const { uses } = createSite().start({ store });
  for (const expire of [0, 3600, 0xfffffffe])
    await uses.set(`secret ${expire}`, Promise.resolve(result('a', { expire })));
  const keys = [...store.keys({ prefix: 'next:use:' })];
  const hours = keys.map((key) => Math.round(store.remainingTtl(key) / 3_600_000));
  expect(hours.sort()).toEqual([1, Infinity]);
  expect(keys.join()).not.toContain('secret');
});

test('a build whose id is used again starts without the results of the last', async () => {
  const site = createSite();
  site.build({ id: 'fixed', time: 1_000_000 });
  await site.start().uses.set('key', Promise.resolve(result('old')));
  expect(await site.start().text('key')).toBe('old');
  site.build({ id: 'fixed', time: 2_000_000 });
  expect(await site.start().text('key')).toBeUndefined();
});

test('what is made before a build has its id stays with that process', async () => {
  const site = createSite();
  rmSync(join(site.distDir, 'BUILD_ID'));
  const worker = site.start();
  await worker.uses.set('key', Promise.resolve(result('early')));
  expect(await worker.text('key')).toBe('early');
  site.build();
  await worker.uses.set('later', Promise.resolve(result('later')));
  const server = site.start();
  expect([await server.text('key'), await server.text('later')]).toEqual([undefined, 'later']);
});

test("a revalidation counts although Next's clock has missed a suspension", async () => {
  const server = createSite().start();
  const now = Date.now.bind(Date);
  const spy = vi.spyOn(Date, 'now').mockImplementation(() => now() + 600_000);
  onTestFinished(() => spy.mockRestore());
  await server.uses.set('old', Promise.resolve(result('old', { tags: ['x'] })));
  await server.uses.updateTags(['x']);
  const entry = result('new', { tags: ['x'] });
  await server.uses.set('new', Promise.resolve(entry));
  expect([await server.text('old'), await server.text('new')]).toEqual([undefined, 'new']);
  expect(await server.uses.getExpiration(['x'])).toBeLessThan(entry.timestamp);
});
