import { describe, expect, test } from 'vitest';
import { Cache } from '../../../src/index.ts';
import { cacheError } from '../../support/cache.ts';
import { temporaryDirectory } from '../../support/directory.ts';
import { startScript } from '../../support/process.ts';

describe('a limit that is set during a write holds for that write', () => {
  const [large, TOO_LARGE] = ['x'.repeat(5000), cacheError('ERR_CACHE_TOO_LARGE')];

  test("from a batch's iterable", () => {
    const cache = new Cache();
    function* batch() {
      yield ['a', large];
      cache.configure({ maxBytes: 1000 });
    }
    expect(() => cache.setMany(batch())).toThrow(TOO_LARGE);
    expect(cache.size).toBe(0);
  });

  test('from a ttl function', () => {
    const cache = new Cache();
    const ttl = () => (cache.configure({ maxBytes: 1000 }), '1h');
    expect(() => cache.set('a', large, { ttl })).toThrow(TOO_LARGE);
    expect(cache.size).toBe(0);
  });

  test.each([Infinity, 10_000])('from beforeExpire, where it was %d', (maxBytes) => {
    let now = 0;
    const beforeExpire = () => void cache.configure({ maxBytes: 1000 });
    const cache = new Cache({ maxBytes, clock: () => now, expiry: 'lazy', beforeExpire });
    cache.set('a', 1, { ttl: 5 }).set('b', 2);
    now = 9;
    expect(() => cache.set('a', large)).toThrow(TOO_LARGE);
    expect([...cache.keys()]).toEqual(['b']);
  });
});

test.each(['delete', 'clear'])('%s also removes what a listener sets on an expiry', (method) => {
  let now = 0;
  const cache = new Cache({ clock: () => now, expiry: 'lazy' }).set('k', 1, { ttl: 5 });
  const renewed = [];
  cache.on('remove', ({ key, reason }) => reason === 'expired' && renewed.push(cache.set(key, 2)));
  now = 9;
  cache[method]('k');
  expect([renewed.length, cache.has('k')]).toEqual([1, false]);
});

test("a delete that returns at the end of the stack is on disk under 'always'", async () => {
  // One delete for each cache, each two frames further from the end, and then no further call.
  const source = `
    import { Cache } from 'aof-cache';
    const trials = [];
    for (let i = 0; i < 41; i++) {
      const directory = process.argv[1] + '/' + i;
      const cache = (await Cache.open(directory, { flush: 'always' })).on('error', () => {});
      cache.set('a', 1).set('b', 2).delete('b');
      trials.push({ directory, cache });
    }
    const remove = (cache) => cache.delete('a');
    remove(trials.pop().cache);
    let [next, frames] = [0, 0];
    (function dive() {
      try { dive(); } catch {}
      if (next === trials.length || frames++ % 2 !== 0) return;
      const trial = trials[next++];
      try { trial.returned = remove(trial.cache); } catch {}
    })();
    await new Promise((end) => setTimeout(end, 1));
    const outcomes = new Set();
    for (const { directory, cache, returned = 'threw' } of trials) {
      // A call that threw may have left work to the next one.
      if (returned === 'threw') await cache.flush();
      const view = await Cache.open(directory, { readOnly: true });
      const [onDisk, inMemory] = [view.has('a'), cache.has('a')];
      outcomes.add(returned === 'threw' ? 'threw, agree: ' + (onDisk === inMemory) : [returned, onDisk, inMemory].join());
    }
    console.log(JSON.stringify([...outcomes].sort()));`;
  const outcomes = JSON.parse(await startScript(source, [temporaryDirectory()]).nextLine());
  expect(outcomes).toEqual(['threw, agree: true', 'true,false,false']);
});
