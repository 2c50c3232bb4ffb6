import fc from 'fast-check';
import { describe, expect, test, vi, onTestFinished } from 'vitest';
import { judge, markAt, merge } from '../../../src/adapters/next/mark.ts';
import { Cache } from '../../../src/index.ts';
import { builtImport } from '../../support/built.ts';
import { eventually } from '../../support/eventually.ts';
import { faultyDisk } from '../../support/faulty-disk.ts';
import { startScript } from '../../support/process.ts';
import { TIERS } from '../tiers.ts';
import { createSite, datum, page, result } from './site.ts';

/** Stores one entry of each kind under `name`, which is also their tag. */
async function fill(server, name) {
  await server.set(`/${name}`, page(name, 'other', name));
  await server.set(name, datum(name), { tags: [name] });
  await server.uses.set(name, Promise.resolve(result(name, { tags: [name] })));
}

/** How many of those three entries `server` serves. */
async function served(server, name) {
  const found = [await server.html(`/${name}`), await server.body(name), await server.text(name)];
  return found.filter((text) => text === name).length;
}

describe.each([
  { name: 'a directory', optionsOf: async () => undefined },
  { name: 'a shared store', optionsOf: async () => ({ store: (await TIERS[1].start()).cache }) },
])('in $name', ({ optionsOf }) => {
  async function startTwo() {
    const site = createSite();
    const options = await optionsOf();
    return [site.start(options), site.start(options)];
  }

  test('each way to revalidate reaches every kind of entry, and spares other tags', async () => {
    const [one, other] = await startTwo();
    await fill(one, 'spared');
    for (const revalidate of [
      () => one.revalidate('x'),
      () => one.revalidate(['x', 'y'], { expire: 0 }),
      () => one.uses.updateTags(['x']),
      () => one.uses.expireTags('y', 'x'),
    ]) {
      await fill(one, 'x');
      expect(await served(other, 'x')).toBe(3);
      await revalidate();
      expect(await served(other, 'x')).toBe(0);
    }
    expect(await served(other, 'spared')).toBe(3);
  });

  test('a soft tag hides an entry only from the requests that have it', async () => {
    const [one, other] = await startTwo();
    await fill(one, 'x');
    expect(await other.uses.getExpiration(['_N_T_/a'])).toBe(0);
    const { timestamp } = await other.uses.get('x');
    await one.revalidate('_N_T_/a');
    expect(await other.body('x', { softTags: ['_N_T_/a'] })).toBeUndefined();
    expect(await other.text('x', ['_N_T_/a'])).toBeUndefined();
    expect(await other.uses.getExpiration('_N_T_/b', '_N_T_/a')).toBeGreaterThan(timestamp - 2);
    expect(await served(other, 'x')).toBe(3);
  });

  test('what was under way does not escape, whether it began with a read or not', async () => {
    const [one, other] = await startTwo();
    const [reader, writer] = [one.request(), one.request()];
    await reader.get('x', { kind: 'FETCH' });
    const pending = result('x', { tags: ['x'] });
    await reader.revalidateTag('x');
    await reader.set('x', datum('x'), { tags: ['x'] });
    await writer.set('/x', page('x', 'x'));
    await one.uses.set('x', Promise.resolve(pending));
    expect(await served(other, 'x')).toBe(0);

    await reader.get('x', { kind: 'FETCH' });
    await reader.set('x', datum('again'), { tags: ['x'] });
    expect(await other.body('x')).toBe('again');
  });

  test.each([
    { found: 'nothing', before: () => {}, body: undefined },
    {
      found: 'stale data',
      async before(server) {
        await server.set('x', datum('old'), { tags: ['x'] });
        await server.revalidate('x', { expire: 600 });
      },
      body: undefined,
    },
    {
      found: 'fresh data, and so began no load',
      before: (server) => server.set('x', datum('old'), { tags: ['x'] }),
      body: 'loaded',
    },
  ])('a write may answer a read before the revalidation that found $found', async (scene) => {
    const [one, other] = await startTwo();
    await scene.before(one);
    const request = one.request();
    await request.get('x', { kind: 'FETCH' });
    await other.revalidate('x');
    await request.get('x', { kind: 'FETCH' });
    await request.set('x', datum('loaded'), { tags: ['x'] });
    expect(await other.body('x')).toBe(scene.body);
  });
});

