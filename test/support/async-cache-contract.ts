// What every `AsyncCache` does. It needs no test framework, so that a worker thread can run it too.

import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { deferred } from '../../src/runtime/deferred.ts';
import { eventually } from './eventually.ts';
import { volume } from './volume.ts';

const refused = (promise, code) => assert.rejects(promise, { name: 'CacheError', code });

/** A loader that the test finishes, and that tells when and how it was called. */
export function pendingLoader() {
  const [started, result] = [deferred<{ signal: AbortSignal }>(), deferred<unknown>()];
  const loader = (context) => (started.resolve(context), result.promise);
  return { loader, started: started.promise, finish: result.resolve, fail: result.reject };
}

async function assertLifetime(cache, key, ms) {
  const left = await cache.remainingTtl(key);
  assert.ok(left <= ms && left > ms - 30_000, `${left} ms are left of ${ms}`);
}

const HOUR = 3_600_000;

/** Each check is given an empty cache. */
export const CONTRACT = {
  async 'stores, finds and removes'(cache) {
    assert.equal(await cache.set('a', null), undefined);
    assert.deepEqual(await cache.getMany(['a', 'b']), [null, undefined]);
    assert.deepEqual([await cache.has('a'), await cache.has('b')], [true, false]);
    assert.deepEqual([await cache.delete('a'), await cache.delete('a')], [true, false]);
    assert.equal(await cache.get('a'), undefined);
  },

  async 'keeps the types of keys and values'(cache) {
    const keys = [1, 1n, '', '1', 'a*{b}', '\ud800', Buffer.from('1')];
    const value = (i) => ({ i, map: new Map([[1n, new Date(i)]]), bytes: Buffer.of(i), zero: -0 });
    await cache.setMany(keys.map((key, i) => [key, value(i)]));
    assert.deepEqual(await cache.getMany(keys), [...keys.keys()].map(value));
    assert.deepEqual(await cache.keys({}), keys);
  },

  async 'applies calls in the order in which they were made'(cache) {
    const calls = [cache.set('a', 1), cache.increment('a', 2), cache.get('a'), cache.delete('a')];
    assert.deepEqual(await Promise.all([...calls, cache.get('a')]), [
      undefined,
      3,
      3,
      true,
      undefined,
    ]);
  },

  async 'takes batches, empty or large, and stores nothing of a bad one'(cache) {
    await cache.setMany([]);
    assert.deepEqual([await cache.getMany([]), await cache.deleteMany([])], [[], 0]);
    await refused(cache.setMany(Object.entries({ a: 1, b: () => {} })), 'ERR_CACHE_VALUE');
    const entries = Array.from({ length: 3000 }, (_, i) => [i, 'x'.repeat(i % volume(200, 3000))]);
    await cache.setMany(entries);
    assert.equal((await cache.keys()).length, 3000);
    assert.equal(await cache.deleteMany([1, 2, 2, 'absent']), 2);
    await cache.clear();
    assert.deepEqual(await cache.keys(), []);
  },

  async 'increments atomically, and keeps the deadline'(cache) {
    await cache.set('n', 0.5, { ttl: '1h' });
    await Promise.all(Array.from({ length: 100 }, () => cache.increment('n')));
    assert.deepEqual([await cache.get('n'), await cache.increment('new', -3)], [100.5, -3]);
    await assertLifetime(cache, 'n', HOUR);
    await cache.set('text', '1');
    await refused(cache.increment('text'), 'ERR_CACHE_VALUE');
    assert.equal(await cache.get('text'), '1');
  },

  async 'takes every form of lifetime'(cache) {
    await cache.setMany(Object.entries({ a: 1, b: 2, gone: 0 }), { ttl: (value) => value * HOUR });
    await cache.set('c', 1, { expiresAt: new Date(Date.now() + HOUR) });
    await cache.set('d', 1, { ttl: ['1h', '1h'] });
    for (const [key, hours] of Object.entries({ a: 1, b: 2, c: 1, d: 1 })) {
      await assertLifetime(cache, key, hours * HOUR);
    }
    assert.deepEqual(
      [await cache.expire('a', Infinity), await cache.expire('gone', 1)],
      [true, false],
    );
    assert.deepEqual(
      [await cache.remainingTtl('a'), await cache.remainingTtl('gone')],
      [Infinity, undefined],
    );
    await cache.expire('b', '20ms');
    await eventually(async () => assert.equal(await cache.get('b'), undefined));
    await cache.set('c', 2, { ttl: 0 });
    assert.deepEqual(await cache.keys({}), ['a', 'd']);
  },

  async 'answers queries'(cache) {
    await cache.setMany(Object.entries({ a1: 0, a2: 0, b1: 0 }), { tags: ['red'] });
    await cache.set('a3', 0);
    assert.deepEqual(await cache.keys({ prefix: 'a', order: 'desc', limit: 2 }), ['a3', 'a2']);
    assert.deepEqual(await cache.keys({ match: /1$/, after: 'a1' }), ['b1']);
    assert.deepEqual(await cache.keys({ match: (key) => key !== 'a1', limit: 1 }), ['a2']);
    assert.equal(await cache.deleteWhere({ tag: 'red', prefix: 'a' }), 2);
    assert.equal(await cache.deleteWhere({ match: (key) => key === 'b1' }), 1);
    assert.deepEqual(await cache.keys(), ['a3']);
  },

  async 'rejects bad input by code, and never throws'(cache) {
    await refused(cache.get(null), 'ERR_CACHE_KEY');
    await refused(cache.set('k'.repeat(2 ** 20), 1), 'ERR_CACHE_TOO_LARGE');
    await refused(cache.set('a', undefined), 'ERR_CACHE_VALUE');
    await refused(cache.set('a', 1, { ttl: 'soon' }), 'ERR_CACHE_OPTION');
    await refused(
      cache.expire('a', () => {}),
      'ERR_CACHE_OPTION',
    );
    await refused(cache.increment('a', '1'), 'ERR_CACHE_OPTION');
    await refused(cache.deleteWhere(undefined), 'ERR_CACHE_OPTION');
    await refused(cache.fetch('a', 'no function'), 'ERR_CACHE_OPTION');
    assert.deepEqual(await cache.keys(), []);
  },

  async 'loads once for concurrent callers, and stores the result'(cache) {
    let loads = 0;
    const loader = async ({ key }) => (loads++, await sleep(20), `${key}!`);
    const options = { ttl: (value) => value.length * HOUR, tags: ['t'] };
    const results = await Promise.all([1, 2, 3].map(() => cache.fetch('a', loader, options)));
    assert.deepEqual(
      [...results, await cache.fetch('a', loader), loads],
      ['a!', 'a!', 'a!', 'a!', 1],
    );
    await assertLifetime(cache, 'a', 2 * HOUR);
    assert.deepEqual(await cache.keys({ tag: 't' }), ['a']);
  },

  async 'stores neither a rejection nor undefined, and returns what it cannot store'(cache) {
    const error = new RangeError('no');
    await assert.rejects(
      cache.fetch('a', () => Promise.reject(error)),
      (thrown) => thrown === error,
    );
    assert.equal(await cache.fetch('a', () => undefined), undefined);
    assert.equal(await cache.fetch('a', () => Math.abs), Math.abs);
    assert.equal(await cache.has('a'), false);
  },

  async 'lets a write win over the load that it overtakes'(cache) {
    const writes = [
      [() => cache.set('a', 'set'), 'set'],
      [() => cache.delete('a'), undefined],
      [() => cache.deleteWhere({ prefix: 'a' }), undefined],
      [() => cache.clear(), undefined],
    ];
    for (const [write, expected] of writes) {
      await cache.delete('a');
      const { loader, started, finish } = pendingLoader();
      const fetching = cache.fetch('a', loader);
      await started;
      await write();
      finish('loaded');
      assert.deepEqual([await fetching, await cache.get('a')], ['loaded', expected]);
    }
  },

  async 'lets one caller leave a load, and aborts it when the last has'(cache) {
    const { loader, started, finish } = pendingLoader();
    const leaving = new AbortController();
    const first = cache.fetch('a', loader, { signal: leaving.signal });
    const second = cache.fetch('a', loader);
    await started;
    await cache.has('a');
    leaving.abort();
    await assert.rejects(first, { name: 'AbortError' });
    finish(1);
    assert.equal(await second, 1);

    // A timeout that runs out before the loader is called leaves nothing to abort.
    let signal;
    const hang = (context) => new Promise(() => ({ signal } = context));
    for (let timeout = 50; signal === undefined; timeout *= 2) {
      await refused(cache.fetch(timeout, hang, { timeout }), 'ERR_CACHE_TIMEOUT');
    }
    await eventually(() => assert.ok(signal.aborted));
  },

  async 'serves a stale value while it refreshes'(cache) {
    const loader = ({ previous = 0 }) => previous + 1;
    assert.equal(await cache.fetch('a', loader, { refreshAfter: 5 }), 1);
    await sleep(20);
    assert.equal(await cache.fetch('a', loader, { refreshAfter: 5 }), 1);
    await eventually(async () => assert.equal(await cache.get('a'), 2));
  },

  async 'fails a loader that fetches its own key'(cache) {
    const loader = async () => (await sleep(1), cache.fetch('a', loader));
    await refused(cache.fetch('a', loader), 'ERR_CACHE_TIMEOUT');
    assert.equal(await cache.fetch('a', () => cache.fetch('b', () => 2)), 2);
  },

  async 'wraps a function'(cache) {
    let loads = 0;
    const add = cache.wrap((a, b) => (loads++, a + b), { key: (a, b) => `${a}+${b}`, ttl: '1h' });
    assert.deepEqual([await add(1, 2), await add(1, 2), loads], [3, 3, 1]);
    await assertLifetime(cache, '1+2', HOUR);
    assert.throws(() => cache.wrap(() => 1, {}), { code: 'ERR_CACHE_OPTION' });
  },

  async 'memoises a function'(cache) {
    let calls = 0;
    const find = cache.memoize(async ({ id }) => (calls++, id > 0 ? { id } : undefined), {
      name: 'a*:b',
      ttl: '1h',
    });
    const results = [];
    for (const id of [1, 0, 2, 1, 0]) results.push(await find({ id }));
    assert.deepEqual(
      [results, calls],
      [[{ id: 1 }, undefined, { id: 2 }, { id: 1 }, undefined], 3],
    );
    await assertLifetime(cache, (await cache.keys())[0], HOUR);
    await cache.set('other', 1);
    assert.deepEqual([await find.invalidate({ id: 1 }), await find.clear()], [true, 2]);
    assert.deepEqual(await cache.keys(), ['other']);
  },

  async 'loads many keys in one call, without those that are there or on their way'(cache) {
    await cache.set('stored', 'old');
    const [other, batch] = [pendingLoader(), pendingLoader()];
    const single = cache.fetch('busy', other.loader);
    await other.started;
    const many = cache.fetchMany(['a', 'stored', 'busy', 'b', 'a', 'absent'], batch.loader, {
      ttl: '1h',
    });
    assert.deepEqual((await batch.started).keys.sort(), ['a', 'absent', 'b']);
    batch.finish(
      new Map([
        ['b', 2],
        ['a', 1],
      ]),
    );
    other.finish('theirs');
    assert.deepEqual([await many, await single], [[1, 'old', 'theirs', 2, 1, undefined], 'theirs']);
    await assertLifetime(cache, 'b', HOUR);
    assert.equal(await cache.has('absent'), false);
  },

  async 'waits for a refresh, and gives the old value only if that fails or times out'(cache) {
    const errors = [];
    cache.on('error', ({ code, message }) => errors.push(code ?? message));
    const fetch = async (loader, more = {}) => (
      await sleep(5),
      cache.fetch('a', loader, { refreshAfter: 1, refresh: 'wait', ...more })
    );
    assert.equal(await fetch(() => 1), 1);
    assert.equal(await fetch(({ previous }) => previous + 1), 2);
    assert.equal(await fetch(() => 9, { refreshAfter: '1h' }), 2);
    assert.equal(await fetch(() => Promise.reject(new Error('down'))), 2);
    assert.equal(await fetch(pendingLoader().loader, { timeout: 200 }), 2);
    assert.equal(await fetch(() => 3), 3);
    assert.deepEqual([await cache.get('a'), errors], [3, ['down', 'ERR_CACHE_TIMEOUT']]);
  },

  async 'tells its error listeners of a value that it could not store'(cache) {
    const heard = [];
    const [always, first, never] = ['on', 'once', 'off'].map((name) => () => heard.push(name));
    assert.equal(cache.on('error', always).once('error', first).on('error', never), cache);
    cache.off('error', never);
    for (const key of 'ab') await cache.fetch(key, () => Math.abs);
    await eventually(() => assert.deepEqual(heard, ['on', 'once', 'on']));
    assert.throws(() => cache.on('set', always), { code: 'ERR_CACHE_OPTION' });
  },

  async 'counts hits and misses, and flushes'(cache) {
    await cache.set('a', 1);
    const before = await cache.stats();
    await cache.getMany(['a', 'b']);
    const { hits, misses, entries } = await cache.stats();
    assert.deepEqual([hits - before.hits, misses - before.misses, entries], [1, 1, 1]);
    assert.equal(await cache.flush(), undefined);
  },

  async 'finishes its writes and aborts its loads on close, and then refuses'(cache) {
    const { loader, started } = pendingLoader();
    const aborted = refused(cache.fetch('a', loader), 'ERR_CACHE_CLOSED');
    const { signal } = await started;
    await Promise.all([cache.set('b', 1), cache.close(), cache.close(), aborted]);
    assert.ok(signal.aborted);
    await refused(cache.get('b'), 'ERR_CACHE_CLOSED');
  },
};
