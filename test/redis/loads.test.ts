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
import { manualSource, outcome } from '../cache/loading/source.ts';
import { cacheError, captureWarnings } from '../support/cache.ts';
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
    const postdate = (field) => server.cli('HINCRBY', `${join.prefix}:{0}:e:s:k`, field, HOUR);
    return { a, b, calls, load, called, postdate };
  }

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
    postdate('r');
    expect([await b.fetch('k', () => 'old'), await patient]).toEqual(['old', 'old']);
    postdate('c');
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