test('a revalidation is stored before its call returns, and survives a kill', async () => {
  const site = createSite();
  const server = site.start();
  await fill(server, 'x');
  await fill(server, 'y');
  const script = `
    import { createCacheHandler } from ${builtImport('src/adapters/next/index.ts')};
    new (createCacheHandler())({ serverDistDir: process.argv[1] + '/server' }).revalidateTag('x');
    process.kill(process.pid, 'SIGKILL');`;
  expect(await startScript(script, [site.distDir]).exited).toMatchObject({ signal: 'SIGKILL' });
  await server.close();
  const next = site.start();
  expect([await served(next, 'x'), await served(next, 'y')]).toEqual([0, 3]);
});

test('with a profile, entries are stale until its expire, and then gone', async () => {
  const server = createSite().start();
  await fill(server, 'x');
  await server.revalidate('x', { expire: 60 });
  const { value, lastModified } = await server.request().get('x', { kind: 'FETCH' });
  expect(Date.now() - lastModified).toBeGreaterThan(value.revalidate * 1000);
  expect(await server.uses.get('x')).toMatchObject({ revalidate: -1 });
  expect(await server.uses.getExpiration(['x'])).toBe(0);
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 60_000 });
  onTestFinished(() => void vi.useRealTimers());
  expect(await served(server, 'x')).toBe(0);
});

test('data misses in the request that a revalidating action redirects to', async () => {
  const server = createSite().start();
  await fill(server, 'x');
  expect(await server.request({ revalidatedTags: ['x'] }).get('x', { kind: 'FETCH' })).toBeNull();
});

test('merged marks are as strict as each of them', () => {
  const strictness = (marks, begunAt) =>
    ['fresh', 'stale', 'expired'].indexOf(judge(marks, begunAt));
  const time = fc.integer({ min: 1, max: 20 }).map((seconds) => Date.now() - seconds * 1000);
  const durations = fc.option(fc.record({ expire: fc.option(fc.nat(30), { nil: undefined }) }), {
    nil: undefined,
  });
  const marks = fc.array(
    fc.tuple(time, durations).map((args) => markAt(...args)),
    { minLength: 1 },
  );
  fc.assert(
    fc.property(marks, time, (marks, begunAt) => {
      const separately = strictness(marks, begunAt);
      return strictness([marks.reduce(merge)], begunAt) >= separately;
    }),
  );
});

describe('a store that evicts', () => {
  test.each([
    ['the mark', ['next:tag:x']],
    ['the summary', ['next:summary']],
    ['both', ['next:tag:x', 'next:summary']],
  ])('undoes no revalidation by losing %s, and goes on caching', async (_, keys) => {
    const store = new Cache();
    const server = createSite().start({ store });
    await fill(server, 'x');
    await server.revalidate('x');
    expect(store.deleteMany(keys)).toBe(keys.length);
    expect(await served(server, 'x')).toBe(0);
    await eventually(async () => {
      await fill(server, 'x');
      expect(await served(server, 'x')).toBe(3);
    });
  });

  test('does not let a lenient revalidation take the place of a strict one', async () => {
    const store = new Cache();
    const server = createSite().start({ store });
    await fill(server, 'x');
    await server.revalidate('x');
    expect(store.delete('next:tag:x')).toBe(true);
    await server.revalidate('x', { expire: 3600 });
    expect(await served(server, 'x')).toBe(0);
  });
});

test('a revalidation that the disk refuses rejects, and is stored once it can be', async () => {
  const disk = faultyDisk();
  const site = createSite();
  const store = await Cache.open(site.directory, { ...disk.options, shared: true });
  onTestFinished(() => store.close());
  const errors = [];
  store.on('error', (error) => errors.push(error));
  const server = site.start({ store });
  await fill(server, 'x');
  disk.fail('write', 'ENOSPC');
  await expect(server.revalidate('x')).rejects.toThrow('ENOSPC');
  expect(errors).not.toEqual([]);
  expect(await served(server, 'x')).toBe(0);
  disk.repair();
  await eventually(async () => {
    expect(await served(server, 'x')).toBe(0);
    expect(store.has('next:tag:x')).toBe(true);
  });
});
