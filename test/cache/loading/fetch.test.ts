import { getEventListeners } from 'node:events';
import fc from 'fast-check';
import { describe, expect, test, vi } from 'vitest';
import { Cache } from '../../../src/index.ts';
import { cacheError, captureWarnings, durableCache, record } from '../../support/cache.ts';
import { faultyDisk } from '../../support/faulty-disk.ts';
import { checkInvariants } from '../../support/invariants.ts';
import { volume } from '../../support/volume.ts';
import { DOWN, loadingCache, manualSource, outcome } from './source.ts';

describe('one load per key', () => {
  test('callers of a key share a load, and keys that look alike do not', async () => {
    const { cache, calls, load } = loadingCache();
    const keys = () => ['1', 1, 1n, Uint8Array.of(49), '\0b1', ''];
    const results = Promise.all([...keys(), ...keys()].map((key) => cache.fetch(key, load)));
    expect(calls.map(({ key }) => key)).toEqual(keys());
    calls.forEach((call, i) => call.resolve(i));
    expect(await results).toEqual([0, 1, 2, 3, 4, 5, 0, 1, 2, 3, 4, 5]);
    expect(cache.getMany(keys())).toEqual([0, 1, 2, 3, 4, 5]);
  });

  test('changing the bytes of a key during its load changes nothing', async () => {
    const { cache, calls, load, answer } = loadingCache();
    const key = Buffer.from('a');
    cache.fetch(key, load);
    key.fill(0);
    calls[0].key.fill(1);
    await answer('v');
    expect([...cache]).toEqual([[Buffer.from('a'), 'v']]);
  });

  test("the first caller's options apply, from the end of the load", async () => {
    const { cache, load, answer, pass } = loadingCache();
    cache.fetch('k', load, { ttl: 100, tags: ['t'] });
    cache.fetch('k', load, { ttl: 5 });
    await pass(500);
    await answer('v');
    expect(cache.inspect('k')).toMatchObject({ expiresAt: Date.now() + 100, tags: ['t'] });
  });

  test.each([null, 0, '', false])('%j is stored, and is then a hit', async (value) => {
    const cache = new Cache();
    await cache.fetch('k', () => value);
    expect(await cache.fetch('k', () => 'again')).toBe(value);
  });

  test.each([undefined, DOWN])('%s reaches every caller and is not stored', async (result) => {
    const { cache, load, answer, errors } = loadingCache();
    const callers = [1, 2].map(() => outcome(cache.fetch('k', load)));
    await answer(result);
    expect(await Promise.all(callers)).toEqual([result, result]);
    expect([cache.size, errors]).toEqual([0, []]);
    expect(await cache.fetch('k', () => 'next')).toBe('next');
  });

  test('stats count loads, failures, hits and misses', async () => {
    const cache = new Cache();
    await Promise.all([cache.fetch('a', () => 1), cache.fetch('a', () => 2)]);
    await cache.fetch('a', () => 3);
    const throwing = () => {
      throw DOWN;
    };
    await expect(cache.fetch('b', throwing)).rejects.toBe(DOWN);
    expect(cache.stats()).toMatchObject({ loads: 2, loadFailures: 1, hits: 1, misses: 3 });
  });
});

