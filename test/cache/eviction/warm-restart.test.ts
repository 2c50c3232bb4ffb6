import { describe, expect, test } from 'vitest';
import { seededRandom } from '../../../bench/data.mjs';
import { phases } from '../../../bench/hits/workloads.mjs';
import { PARTS } from '../../../src/cache/engine/store.ts';
import { POLICY_CLASSES } from '../../support/policies.ts';
import { cacheError, captureWarnings, durableCache, openCache } from '../../support/cache.ts';
import { temporaryDirectory } from '../../support/directory.ts';
import { eventually } from '../../support/eventually.ts';
import { checkInvariants } from '../../support/invariants.ts';
import { startScript } from '../../support/process.ts';
import { setPolicy } from '../../support/set-policy.ts';
import { inTurn, volume } from '../../support/volume.ts';

const NAMES = Object.keys(POLICY_CLASSES);

/** Sizes shrink together, so that the same share of the requests hit at any volume. */
const scaled = (size) => size / volume(20, 1);
const ENTRIES = scaled(2000);
const BYTES = scaled(100_000);
const PART = scaled(12_000);

const random = seededRandom(7);
/** Each request is a key and a number that decides what is done with it. */
const REQUESTS = Array.from(phases(ENTRIES, 3 * PART), (key) => [key, Math.floor(random() * 100)]);
const [FIRST, SECOND, THIRD] = [0, 1, 2].map((i) => REQUESTS.slice(i * PART, (i + 1) * PART));

/** Returns the hits. Child processes run its source, so it may refer to nothing outside itself. */
function serve(cache, requests) {
  let hits = 0;
  for (const [key, choice] of requests) {
    try {
      if (choice < 3) cache.delete(key);
      else if (choice >= 10 && cache.get(key) !== undefined) hits++;
      else cache.set(key, 'x'.repeat(choice));
    } catch (error) {
      if (error.code !== 'ERR_CACHE_FULL') throw error;
    }
  }
  return hits;
}

const hottest = (cache) => [...cache.keys({ order: 'hottest' })];

/** How the last part of the workload goes on a cache that has served the others. */
function outcome(cache) {
  const hits = serve(cache, THIRD);
  checkInvariants(cache);
  return { hits, order: hottest(cache) };
}

async function warmCache(options) {
  const durable = await durableCache(options);
  serve(durable.cache, [...FIRST, ...SECOND]);
  return durable;
}

const unbroken = async (options) => outcome((await warmCache(options)).cache);

/** Has another process serve two parts of the workload, with `between` and `ending` as code. */
function serveElsewhere(options, { between = '', ending = '' }) {
  const directory = temporaryDirectory();
  const source = `
    import { json } from 'node:stream/consumers';
    import { Cache } from 'aof-cache';
    const [options, first, second] = await json(process.stdin);
    const cache = await Cache.open(process.argv[1], options);
    const serve = ${serve};
    serve(cache, first);
    ${between}
    serve(cache, second);
    ${ending}
  `;
  const { child, exited } = startScript(source, [directory]);
  child.stdin.end(JSON.stringify([options, FIRST, SECOND]));
  return { directory, exited };
}

test.each([{}, { persistReads: true }, { shared: true }])(
  'under %o, the default policy learns from misses that are not filled as if unbroken',
  async (options) => {
    const orders = [];
    for (const isBroken of [false, true]) {
      const durable = await durableCache({ maxEntries: 20, compaction: false, ...options });
      let { cache } = durable;
      for (let i = 0; i < 1200; i++) {
        cache.set(i % 40, 1).get((i + 40 - ((i * i) % 19)) % 40);
        if (isBroken && i % 100 === 99) cache = await durable.reopen();
      }
      orders.push([hottest(cache), cache[PARTS].eviction.columns.image().guard]);
    }
    expect(orders[1]).toEqual(orders[0]);
  },
);

test('a policy object is replayed with the key that an entry had, though its frame has a later one', async () => {
  const directory = temporaryDirectory();
  const open = () => openCache(directory, { maxEntries: 1, policy: new POLICY_CLASSES.lru() });
  const first = await open();
  // Enough to leave a checkpoint.
  for (let i = 0; i < 600; i++) first.set(i, 1);
  await first.set('a', 1).close();
  await (await open()).set('a', 2).set('b', 1).close();
  expect([...(await open())]).toEqual([['b', 1]]);
});

