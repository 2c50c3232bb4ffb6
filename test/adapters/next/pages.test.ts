import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Cache } from '../../../src/index.ts';
import { captureWarnings } from '../../support/cache.ts';
import { createSite, datum, page, result, TAGS } from './site.ts';

const ID = 'V1StGXR8_Z5jdHi6B-myT';

async function inspect(directory, task) {
  const cache = Cache.openSync(directory, { shared: true });
  try {
    return task(cache);
  } finally {
    await cache.close();
  }
}

test('a page comes back after a restart with its buffers, segments and lifetime', async () => {
  const site = createSite();
  const rscData = Buffer.from([0, 255]);
  const value = {
    ...page('a', 't'),
    rscData,
    segmentData: new Map([['/_tree', rscData]]),
    status: undefined,
  };
  const cacheControl = { revalidate: 60, expire: undefined };
  const first = site.start();
  await first.set('/a', value, { cacheControl });
  await first.set('/gone', null, { cacheControl });
  await first.close();
  const request = site.start().request();
  expect(await request.get('/a')).toStrictEqual({
    value,
    cacheControl,
    lastModified: expect.any(Number),
  });
  expect(await request.get('/gone')).toMatchObject({ value: null });
  expect(await request.get('/other')).toBeNull();
});

test('what Next does to the headers of a page does not reach the cache', async () => {
  const server = createSite().start();
  const value = page('a', 't');
  await server.set('/a', value);
  delete value.headers[TAGS];
  delete (await server.request().get('/a')).value.headers[TAGS];
  expect((await server.request().get('/a')).value).toEqual(page('a', 't'));
});

test('props are stored as their JSON', async () => {
  const server = createSite().start();
  await server.set('/a', { kind: 'PAGES', pageData: { link: new URL('https://example.com') } });
  expect((await server.request().get('/a')).value.pageData).toEqual({
    link: 'https://example.com/',
  });
});

test.each([
  ['a random id', undefined],
  ['the same id', 'fixed'],
])('a build with %s has its own pages, and keeps the data', async (_, id) => {
  const site = createSite();
  site.build({ id, time: 1_000_000 });
  const old = site.start();
  site.build({ id, time: 2_000_000 });
  await old.set('/a', page('old'));
  await old.set('key', datum('data'));
  const next = site.start();
  expect([await next.html('/a'), await next.body('key')]).toEqual([undefined, 'data']);
  await next.set('/a', page('new'));
  expect([await old.html('/a'), await next.html('/a')]).toEqual(['old', 'new']);
});

test('a prerendered page is a hit until it is revalidated, even in a fresh copy', async () => {
  const site = createSite();
  const pages = { '/a': page('a', 'x'), '/b': page('b', 'y') };
  site.build({ id: ID, pages });
  await site.start().revalidate('x');
  site.build({ id: ID, pages, time: Date.now() + 1000 });
  const server = site.start();
  expect([await server.html('/a'), await server.html('/b')]).toEqual([undefined, 'b']);
});

test('a revalidation spares a later build, and not one that was under way', async () => {
  const site = createSite();
  const pages = { '/a': page('a', 'x') };
  const time = Date.now();
  await site.start().revalidate('x');
  site.build({ pages, time });
  expect(await site.start().html('/a')).toBeUndefined();
  site.build({ pages, time: Date.now() });
  expect(await site.start().html('/a')).toBe('a');
});

test.each([
  ['a page', page('new')],
  ['a 404', null],
])('a prerendered page stays away when %s that replaced it is evicted', async (_, value) => {
  const site = createSite();
  site.build({ pages: { '/a': page('built') } });
  const server = site.start({ cache: { maxEntries: 1, policy: 'lru' } });
  await server.set('/a', value);
  expect(await server.request().get('/a')).toMatchObject({ value });
  await server.set('/b', page('b'));
  expect(await server.request().get('/a')).toBeNull();
});