describe('giving up', () => {
  test('a timeout or an abort fails its own caller only', async () => {
    const { cache, calls, load, answer, pass } = loadingCache();
    const controller = new AbortController();
    const hasty = outcome(cache.fetch('k', load, { timeout: '1s' }));
    const fickle = outcome(cache.fetch('k', load, { signal: controller.signal }));
    const patient = cache.fetch('k', load);
    controller.abort('bored');
    await pass(1000);
    expect(await hasty).toEqual(cacheError('ERR_CACHE_TIMEOUT', '1000 ms'));
    expect([await fickle, calls[0].signal.aborted]).toEqual(['bored', false]);
    await answer('v');
    expect([await patient, cache.get('k')]).toEqual(['v', 'v']);
  });

  test.each([
    ['timeout', 1],
    ['abort', 0],
  ])('the last %s aborts the load, and its late result is dropped', async (how, loadFailures) => {
    const { cache, calls, load, answer, pass } = loadingCache();
    const controller = new AbortController();
    const caller = outcome(cache.fetch('k', load, { timeout: 10, signal: controller.signal }));
    if (how === 'abort') controller.abort();
    await pass(10);
    expect(calls[0].signal.reason).toBe(await caller);
    cache.fetch('k', load);
    calls[0].resolve('late');
    await answer('fresh');
    expect(cache.get('k')).toBe('fresh');
    expect(cache.stats()).toMatchObject({ loads: 2, loadFailures });
  });

  test('an aborted signal starts no load', async () => {
    const { cache, calls, load } = loadingCache();
    await expect(cache.fetch('k', load, { signal: AbortSignal.abort('no') })).rejects.toBe('no');
    expect(calls).toEqual([]);
  });

  test('a signal that aborts during the lookup is noticed', async () => {
    const { cache, load, pass } = loadingCache({ expiry: 'lazy' });
    const controller = new AbortController();
    cache.set('k', 'old', { ttl: 1 }).on('remove', () => controller.abort('no'));
    await pass(1);
    await expect(cache.fetch('k', load, { signal: controller.signal })).rejects.toBe('no');
  });

  test('a finished load leaves no timer and no listener', async () => {
    const { cache } = loadingCache();
    const { signal } = new AbortController();
    await cache.fetch('k', () => 1, { signal, timeout: '1h' });
    expect([vi.getTimerCount(), getEventListeners(signal, 'abort')]).toEqual([0, []]);
  });

  test('close aborts every load, overtaken ones too, and refuses new ones', async () => {
    const { cache, calls, load, answer, errors } = loadingCache();
    const callers = ['a', 'b'].map((key) => outcome(cache.fetch(key, load)));
    cache.set('b', 'old');
    await cache.fetch('b', load, { refreshAfter: 0 });
    await cache.close();
    await answer(DOWN);
    const closed = cacheError('ERR_CACHE_CLOSED');
    expect(await Promise.all(callers)).toEqual([closed, closed]);
    expect(calls.map(({ signal }) => signal.aborted)).toEqual([true, true, true]);
    await expect(cache.fetch('c', load)).rejects.toEqual(closed);
    expect(errors).toEqual([]);
  });
});

describe.each([
  ['set', (cache) => cache.set('user:1', 'set'), 'set'],
  ['setMany', (cache) => cache.setMany([['user:1', 'set']]), 'set'],
  ['set with a ttl of 0', (cache) => cache.set('user:1', 'set', { ttl: 0 })],
  ['delete', (cache) => cache.delete('user:1')],
  ['take', (cache) => cache.take('user:1')],
  ['clear', (cache) => cache.clear()],
  ['deleteWhere by prefix', (cache) => cache.deleteWhere({ prefix: 'user:' })],
  ['deleteWhere by tag', (cache) => cache.deleteWhere({ tag: 'users' })],
])('%s', (_name, write, left = undefined) => {
  const options = { tags: ['users'], refreshAfter: 0 };

  test('wins over a load, whose caller still gets the loaded value', async () => {
    const { cache, load, answer } = loadingCache();
    const caller = cache.fetch('user:1', load, options);
    write(cache);
    await answer('loaded');
    expect([await caller, cache.get('user:1')]).toEqual(['loaded', left]);
  });

  test('aborts a refresh, quietly', async () => {
    const { cache, calls, load, answer, errors } = loadingCache();
    await cache.set('user:1', 'old', { tags: ['users'] }).fetch('user:1', load, options);
    write(cache);
    expect(calls[0].signal.aborted).toBe(true);
    await answer('loaded');
    expect([cache.get('user:1'), errors]).toEqual([left, []]);
  });
});

test('writes that do not touch a key leave its load alone', async () => {
  const { cache, load, answer } = loadingCache();
  cache.fetch('user:1', load, { tags: ['users'] });
  cache.set('other', 1).delete('other');
  cache.deleteWhere({ prefix: 'post:', tag: 'users' });
  cache.deleteWhere({ tag: 'posts' });
  await answer('loaded');
  expect(cache.get('user:1')).toBe('loaded');
});

test('a fetch after a delete does not join the overtaken load', async () => {
  const { cache, calls, load, answer } = loadingCache();
  const before = cache.fetch('k', load);
  cache.delete('k');
  const after = cache.fetch('k', load);
  calls[0].resolve('outdated');
  await before;
  await answer('fresh');
  expect([await after, cache.get('k')]).toEqual(['fresh', 'fresh']);
});

describe('a value that cannot be written is returned and reported', () => {
  async function expectReported(cache, value, code) {
    const errors = record(cache, 'error');
    expect(await cache.fetch('k', () => value)).toBe(value);
    expect(errors).toContainEqual(cacheError(code));
    expect(cache.has('k')).toBe(false);
  }

  test('when the codec refuses it', async () => {
    await expectReported((await durableCache()).cache, { save() {} }, 'ERR_CACHE_VALUE');
  });

  test('when the disk fails', async () => {
    const disk = faultyDisk();
    const { cache } = await durableCache({ ...disk.options, flush: 'os' });
    disk.fail('write', 'ENOSPC');
    await expectReported(cache, 'v', 'ERR_CACHE_IO');
    disk.repair();
  });

  test('when the cache is read-only', async () => {
    const { reopen } = await durableCache();
    await expectReported(await reopen({ readOnly: true }), 'v', 'ERR_CACHE_READ_ONLY');
  });

  test('as a warning when nobody listens', async () => {
    const warnings = captureWarnings();
    expect(await new Cache({ maxBytes: 4 }).fetch('k', () => 'too long')).toBe('too long');
    expect(warnings).toEqual([cacheError('ERR_CACHE_TOO_LARGE')]);
  });
});

