import { promisify } from 'node:util';
import { Cookie, Session } from 'express-session';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { SessionStore } from '../../src/adapters/express-session.ts';
import { Cache } from '../../src/index.ts';
import { cacheError, captureWarnings, record } from '../support/cache.ts';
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

  test.each(METHODS)('gives a failure of %s to the callback, once', async (name) => {
    const { cache } = await start();
    const store = new SessionStore(cache);
    await cache.close();
    const [warnings, callback] = [captureWarnings(), vi.fn()];
    store[name](...['a', sessionFor(HOUR)].slice(0, store[name].length - 1), callback);
    await eventually(() => expect(callback.mock.calls).toEqual([[cacheError('ERR_CACHE_CLOSED')]]));
    expect(warnings).toEqual(
      ['set', 'touch', 'destroy'].includes(name) ? callback.mock.calls[0] : [],
    );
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
  const store = new SessionStore(new Cache().on('error', () => {}));
  const error = await new Promise((done) => store.set('a', sessionFor(HOUR, { n: 1n }), done));
  expect(error).toBeInstanceOf(TypeError);
});

test('reports the failures of writes, and of calls without a callback', async () => {
  const cache = new Cache();
  const [store, failures] = [storeOver(cache), record(cache, 'error')];
  await cache.close();
  await Promise.allSettled([store.get('a'), store.all(), store.length(), store.clear()]);
  expect(failures).toEqual([]);
  new SessionStore(cache).clear();
  const session = sessionFor(HOUR);
  await Promise.allSettled([
    store.set('a', session),
    store.touch('a', session),
    store.destroy('a'),
  ]);
  await eventually(() => expect(failures).toEqual(Array(4).fill(cacheError('ERR_CACHE_CLOSED'))));
});

test('reports the failure of a save() without a callback', async () => {
  const cache = new Cache({ maxBytes: 1000 });
  const failures = record(cache, 'error');
  const request = { sessionID: 'a', sessionStore: new SessionStore(cache) };
  new Session(request, sessionFor(HOUR, { cart: 'x'.repeat(2000) })).save();
  await eventually(() => expect(failures).toEqual([cacheError('ERR_CACHE_TOO_LARGE')]));
});

test('reports a failed read that express-session would take for a miss', async () => {
  const failure = Object.assign(new Error('No such file.'), { code: 'ENOENT' });
  let isBroken = false;
  const cache = new Cache({
    clock: () => {
      if (isBroken) throw failure;
      return Date.now();
    },
  });
  const [store, failures] = [storeOver(cache), record(cache, 'error')];
  await store.set('a', sessionFor(HOUR));
  isBroken = true;
  await expect(store.get('a')).rejects.toBe(failure);
  isBroken = false;
  expect(failures).toEqual([failure]);
});

test.each(['secret', 'null', { user: 1 }])(
  'names the remedy for %o under the prefix',
  async (value) => {
    const store = storeOver(new Cache().set('sess:a', value));
    await expect(store.get('a')).rejects.toEqual(
      cacheError('ERR_CACHE_VALUE', 'a prefix of its own'),
    );
  },
);

test.each([
  [`${2 * HOUR}`, 2],
  [(session) => `${session.hours}h`, 3],
  ...[null, '', NaN].map((ttl) => [ttl, 24]),
])('takes the ttl %o for a cookie without a valid expiry', async (ttl, hours) => {
  const cache = new Cache();
  const store = storeOver(cache, { ttl, prefix: null });
  await store.set('a', sessionFor(NaN, { hours: 3 }));
  await store.set('b', sessionFor(HOUR));
  await store.touch('b', sessionFor(false, { hours: 3 }));
  expect([await hoursLeft(cache, 'sess:a'), await hoursLeft(cache, 'sess:b')]).toEqual([
    hours,
    hours,
  ]);
});

test.each([-48, 48])(
  'a login after the clock has jumped %i hours lasts as its cookie does',
  async (hours) => {
    vi.useFakeTimers({ toFake: ['Date'] });
    onTestFinished(() => vi.useRealTimers());
    const cache = new Cache();
    const store = storeOver(cache);
    await store.set('before', sessionFor(HOUR));
    vi.setSystemTime(Date.now() + hours * HOUR);
    await store.set('after', sessionFor(HOUR));
    await store.set('after', await store.get('after'));
    expect(cache.remainingTtl('sess:after')).toBe(HOUR);
  },
);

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