describe.each(NAMES)('%s', (policy) => {
  const options = { policy, maxEntries: ENTRIES };
  const turn = NAMES.indexOf(policy);

  test.each(
    inTurn(
      [{ maxEntries: ENTRIES }, { maxBytes: BYTES }, { maxEntries: scaled(1800), maxBytes: BYTES }],
      turn,
    ),
  )('goes on after each close as if unbroken, under %o', async (limits) => {
    const { cache, reopen } = await durableCache({ policy, ...limits });
    serve(cache, FIRST);
    serve(await reopen(), SECOND);
    await reopen();
    expect(outcome(await reopen())).toEqual(await unbroken({ policy, ...limits }));
  });

  test('goes on as if unbroken after a compaction with writes going on', async () => {
    const { cache, reopen } = await durableCache(options);
    serve(cache, FIRST);
    const compacted = cache.compact();
    for (let from = 0; from < SECOND.length; from += scaled(500)) {
      serve(cache, SECOND.slice(from, from + scaled(500)));
      await new Promise(setImmediate);
    }
    await compacted;
    expect(outcome(await reopen())).toEqual(await unbroken(options));
  });

  test.each(inTurn([false, true], turn))(
    "takes over another policy's log, with persistReads: %s",
    async (persistReads) => {
      const other = policy === 'lfu' ? 'lru' : 'lfu';
      const { cache, reopen } = await warmCache({ ...options, policy: other, persistReads });
      const contents = new Map(cache);
      const reopened = await reopen({ policy });
      expect(new Map(reopened)).toEqual(contents);
      expect(outcome(reopened).order).toHaveLength(reopened.size);
    },
  );

  test.each(
    inTurn(
      [
        { maxEntries: policy === 'none' ? ENTRIES + 1 : scaled(500) },
        { maxEntries: scaled(5000) },
        { maxEntries: Infinity, maxBytes: scaled(policy === 'none' ? 1e6 : 30_000) },
      ],
      turn,
    ),
  )('opened under %o, keeps what configure would have kept', async (limits) => {
    const { cache: configured } = await warmCache(options);
    configured.configure(limits);
    const reopened = await (await warmCache(options)).reopen(limits);
    expect(hottest(reopened)).toEqual(hottest(configured));
    expect(outcome(reopened)).toEqual(outcome(configured));
  });

  test('keeps its entries and stays sound when sizeOf changes between runs', async () => {
    const { cache, reopen } = await warmCache({ policy, maxBytes: BYTES });
    const contents = new Map(cache);
    const reopened = await reopen({ sizeOf: (value) => 1 + (value.length >> 1) });
    expect(new Map(reopened)).toEqual(contents);
    expect(outcome(reopened).order).toHaveLength(reopened.size);
    expect(reopened.stats().bytes).toBeLessThanOrEqual(BYTES);
  });
});

// Processes are costly, and how one ends matters alike to every policy.
describe.each(volume(['adaptive'], NAMES))('%s', (policy) => {
  const options = { policy, maxEntries: ENTRIES };

  test('goes on as if unbroken after an exit without close', async () => {
    const { directory, exited } = serveElsewhere(options, {});
    expect(await exited).toMatchObject({ code: 0, stderr: '' });
    expect(outcome(await openCache(directory, options))).toEqual(await unbroken(options));
  });

  test.each([
    ['from the start of the log', ''],
    ['from the state saved by a compaction', 'const compacted = cache.compact();'],
  ])('with persistReads, goes on as if unbroken after SIGKILL, %s', async (_, between) => {
    const logging = { ...options, persistReads: true };
    const ending = `${between && 'await compacted;'}
      await cache.flush();
      process.kill(process.pid, 'SIGKILL');`;
    const { directory, exited } = serveElsewhere(logging, { between, ending });
    expect(await exited).toMatchObject({ signal: 'SIGKILL', stderr: '' });
    expect(outcome(await openCache(directory, logging))).toEqual(await unbroken(options));
  });
});

describe('a custom policy', () => {
  function saving(name, overrides = {}) {
    const policy = setPolicy({
      name,
      snapshot: () => [...policy.keys],
      restore: (keys) => keys.forEach((key) => policy.keys.add(key)),
      ...overrides,
    });
    return policy;
  }

  /** Writes b, c and a in that order, hits b, and returns the order that `next` is left with. */
  async function orderAfterRestart(previous, next, options = {}, changes = {}) {
    const { cache, reopen } = await durableCache({ maxEntries: 3, policy: previous, ...options });
    cache.set('a', 0).set('b', 2).set('gone', 0).delete('gone');
    cache.set('c', 3).set('a', 1).get('b');
    const reopened = await reopen({ policy: next, ...changes });
    expect(Object.fromEntries(reopened)).toEqual({ a: 1, b: 2, c: 3 });
    return [...next.keys].join('');
  }

  test('with snapshots is restored under the same name', async () => {
    expect(await orderAfterRestart(saving('mine'), saving('mine'))).toBe('cab');
  });

  test('gets write order under another name', async () => {
    expect(await orderAfterRestart(saving('mine'), saving('yours'))).toBe('bca');
  });

  test('gets write order under other limits', async () => {
    const changes = { maxEntries: 4 };
    expect(await orderAfterRestart(saving('mine'), saving('mine'), {}, changes)).toBe('bca');
  });

  test.each(['snapshot', 'restore'])('gets write order if %s throws, and warns', async (method) => {
    const warnings = captureWarnings();
    const broken = () => {
      throw new Error('broken');
    };
    const previous = saving('mine', method === 'snapshot' ? { snapshot: broken } : {});
    expect(await orderAfterRestart(previous, saving('mine', { restore: broken }))).toBe('bca');
    await eventually(() =>
      expect(warnings).toEqual([cacheError('ERR_CACHE_POLICY', /rebuilt.*broken/)]),
    );
  });

  test('without snapshots gets write order', async () => {
    expect(await orderAfterRestart(setPolicy(), setPolicy())).toBe('bca');
    expect(await orderAfterRestart('lru', setPolicy())).toBe('bca');
  });

  test('without snapshots gets the logged hits too, with persistReads', async () => {
    expect(await orderAfterRestart(setPolicy(), setPolicy(), { persistReads: true })).toBe('cab');
    expect(await orderAfterRestart('lru', setPolicy(), { persistReads: true })).toBe('cab');
  });

  test("that takes a built-in's name leaves it the data, in write order", async () => {
    const warnings = captureWarnings();
    const { cache, reopen } = await durableCache({ maxEntries: 3, policy: saving('lru') });
    cache.set('a', 1).set('b', 2).get('a');
    expect(hottest(await reopen({ policy: 'lru', maxEntries: 2 }))).toEqual(['b', 'a']);
    await eventually(() => expect(warnings).toEqual([cacheError('ERR_CACHE_POLICY', 'restored')]));
  });
});
