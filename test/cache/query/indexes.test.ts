import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { PARTS } from '../../../src/cache/engine/store.ts';
import { Cache } from '../../../src/index.ts';
import { Random } from '../../simulator/random.ts';
import { durableCache, openCache } from '../../support/cache.ts';
import { temporaryDirectory } from '../../support/directory.ts';
import { faultyDisk } from '../../support/faulty-disk.ts';
import { bytesIn } from '../../support/log-bytes.ts';
import { startNode } from '../../support/process.ts';
import { volume } from '../../support/volume.ts';

const keyOf = (n) => `key:${String(n).padStart(6, '0')}`;

test.each(['memory', 'exclusive', 'shared'])(
  'queries agree with a model through growth, churn and shrinking: %s',
  { timeout: 120_000 },
  (kind) =>
    fc.assert(
      fc.asyncProperty(fc.nat(), async (seed) => {
        const random = new Random(seed);
        const below = (n) => random.below(n);
        const opened =
          kind === 'memory' ? undefined : await durableCache({ shared: kind === 'shared' });
        let cache = opened?.cache ?? new Cache();
        const model = new Map();
        for (let round = 0; round < 40; round++) {
          const [from, span] = [below(4000), 1 + below(below(3) === 0 ? 4000 : 100)];
          const removes = below(3) === 0;
          for (let i = removes ? 3 * span : below(span); i > 0; i--) {
            const key = keyOf(from + below(span));
            const tags = [['big'], ['big', `small${below(50)}`], [key, 'big', key], []][below(4)];
            if (removes) {
              if (model.delete(key)) cache.delete(key);
            } else {
              model.set(key, tags);
              cache.set(key, 0, { tags });
            }
          }
          if (below(8) === 0) await (opened ? cache.compact() : undefined);
          if (below(5) === 0) cache = (await opened?.reopen()) ?? cache;
          const tag = [undefined, 'big', `small${below(50)}`][below(3)];
          const [gte, lt] = [below(2) ? keyOf(below(4000)) : undefined, keyOf(below(9000))];
          const [order, limit] = [below(2) ? 'asc' : 'desc', 1 + below(2000)];
          const keys = [...model.keys()]
            .filter(
              (key) => key >= (gte ?? '') && key < lt && (!tag || model.get(key).includes(tag)),
            )
            .sort();
          if (order === 'desc') keys.reverse();
          expect([...cache.keys({ tag, gte, lt, order, limit })]).toEqual(keys.slice(0, limit));
        }
      }),
      { numRuns: volume(2, 25) },
    ),
);

test('tags with one hash are kept apart', () => {
  const cache = new Cache();
  const seen = new Map();
  let pair;
  for (let n = 0; pair === undefined; n++) {
    const hash = cache[PARTS].entries.table.hashOf(`tag${n}`);
    if (seen.has(hash)) pair = [seen.get(hash), `tag${n}`];
    seen.set(hash, `tag${n}`);
  }
  cache.set('a', 1, { tags: [pair[0]] }).set('b', 1, { tags: [pair[1]] });
  cache.set('both', 1, { tags: pair });
  expect(cache.deleteWhere({ tag: pair[0] })).toBe(2);
  expect([...cache.keys({ tag: pair[1] })]).toEqual(['b']);
});

describe.each([false, true])('with shared: %s', (shared) => {
  test.each([
    [{ tag: 'rare' }, 1],
    [{ prefix: 'key:0123' }, 100],
    [{ tag: 'common', limit: 10 }, 10],
  ])('the query %o reads little of the log at the next start', async (query, found) => {
    const directory = temporaryDirectory();
    const writer = await Cache.open(directory, { shared });
    for (let n = 0; n < 20_000; n++)
      writer.set(keyOf(n), 'x'.repeat(2000), { tags: [n === 7 ? 'rare' : 'common'] });
    await writer.close();
    const bytesRead = [];
    for (let run = 0; run < 2; run++) {
      const disk = faultyDisk();
      const cache = await openCache(directory, { shared, ...disk.options });
      if (run > 0) cache.set('new', 1, { tags: ['common'] });
      bytesRead.push(0);
      disk.faults.read = (proceed, _into, _offset, length) => (
        (bytesRead[run] += length),
        proceed()
      );
      expect([...cache.keys(query)]).toHaveLength(found);
      disk.repair();
      await cache.close();
    }
    expect(bytesRead[1]).toBeLessThan(4_000_000);
  });
});

test('the indexes stay within maxDiskBytes', { timeout: 60_000 }, async () => {
  const { cache, directory } = await durableCache({ maxDiskBytes: '8MiB' });
  const errors = [];
  cache.on('error', (error) => errors.push(error));
  let peak = 0;
  for (let n = 0; n < volume(100_000, 400_000); n++) {
    cache.set(n, 0, { tags: ['a', 'b', 'c', 'd', 'e', 'f', 'g', String(n)] });
    if (n % 500 === 0) peak = Math.max(peak, bytesIn(directory));
    if (n % 20_000 === 0) cache.list({ tag: 'a', limit: 1 });
  }
  await cache.close();
  expect(errors).toEqual([]);
  expect(Math.max(peak, bytesIn(directory))).toBeLessThanOrEqual(8 * 2 ** 20);
});

test('the indexes leave next to nothing on the heap', async () => {
  const script = `
    import { Cache } from 'aof-cache';
    const heap = () => (gc(), process.memoryUsage().heapUsed);
    const cache = Cache.openSync(process.argv[1]);
    const before = heap();
    for (let n = 0; n < 100_000; n++) cache.set('key' + n, 'value', { tags: ['all', 'own' + n] });
    for (const tag of [undefined, 'all', 'own7']) cache.list({ tag, limit: 1 });
    console.log((heap() - before) / cache.size);`;
  const args = ['--expose-gc', '--input-type=module', '--eval', script, temporaryDirectory()];
  expect(parseFloat((await startNode(args).exited).stdout)).toBeLessThan(30);
});
