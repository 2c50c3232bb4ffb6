import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test, vi } from 'vitest';
import { cacheError, record } from '../../support/cache.ts';
import { eventually } from '../../support/eventually.ts';
import { startScript } from '../../support/process.ts';
import { openers, startSharer } from '../../support/sharing.ts';

/** A loader that ends when the test says so. */
function gate() {
  const gate = {};
  const result = new Promise((resolve, reject) => Object.assign(gate, { resolve, reject }));
  return Object.assign(gate, { loader: vi.fn(() => result) });
}

describe('callers in all openers share one load', () => {
  test.each([{ id: 1 }, undefined])('and its result: %o', async (value) => {
    const [a, b, c] = openers({}, {}, {});
    const { loader, resolve } = gate();
    const results = [a, b, c].map((cache) => cache.fetch(Buffer.of(1), loader, { tags: ['t'] }));
    resolve(value);
    expect(await Promise.all(results)).toEqual([value, value, value]);
    expect([loader.mock.calls.length, c.list({ tag: 't' }).length]).toEqual([1, value ? 1 : 0]);
  });

  test('and its error, after which the next caller loads again', async () => {
    const [a, b] = openers({}, {});
    const { loader, reject } = gate();
    const results = Promise.allSettled([a, b].map((cache) => cache.fetch('k', loader)));
    const error = Object.assign(new TypeError('no route'), { code: 'E_ROUTE' });
    reject(error);
    const [own, other] = (await results).map(({ reason }) => reason);
    expect(own).toBe(error);
    expect(other).toMatchObject({ name: 'TypeError', message: 'no route', code: 'E_ROUTE' });
    expect(await b.fetch('k', () => 'again')).toBe('again');
  });

  test('and a result that the cache has lost again before they look', async () => {
    const [a, b] = openers({ maxEntries: 1, policy: 'fifo' }, { policy: 'fifo' });
    const { loader, resolve } = gate();
    const first = a.fetch('k', loader).finally(() => a.set('evicts it', 1));
    const second = b.fetch('k', loader);
    resolve('loaded');
    expect([await first, await second, loader.mock.calls.length]).toEqual(['loaded', 'loaded', 1]);
  });

  test('with one timer, however many keys they wait for', async () => {
    const [a, b] = openers({}, {});
    const { loader, resolve } = gate();
    const timers = () => process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout');
    const keys = Array.from({ length: 100 }, (_, key) => key);
    const fetchAll = (cache) => keys.map((key) => cache.fetch(key, loader));
    const own = fetchAll(a);
    const before = timers().length;
    const waiting = fetchAll(b);
    await sleep(5);
    expect(timers().length - before).toBeLessThan(5);
    resolve('loaded');
    expect(await Promise.all([...own, ...waiting])).toEqual(Array(200).fill('loaded'));
    expect(loader).toHaveBeenCalledTimes(100);
  });

  test('and one refresh', async () => {
    let now = 0;
    const [a, b] = openers({ clock: () => now }, { clock: () => now });
    const options = { refreshAfter: 10 };
    await a.fetch('k', () => 'stale', options);
    now = 20;
    const { loader, resolve } = gate();
    expect([await a.fetch('k', loader, options), await b.fetch('k', loader, options)]).toEqual([
      'stale',
      'stale',
    ]);
    resolve('fresh');
    await eventually(() => expect(b.get('k')).toBe('fresh'));
    await sleep(30);
    expect(loader).toHaveBeenCalledOnce();
  });
});

