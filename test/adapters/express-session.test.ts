import { promisify } from 'node:util';
import { Cookie } from 'express-session';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { SessionStore } from '../../src/adapters/express-session.ts';
import { Cache } from '../../src/index.ts';
import { cacheError, captureWarnings } from '../support/cache.ts';
import { temporaryDirectory } from '../support/directory.ts';
import { eventually } from '../support/eventually.ts';
import { startNode } from '../support/process.ts';
import { HOUR, hoursLeft, TIERS } from './tiers.ts';

const METHODS = ['get', 'set', 'touch', 'destroy', 'all', 'length', 'clear'];

/** A store whose methods return promises. */
function storeOver(cache, options?) {
  const store = new SessionStore(cache, options);
  return Object.fromEntries(METHODS.map((name) => [name, promisify(store[name].bind(store))]));
}

const sessionFor = (maxAge, data = {}) => ({ cookie: new Cookie({ maxAge }), ...data });

describe.each(TIERS)('SessionStore over $name', ({ start }) => {
  test('stores what toJSON gives, and hands each request its own copy', async () => {
    const store = storeOver((await start()).cache);
    const session = sessionFor(HOUR, { home: new URL('file:///ada'), cart: [] });
    await store.set('a', session);
    (await store.get('a')).cart.push('unsaved');
    expect(await store.get('a')).toEqual(JSON.parse(JSON.stringify(session)));
    expect(await store.get('absent')).toBeNull();
  });

  test("takes the lifetime from the cookie, or else from ttl, never from the cache's", async () => {
    const { cache } = await start({ ttl: '1h' });
    await storeOver(cache).set('a', sessionFor(2 * HOUR));
    await storeOver(cache).set('b', sessionFor(null));
    await storeOver(cache, { ttl: '3h' }).set('c', sessionFor(null));
    const hours = [...'abc'].map((id) => hoursLeft(cache, `sess:${id}`));
    expect(await Promise.all(hours)).toEqual([2, 24, 3]);
    await storeOver(cache).set('a', sessionFor(-1));
    expect(await cache.has('sess:a')).toBe(false);
  });

  test('touch moves the expiry, and neither overwrites nor revives a session', async () => {
    const { cache, restart } = await start();
    const before = storeOver(cache);
    await before.set('a', sessionFor(HOUR, { user: 'saved' }));
    await before.touch('a', sessionFor(5 * HOUR, { user: 'stale' }));
    const after = storeOver(await restart());
    const { user, cookie } = await after.get('a');
    expect([user, Math.round((Date.parse(cookie.expires) - Date.now()) / HOUR)]).toEqual([
      'saved',
      5,
    ]);
    await Promise.all([after.touch('a', sessionFor(HOUR)), after.destroy('a')]);
    await after.touch('a', sessionFor(HOUR));
    expect(await after.get('a')).toBeNull();
  });

  test('lists, counts and clears only its prefix', async () => {
    const { cache } = await start();
    const [store, other] = [storeOver(cache), storeOver(cache, { prefix: 'admin:' })];
    await cache.setMany([1, 'session'].map((key) => [key, 'own']));
    await other.set('a', sessionFor(HOUR));
    await store.set('a', sessionFor(HOUR, { n: 1 }));
    await store.set('b', sessionFor(null, { n: 2 }));
    expect(await store.all()).toMatchObject([
      { id: 'a', n: 1 },
      { id: 'b', n: 2 },
    ]);
    expect(await store.length()).toBe(2);
    await store.clear();
    expect([...(await cache.keys({}))]).toEqual([1, 'admin:a', 'session']);
  });

  test('gives each failure to the callback, once, or else to a warning', async () => {
    const { cache } = await start();
    const store = new SessionStore(cache);
    await cache.close();
    const warnings = captureWarnings();
    const callback = vi.fn();
    for (const name of ['set', 'touch']) store[name]('a', sessionFor(HOUR), callback);
    for (const name of ['get', 'destroy']) store[name]('a', callback);
    for (const name of ['all', 'length', 'clear']) store[name](callback);
    store.destroy('a');
    await eventually(() => expect(warnings).toEqual([cacheError('ERR_CACHE_CLOSED')]));
    expect(callback.mock.calls).toEqual(METHODS.map(() => [cacheError('ERR_CACHE_CLOSED')]));
  });
});

test('a session that is saved again after a touch outlives its first cookie', async () => {
  vi.useFakeTimers({ toFake: ['Date'] });
  onTestFinished(() => vi.useRealTimers());
  const store = storeOver(new Cache());
  await store.set('a', sessionFor(HOUR));
  await store.touch('a', sessionFor(3 * HOUR));
  vi.setSystemTime(Date.now() + 2 * HOUR);
  await store.set('a', await store.get('a'));
  expect(await store.length()).toBe(1);
  vi.setSystemTime(Date.now() + HOUR);
  expect(await store.get('a')).toBeNull();
});

test('a session that JSON cannot hold fails through the callback', async () => {
  const store = new SessionStore(new Cache());
  const error = await new Promise((done) => store.set('a', sessionFor(HOUR, { n: 1n }), done));
  expect(error).toBeInstanceOf(TypeError);
});

test.each([{ prefix: '' }, { ttl: 0 }, { maxAge: 1 }])('refuses the options %o', (options) => {
  const refusal = cacheError('ERR_CACHE_OPTION', Object.keys(options)[0]);
  expect(() => new SessionStore(new Cache(), options)).toThrow(refusal);
});

test.each(['durable', 'shared'])('a login survives SIGKILL with a %s cache', async (tier) => {
  const args = ['test/adapters/login-server.mjs', tier, temporaryDirectory()];
  const first = startNode(args);
  const login = await fetch(`${await first.nextLine()}/login/ada`, { method: 'POST' });
  await login.text();
  await first.kill();

  const url = `${await startNode(args).nextLine()}/user`;
  const [cookie] = login.headers.get('set-cookie').split(';');
  expect(await (await fetch(url, { headers: { cookie } })).text()).toBe('ada');
  expect(await (await fetch(url)).text()).toBe('nobody');
});
