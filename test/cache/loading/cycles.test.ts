import { setImmediate as turn } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { Cache } from '../../../src/index.ts';
import { cacheError } from '../../support/cache.ts';
import { outcome } from './source.ts';

const WAITS_FOR_ITSELF = cacheError('ERR_CACHE_TIMEOUT', 'waits for itself');

/** Fetches from a graph in which each key's loader fetches the keys that it `needs`. */
function graph(needs, pause = turn) {
  const cache = new Cache();
  const get = (key) =>
    cache.fetch(key, async () => {
      if (pause) await pause();
      return key + (await Promise.all([...(needs[key] ?? '')].map(get))).join('');
    });
  return { cache, get };
}

describe.each([
  ['at once', null],
  ['after an await', turn],
])('a loader that fetches %s', (_when, pause) => {
  test.each([{ a: 'a' }, { a: 'b', b: 'c', c: 'a' }])('fails on the cycle %j', async (needs) => {
    const { cache, get } = graph(needs, pause);
    await expect(get('a')).rejects.toEqual(WAITS_FOR_ITSELF);
    expect(await cache.fetch('a', () => 'fine')).toBe('fine');
  });

  test('fails on a cycle that is entered from both ends', async () => {
    const { get } = graph({ a: 'b', b: 'a' }, pause);
    const results = await Promise.all(['a', 'b'].map((key) => outcome(get(key))));
    expect(results).toEqual([WAITS_FOR_ITSELF, WAITS_FOR_ITSELF]);
  });

  test('may share a dependency with others', async () => {
    const { cache, get } = graph({ a: 'bc', b: 'd', c: 'dd' }, pause);
    expect(await Promise.all(['a', 'c', 'a'].map(get))).toEqual(['abdcdd', 'cdd', 'abdcdd']);
    expect(cache.stats().loads).toBe(4);
  });
});

describe('it is no cycle when', () => {
  test('a loader fetches the same key of another cache', async () => {
    expect(await new Cache().fetch('k', () => new Cache().fetch('k', () => 'v'))).toBe('v');
  });

  test('a refresh reads its own stored value', async () => {
    const cache = new Cache().set('k', 1);
    const get = () => cache.fetch('k', async () => (await get()) + 1, { refreshAfter: 0 });
    await get();
    await turn();
    expect(cache.get('k')).toBe(2);
  });

  test('a loader sets off a refresh that needs its key', async () => {
    const cache = new Cache().set('b', 'old');
    const getA = () => cache.fetch('a', async () => `a of ${await getB()}`);
    const getB = () => cache.fetch('b', getA, { refreshAfter: 0 });
    await getA();
    await turn();
    expect(cache.get('b')).toBe('a of old');
  });

  test('work left behind by a finished loader fetches its key', async () => {
    const { cache, get } = graph({});
    let later;
    await cache.fetch('a', () => void (later = turn().then(() => get('a'))));
    expect(await Promise.all([get('a'), later])).toEqual(['a', 'a']);
  });

  test('a listener hears of a loaded key, and fetches one that is waiting for it', async () => {
    const { cache, get } = graph({ a: 'b' });
    let heard;
    cache.once('set', () => void (heard = outcome(get('a'))));
    expect([await get('a'), await heard]).toEqual(['ab', 'ab']);
  });
});