describe('the next caller loads', () => {
  test('if the first one gives up', async () => {
    const [a, b] = openers({}, {});
    const leaving = new AbortController();
    const first = a.fetch('k', gate().loader, { signal: leaving.signal }).catch(() => 'gone');
    const second = b.fetch('k', () => 'second');
    leaving.abort();
    expect([await first, await second]).toEqual(['gone', 'second']);
  });

  test('if the first opener closes', async () => {
    const [a, b] = openers({}, {});
    const first = a.fetch('k', gate().loader).catch(({ code }) => code);
    const second = b.fetch('k', () => 'second');
    await a.close();
    expect([await first, await second]).toEqual(['ERR_CACHE_CLOSED', 'second']);
  });

  test('if the first load is older than its timeout', async () => {
    const [a, b] = openers({}, {});
    a.fetch('k', gate().loader).catch(() => {});
    await expect(b.fetch('k', () => 'unused', { timeout: 20 })).rejects.toEqual(
      cacheError('ERR_CACHE_TIMEOUT'),
    );
    await sleep(300);
    expect(await b.fetch('k', () => 'second', { timeout: 300 })).toBe('second');
  });

  test("if the first load has outlasted anybody's timeout, and that answers the first caller too", async () => {
    const [a, b, c] = openers({}, {}, {});
    const first = a.fetch('k', gate().loader);
    await expect(b.fetch('k', () => 'unused', { timeout: 100 })).rejects.toEqual(
      cacheError('ERR_CACHE_TIMEOUT'),
    );
    expect([await c.fetch('k', () => 'third'), await first]).toEqual(['third', 'third']);
  });

  test.each(['SIGKILL', 'SIGSTOP'])('if the first process gets a %s', async (signal) => {
    const [cache, directory] = openers({});
    const other = await startSharer(directory);
    await other.run(`cache.fetch('k', () => new Promise(() => {}))`);
    const loader = vi.fn(() => 'second');
    const result = cache.fetch('k', loader);
    expect(loader).not.toHaveBeenCalled();
    other.child.kill(signal);
    expect(await result).toBe('second');
  });

  test('if the cache refuses the value', async () => {
    const [a, b] = openers({}, {});
    const errors = record(a, 'error');
    const unstorable = () => 1;
    const results = [a.fetch('k', async () => unstorable), b.fetch('k', () => 'second')];
    expect(await Promise.all(results)).toEqual([unstorable, 'second']);
    expect(errors).toEqual([cacheError('ERR_CACHE_VALUE', 'not cached')]);
  });
});

test.each([
  ['set', (cache) => cache.set('k', 'newer'), 'newer'],
  ['delete', (cache) => cache.delete('k'), undefined],
  ['deleteWhere', (cache) => cache.deleteWhere({ tag: 't' }), undefined],
  ['clear', (cache) => cache.clear(), undefined],
  ['deleteWhere of another tag', (cache) => cache.deleteWhere({ tag: 'u' }), 'loaded'],
])("another opener's %s during a load decides what is stored", async (_, change, stored) => {
  const [a, b] = openers({}, {});
  const { loader, resolve } = gate();
  const result = a.fetch('k', loader, { tags: ['t'] });
  change(b);
  resolve('loaded');
  expect([await result, b.get('k')]).toEqual(['loaded', stored]);
});

test('loads that wait for each other across openers fail, and do not hang', async () => {
  const [a, b] = openers({}, {});
  const nested = (cache, key, other) =>
    cache.fetch(key, async () => {
      await sleep(1);
      return cache.fetch(other, () => 'unused');
    });
  const outcomes = await Promise.allSettled([nested(a, 'x', 'y'), nested(b, 'y', 'x')]);
  expect(outcomes.map(({ reason }) => reason)).toContainEqual(
    cacheError('ERR_CACHE_TIMEOUT', 'waits for itself'),
  );
});

test('a poll keeps a key loaded for all', async () => {
  const [a, b] = openers({}, {});
  let count = 0;
  a.poll('k', () => ++count, { every: 5 });
  await eventually(() => expect(b.get('k')).toBeGreaterThan(2));
});

test("a program that awaits a poll's refresh stays alive while another opener loads", async () => {
  const [cache, directory] = openers({});
  let answer;
  const loading = cache.fetch('k', () => new Promise((resolve) => (answer = resolve)));
  const program = startScript(
    `import { Cache } from 'aof-cache';
    const poll = Cache.openSync(process.argv[1], { shared: true }).poll('k', () => 'own', { every: '1m' });
    setTimeout(() => console.log('waiting'), 50).unref();
    await poll.refresh();
    console.log(poll.read().value);`,
    [directory],
  );
  expect(await program.nextLine()).toBe('waiting');
  answer('theirs');
  expect([await loading, await program.nextLine()]).toEqual(['theirs', 'theirs']);
});
