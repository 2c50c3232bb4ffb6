import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import {
  afterAll,
  beforeAll,
  beforeEach,
  describe,
  expect,
  onTestFinished,
  test,
  vi,
} from 'vitest';
import { REPORT } from '../../src/contract/tier-access.ts';
import { deferred } from '../../src/runtime/deferred.ts';
import { manualSource, outcome } from '../cache/loading/source.ts';
import { cacheError, captureWarnings, record } from '../support/cache.ts';
import { eventually } from '../support/eventually.ts';
import { stopTime } from '../support/stopped-time.ts';
import { newFleet } from './nodes.ts';
import { lacksRedis, startRedis } from './servers.ts';

const HOUR = 3_600_000;

describe.skipIf(lacksRedis)('in a fleet', () => {
  let server;
  beforeAll(async () => void (server = await startRedis()));
  afterAll(() => server.stop());
  beforeEach(() => void captureWarnings());

  async function twoNodes() {
    const join = newFleet(server, { lease: '1d' });
    const [{ tier: a }, { tier: b }] = [await join(), await join()];
    const { calls, load } = manualSource();
    const called = (times) => eventually(() => expect(calls).toHaveLength(times));
    /** Redis's clock cannot be set back, so this moves a time in the entry of `'k'` forward. */
    const postdate = (field, ms = HOUR) =>
      server.send('HINCRBY', `${join.prefix}:{0}:e:s:k`, field, ms);
    return { a, b, calls, load, called, postdate };
  }

  test("deleteWhere wins over a forced load that has the tag, though the key's entry has not", async () => {
    const { a, b, calls, load, called } = await twoNodes();
    await a.set('k', 'old', { tags: ['own'] });
    const fetching = a.fetch('k', load, { force: true, tags: ['coming'] });
    await called(1);
    expect(await b.keys({ tag: 'coming' })).toEqual([]);
    await b.deleteWhere({ tag: 'coming' });
    calls[0].resolve('stale');
    await fetching;
    await Promise.all([a.flush(), b.flush()]);
    expect([await a.get('k'), await b.get('k')]).toEqual([undefined, undefined]);
  });

  describe.each(['the same', 'another'])('after a timeout on %s node', (which) => {
    async function twoLoads() {
      const { pass } = stopTime();
      const { a, b, calls, load, called } = await twoNodes();
      const other = which === 'another' ? b : a;
      const patient = outcome(a.fetch('k', load, { tags: ['first'] }));
      await called(1);
      const hasty = outcome(other.fetch('k', load, { timeout: 10 }));
      await other.has('k');
      pass(10);
      expect(await hasty).toEqual(cacheError('ERR_CACHE_TIMEOUT'));
      const late = outcome(other.fetch('k', load, { tags: ['second'] }));
      await called(2);
      return { a, b, other, calls, patient, late };
    }

    test.each([0, 1])('load %i answers everybody if it succeeds first', async (winner) => {
      const { a, b, calls, patient, late } = await twoLoads();
      calls[winner].resolve('won');
      expect([await patient, await late]).toEqual(['won', 'won']);
      expect(calls[1 - winner].signal.aborted).toBe(true);
      calls[1 - winner].resolve('lost');
      expect([await a.get('k'), await b.get('k')]).toEqual(['won', 'won']);
    });

    test('a second load that fails leaves the first its lease', async () => {
      const { b, other, calls, patient, late } = await twoLoads();
      calls[1].reject('down');
      expect([await late, await other.has('k')]).toEqual(['down', false]);
      calls[0].resolve('slow');
      expect([await patient, await b.get('k')]).toEqual(['slow', 'slow']);
    });

    test.each(['first', 'second'])('a delete of the tag %s wins over both', async (tag) => {
      const { b, calls, patient, late } = await twoLoads();
      await b.deleteWhere({ tag });
      for (const call of calls) call.resolve('loaded');
      expect([await patient, await late, await b.has('k')]).toEqual(['loaded', 'loaded', false]);
    });
  });

  test('moving a deadline does not cancel a refresh', async () => {
    const { a, b, calls, load, called } = await twoNodes();
    await a.set('k', 'old');
    await a.fetch('k', load, { refreshAfter: 0 });
    await called(1);
    await Promise.all([a.expire('k', '1h'), b.expire('k', '1h')]);
    calls[0].resolve('new');
    await eventually(async () => expect(await b.get('k')).toBe('new'));
  });

  test('a refresh that hangs is tried again after a minute', async () => {
    const { pass } = stopTime();
    const { a, b, calls, load, called } = await twoNodes();
    await a.set('k', 'old');
    await a.fetch('k', load, { refreshAfter: 0 });
    await called(1);
    pass(60_000);
    await a.flush();
    expect(await b.fetch('k', () => 'new', { refreshAfter: 0 })).toBe('old');
    await eventually(() => expect(calls[0].signal.aborted).toBe(true));
    expect(await a.get('k')).toBe('new');
  });

  test("when Redis's clock goes back, values are stale and leases are overdue", async () => {
    const { a, b, load, called, postdate } = await twoNodes();
    const patient = a.fetch('k', load);
    await called(1);
    await postdate('r');
    expect([await b.fetch('k', () => 'old'), await patient]).toEqual(['old', 'old']);
    await postdate('c');
    await b.fetch('k', () => 'new', { refreshAfter: '1h' });
    await eventually(async () => expect(await b.get('k')).toBe('new'));
  });

  test.each([-HOUR, HOUR])('a jump of the clock by %i ms outdates no copy', async (jumpMs) => {
    const { tier, local } = await newFleet(server, { maxStale: '10m' })();
    await tier.set('k', 'v');
    const now = vi.spyOn(Date, 'now').mockImplementation(() => new Date().getTime() + jumpMs);
    onTestFinished(() => now.mockRestore());
    expect([await tier.get('k'), local.stats().hits]).toEqual(['v', 1]);
  });

  describe("when a node's clock goes back, no copy outlives its entry", () => {
    async function nodeWithCopies() {
      const clock = { shiftMs: 0 };
      const join = newFleet(server, { cache: { clock: () => Date.now() + clock.shiftMs } });
      const node = await join();
      await node.tier.set('lasting', 1);
      await node.tier.set('expiring', 1, { ttl: '1h' });
      return { ...node, join, clock };
    }

    test('while it runs', async () => {
      const { tier, local, clock } = await nodeWithCopies();
      clock.shiftMs = -HOUR;
      expect(await tier.remainingTtl('expiring')).toBeLessThanOrEqual(HOUR);
      expect(local.has('lasting')).toBe(true);
    });

    test('between two runs', async () => {
      const { join, leave, directory, clock } = await nodeWithCopies();
      await leave();
      clock.shiftMs = -HOUR;
      expect([...(await join({ directory })).local.keys()]).toEqual(['lasting']);
    });
  });

  test('a loader that fetches its own key fails, even after a change has ended its flight', async () => {
    const { a } = await twoNodes();
    const loader = async () => {
      await a.expire('k', '1h');
      return a.fetch('k', () => 'inner');
    };
    await expect(a.fetch('k', loader)).rejects.toEqual(cacheError('ERR_CACHE_TIMEOUT', 'itself'));
  });

  test('a loader that fetches its own key from another tier fails', async () => {
    const { a, b } = await twoNodes();
    const fetching = a.fetch('k', () => b.fetch('k', () => 'inner'));
    await expect(fetching).rejects.toEqual(cacheError('ERR_CACHE_TIMEOUT', 'itself'));
  });

  test.each([
    ['fail if they wait in a ring', 3, 'rejected'],
    ['succeed if they wait in a line', 2, 'fulfilled'],
  ])('loaders on three nodes %s', async (_, askers, status) => {
    const join = newFleet(server, { lease: '1d' });
    const nodes = [await join(), await join(), await join()];
    const allStarted = deferred();
    let started = 0;
    const fetches = nodes.map(({ tier }, i) =>
      tier.fetch(i, async () => {
        if (++started === 3) allStarted.resolve();
        await allStarted.promise;
        if (i < askers) return tier.fetch((i + 1) % 3, () => 'after a failure');
        const awaited = () => server.send('HGET', `${join.prefix}:{0}:e:n:0`, 'a');
        return eventually(async () => expect((await awaited()).split(' ')).toHaveLength(3));
      }),
    );
    const outcomes = await Promise.allSettled(fetches);
    const [first] = outcomes.toSorted((x, y) => y.status.localeCompare(x.status));
    expect(first.status).toBe(status);
  });

  test('force loads on a hit, and a failure leaves the value', async () => {
    const { a, b } = await twoNodes();
    await a.set('k', 1);
    expect(await a.fetch('k', ({ previous }) => previous + 1, { force: true })).toBe(2);
    const [plain, forced] = [b.fetch('k', () => 0), b.fetch('k', () => 3, { force: true })];
    expect([await plain, await forced]).toEqual([2, 3]);
    await expect(b.fetch('k', () => Promise.reject('down'), { force: true })).rejects.toBe('down');
    await a.flush();
    expect([await a.get('k'), await b.get('k')]).toEqual([3, 3]);
  });

  test('forced loads on two nodes run one loader, unless that hangs', async () => {
    const { pass } = stopTime();
    const { a, b, calls, load, called, postdate } = await twoNodes();
    await a.set('k', 'old');
    // Values are told apart by the millisecond of their writing.
    await postdate('c', -1);
    const first = a.fetch('k', load, { force: true });
    await called(1);
    const second = b.fetch('k', load, { force: true });
    await b.has('none');
    calls[0].resolve('new');
    expect([await first, await second, calls.length]).toEqual(['new', 'new', 1]);

    const hung = a.fetch('k', load, { force: true });
    await called(2);
    const patient = b.fetch('k', () => 'newer', { force: true });
    pass(1000);
    expect([await patient, await hung]).toEqual(['newer', 'newer']);
  });

  test("a cost reaches every node's copy, and 'elapsed' is the loader's time", async () => {
    const { pass } = stopTime();
    const join = newFleet(server);
    const costs = [];
    const policy = {
      onSet: (...args) => void costs.push(args[4]),
      onGet() {},
      onDelete() {},
      evict() {},
    };
    const [writer, reader] = [await join(), await join({ cache: { policy } })];
    await writer.tier.set('given', 1, { cost: 2.5 });
    await writer.tier.fetch('timed', () => (pass(40), 1), { cost: 'elapsed' });
    await reader.tier.flush();
    await reader.tier.getMany(['given', 'timed']);
    expect(costs).toEqual([2.5, 40]);
  });

  test("with the codec 'json', a miss gives what a hit does", async () => {
    const { tier, local } = await newFleet(server, { cache: { codec: 'json' } })();
    const loaded = await tier.fetch('k', () => ({ at: new Date(0), gone: undefined }));
    await tier.set('nan', NaN);
    local.clear();
    const form = { at: '1970-01-01T00:00:00.000Z' };
    expect([loaded, await tier.get('k'), await tier.get('nan')]).toStrictEqual([form, form, null]);
  });

  test('loads and failures reach the diagnostics channels, and an adapter the error event', async () => {
    const { tier, directory } = await newFleet(server)();
    const [heard, errors] = [[], record(tier, 'error')];
    const listener = (message, name) => heard.push([name, message.directory, message.error]);
    for (const name of ['aof-cache:load', 'aof-cache:error']) {
      subscribe(name, listener);
      onTestFinished(() => void unsubscribe(name, listener));
    }
    const failure = new Error('down');
    await tier.fetch('a', () => 1);
    await outcome(tier.fetch('b', () => Promise.reject(failure)));
    tier[REPORT](failure);
    expect(errors).toEqual([failure]);
    expect(heard).toEqual([
      ['aof-cache:load', directory, undefined],
      ['aof-cache:load', directory, failure],
      ['aof-cache:error', directory, failure],
    ]);
  });

  test("a node waits for another's load without any fake time passing", async () => {
    stopTime();
    const { a, b, calls, load, called } = await twoNodes();
    const failing = outcome(a.fetch('k', load));
    await called(1);
    const waiting = b.fetch('k', () => 'mine');
    await b.has('k');
    calls[0].reject('down');
    expect([await failing, await waiting]).toEqual(['down', 'mine']);
  });

  test('a call times out where there is no global setImmediate', async () => {
    const { pass } = stopTime();
    const { tier } = await newFleet(server, { timeout: 10 })();
    await tier.flush();
    server.signal('SIGSTOP');
    onTestFinished(() => void server.signal('SIGCONT'));
    const writing = outcome(tier.set('k', 1));
    await new Promise(setImmediate);
    vi.stubGlobal('setImmediate', undefined);
    try {
      pass(10);
    } finally {
      vi.unstubAllGlobals();
    }
    expect(await writing).toEqual(cacheError('ERR_CACHE_OUTCOME_UNKNOWN'));
  });
});