test('only eight builds keep a mark for each page, and older ones serve none of their own', async () => {
  const site = createSite();
  const pages = { '/a': page('built'), '/b': page('built') };
  const builds = Array.from({ length: 9 }, (_, i) => ({
    id: `v${i}`,
    time: (i + 1) * 1000,
    pages,
  }));
  for (const build of builds) {
    site.build(build);
    const server = site.start({ cache: { maxEntries: 1, policy: 'lru' } });
    await server.set('/a', page('new'));
    await server.close();
  }
  const marks = await inspect(join(site.directory, 'tags'), (tags) => [...tags.keys()]);
  expect(marks.filter((key) => key.endsWith(':/a'))).toHaveLength(8);
  site.build(builds[1]);
  const kept = site.start();
  expect([await kept.html('/a'), await kept.html('/b')]).toEqual([undefined, 'built']);
  site.build(builds[0]);
  const retired = site.start();
  expect([await retired.html('/a'), await retired.html('/b')]).toEqual([undefined, undefined]);
});

test('a stale page is a miss in a Next that cannot be told so', async () => {
  const server = createSite().start();
  await server.set('/a', page('a', 'x'));
  await server.revalidate('x', { expire: 3600 });
  expect(await server.html('/a')).toBeUndefined();
});

test('a slow render does not replace one that was begun later', async () => {
  const site = createSite();
  const [slow, quick] = [site.start(), site.start()];
  const request = slow.request();
  await request.get('/a');
  await sleep(3);
  await quick.set('/a', page('later'));
  await request.set('/a', page('earlier'));
  expect((await slow.request().get('/a')).value).toEqual(page('later'));
});

test('a page that cannot be stored takes its predecessor with it', async () => {
  const warnings = captureWarnings();
  const server = createSite().start({ cache: { maxBytes: 2000 } });
  await server.set('/a', page('old'));
  await server.set('/a', page('new'.repeat(1000)));
  expect([await server.html('/a'), warnings.length]).toEqual([undefined, 1]);
});

test("pages, data and results age by Next's clock, though it has missed a suspension", async () => {
  const server = createSite().start();
  await server.uses.set('before', Promise.resolve(result('before')));
  const now = Date.now.bind(Date);
  const spy = vi.spyOn(Date, 'now').mockImplementation(() => now() + 600_000);
  onTestFinished(() => spy.mockRestore());
  await server.set('/page', page('page'), {});
  await server.set('datum', datum('datum'), {});
  await server.set('image', { kind: 'IMAGE' }, {});
  const timeOf = async (key, kind) => (await server.request().get(key, { kind })).lastModified;
  const minutesSince = (time) => Math.abs(Math.round((now() - time) / 60_000));
  expect(minutesSince(await timeOf('/page', 'APP_PAGE'))).toBe(0);
  expect(minutesSince(await timeOf('datum', 'FETCH'))).toBe(0);
  expect(minutesSince((await timeOf('image', 'IMAGE')) - 600_000)).toBe(0);
  expect(minutesSince((await server.uses.get('before', [])).timestamp + 600_000)).toBe(0);
});

describe('a page that Next cannot render after a miss', () => {
  const KEY = '/route-cache/APP_PAGE/0123/$/1';
  const expired = (html) => ({ value: expect.objectContaining({ html }), lastModified: -1 });
  const get = (server, key = KEY, context = {}) =>
    server.request().get(key, { kind: 'APP_PAGE', ...context });

  function fixedSite() {
    const site = createSite();
    site.build({ pages: { [KEY]: page('built', 'x'), '/2': page('built', 'x') }, fixed: ['/1'] });
    return site;
  }

  test('is expired after a revalidation, where any other is a miss', async () => {
    const server = fixedSite().start();
    await server.revalidate('x');
    expect([await get(server), await get(server, '/2')]).toEqual([expired('built'), null]);
    await server.set(KEY, page('rendered', 'x'), {});
    await server.revalidate('x');
    expect(await get(server)).toEqual(expired('rendered'));
  });

  test("is the build's again after an eviction", async () => {
    const server = fixedSite().start({ cache: { maxEntries: 1, policy: 'lru' } });
    await server.set(KEY, page('rendered'), {});
    await server.set('/other', page('other'), {});
    expect(await get(server)).toEqual(expired('built'));
  });

  test("is the build's if the directory cannot be opened, and so is a fallback", async () => {
    const site = fixedSite();
    captureWarnings();
    const server = site.start({ directory: join(site.distDir, 'BUILD_ID', 'cache') });
    expect(await get(server)).toEqual(expired('built'));
    expect(await get(server, '/2', { kind: 'PAGES', isFallback: true })).toEqual(expired('built'));
  });
});