test.each([
  [{ refreshAfter: -1 }, 'refreshAfter'],
  [{ refreshAfter: 'soon' }, 'refreshAfter'],
  [{ timeout: 0 }, 'timeout'],
  [{ signal: {} }, 'signal'],
  [{ ttl: '1 hour' }, 'ttl'],
  [{ tags: 'a' }, 'tags'],
  [{ stale: true }, 'stale'],
])('fetch and wrap refuse %j, even on a hit', async (options, name) => {
  const cache = new Cache().set('k', 1);
  const refusal = cacheError('ERR_CACHE_OPTION', name);
  await expect(cache.fetch('k', () => 2, options)).rejects.toEqual(refusal);
  expect(() => cache.wrap(() => 2, { key: String, ...options })).toThrow(refusal);
});

test('options that are changed between two calls are read and checked again', async () => {
  const { cache } = loadingCache();
  const options = { ttl: 10 };
  const lifetime = async (key, changes) => {
    await cache.fetch(key, () => 'v', Object.assign(options, changes));
    return cache.remainingTtl(key);
  };
  expect([await lifetime(1), await lifetime(2, { ttl: 20 })]).toEqual([10, 20]);
  expect([await lifetime(3, { idle: 5 }), await lifetime(4, { ttl: [4, 4] })]).toEqual([5, 4]);
  options.ttl.fill(3);
  expect([await lifetime(5), await lifetime(6, { ttl: 20 })]).toEqual([3, 5]);
  await expect(lifetime(6, { tll: 1 })).rejects.toEqual(cacheError('ERR_CACHE_OPTION', 'tll'));
});

test('fetch rejects a bad key or loader', async () => {
  const cache = new Cache();
  await expect(cache.fetch(null, () => 1)).rejects.toEqual(cacheError('ERR_CACHE_KEY'));
  await expect(cache.fetch('k', 1)).rejects.toEqual(cacheError('ERR_CACHE_OPTION', 'loader'));
});

describe('wrap', () => {
  test('calls once for each key, with the arguments and this', async () => {
    const { cache } = loadingCache();
    const add = vi.fn(function (a, b) {
      return this.base + a + b;
    });
    function key(a, b) {
      return `${this.base}:${a}:${b}`;
    }
    const maths = { base: 10, add: cache.wrap(add, { key, ttl: '5m' }) };
    const sums = await Promise.all([maths.add(1, 2), maths.add(1, 2), maths.add(2, 2)]);
    expect(sums).toEqual([13, 13, 14]);
    expect(add).toHaveBeenCalledTimes(2);
    expect(cache.remainingTtl('10:1:2')).toBe(300_000);
  });

  test('needs a key function, and rejects if that gives no key', async () => {
    const cache = new Cache();
    expect(() => cache.wrap(String)).toThrow(cacheError('ERR_CACHE_OPTION', 'key'));
    await expect(cache.wrap(String, { key: () => ({}) })()).rejects.toEqual(
      cacheError('ERR_CACHE_KEY'),
    );
  });
});

test('the byte total is exact with loads, overwrites and expiry mixed', async () => {
  const action = fc.constantFrom('fetch', 'answer', 'set', 'delete', 'wait');
  const steps = fc.array(fc.tuple(action, fc.nat(3), fc.nat(30)), {
    size: 'large',
    maxLength: volume(50, 150),
  });
  async function run(script) {
    let now = 0;
    const cache = new Cache({ maxBytes: 60, sizeOf: (value) => value.length, clock: () => now });
    const { calls, load } = manualSource();
    for (const [name, key, n] of script) {
      const value = 'x'.repeat(n + 1);
      if (name === 'fetch') outcome(cache.fetch(key, load, { ttl: 40, refreshAfter: 10 }));
      else if (name === 'answer') calls.splice(key % calls.length, 1)[0]?.resolve(value);
      else if (name === 'set') cache.set(key, value, { ttl: n });
      else if (name === 'delete') cache.delete(key);
      else now += n;
      await new Promise(setImmediate);
      checkInvariants(cache);
      expect(cache.stats().bytes).toBe([...cache.values()].join('').length);
    }
    await cache.close();
  }
  await fc.assert(fc.asyncProperty(steps, run));
});
