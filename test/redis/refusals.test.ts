import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { CLAIM } from '../../src/redis/server/scripts/leases.ts';
import { CONTRACT } from '../support/async-cache-contract.ts';
import { cacheError, captureWarnings } from '../support/cache.ts';
import { eventually } from '../support/eventually.ts';
import { stopTime } from '../support/stopped-time.ts';
import { DOCUMENTED_ACL } from './documented-acl.ts';
import { behind, clientOf, newFleet } from './nodes.ts';
import { lacksRedis, startRedis } from './servers.ts';

/** Every background failure. Warnings would not do, since they leave out repeats by themselves. */
function recordReports() {
  captureWarnings();
  const reports = [];
  const listener = ({ error }) => reports.push(error);
  subscribe('aof-cache:error', listener);
  onTestFinished(() => void unsubscribe('aof-cache:error', listener));
  return reports;
}

describe.skipIf(lacksRedis)('when Redis refuses', () => {
  let server;
  beforeAll(async () => void (server = await startRedis()));
  afterAll(() => server.stop());

  /** A node whose user has the documented permissions, and then `changes`. */
  async function restrictedNode(changes, library = 'redis', options = {}) {
    await server.send('FLUSHALL');
    const rules = [...DOCUMENTED_ACL.server, ...changes];
    await server.send('ACL', 'SETUSER', 'app', 'reset', 'on', '>secret', ...rules);
    const client = await clientOf(server, library, {
      username: 'app',
      password: 'secret',
      ...options,
    });
    return newFleet(server, { prefix: 'pages' })({ client });
  }

  test.each(['redis', 'ioredis'])(
    'nothing that the docs list, %s needs no more',
    async (library) => {
      const reports = recordReports();
      await server.send('ACL', 'LOG', 'RESET');
      const { tier } = await restrictedNode(
        [],
        library,
        library === 'redis' ? { database: 3 } : { db: 3 },
      );
      for (const name of [
        'takes every form of lifetime',
        'answers queries',
        'increments atomically, and keeps the deadline',
        'serves a stale value while it refreshes',
      ]) {
        await CONTRACT[name](tier);
        await tier.clear();
      }
      await eventually(async () => expect(await server.info('pubsub_channels')).toBe('1'));
      // The clients try to tell the server their names, and do without.
      const denied = (await server.send('ACL', 'LOG')).map((entry) => entry[7]);
      expect([reports, denied.filter((name) => !name.startsWith('client'))]).toEqual([[], []]);
    },
  );

  test.each(['redis', 'ioredis'])(
    'the channels to %s, that is reported once, and tried ever less often',
    async (library) => {
      const reports = recordReports();
      const { pass } = stopTime();
      const { tier } = await restrictedNode(['resetchannels'], library);
      const connections = async () => Number(await server.info('total_connections_received'));
      await eventually(() => expect(reports).toHaveLength(1));
      const before = await connections();
      for (let second = 0; second < 40; second++) {
        pass(1000);
        await tier.set('a', second);
        await tier.flush();
      }
      expect(reports).toEqual([cacheError('ERR_CACHE_UNAVAILABLE', /subscribe.*NOPERM.*channels/)]);
      expect((await connections()) - before).toBeLessThan(10);
      await server.send('ACL', 'SETUSER', 'app', 'allchannels');
      await eventually(async () => {
        pass(30_000);
        await tier.flush();
        expect(await server.info('pubsub_channels')).toBe('1');
      });
    },
  );

  test('only to publish, that is reported once, and writes succeed', async () => {
    const reports = recordReports();
    const { tier } = await restrictedNode(['-publish']);
    expect([await tier.increment('a'), await tier.increment('a')]).toEqual([1, 2]);
    expect(reports).toEqual([cacheError('ERR_CACHE_UNAVAILABLE', 'publish')]);
  });

  test('every script, that is reported once, and fetch still answers', async () => {
    const reports = recordReports();
    const { tier } = await restrictedNode(['-eval']);
    expect([await tier.fetch('a', () => 1), await tier.fetch('a', () => 2)]).toEqual([1, 2]);
    await tier.flush();
    expect(reports).toEqual([cacheError('ERR_CACHE_UNAVAILABLE', /NOPERM.*docs\/redis.md/)]);
  });

  test('to announce a removal, nothing is removed', async () => {
    const { tier } = await restrictedNode([]);
    await tier.set('a', 1);
    await server.send('ACL', 'SETUSER', 'app', '-xadd');
    for (const removal of [tier.delete('a'), tier.clear()].map((each) =>
      each.catch((error) => error),
    ))
      expect(await removal).toEqual(cacheError('ERR_CACHE_UNAVAILABLE', /NOPERM.*XADD/));
    expect(await tier.get('a')).toBe(1);
  });

  test('the last step of a write, that is in doubt, and leaves no entry without its deadline', async () => {
    const { tier } = await restrictedNode(['-pexpireat']);
    const doubt = cacheError('ERR_CACHE_OUTCOME_UNKNOWN', 'PEXPIREAT');
    await expect(tier.set('a', 1, { ttl: '1h' })).rejects.toEqual(doubt);
    expect(await tier.has('a')).toBe(false);
  });

  test.each(['INFO', 'PUBLISH'])('to know %s, the tier still works', async (command) => {
    const reports = recordReports();
    const own = await startRedis('--rename-command', command, '');
    onTestFinished(() => own.stop());
    const { tier } = await newFleet(own)();
    await CONTRACT['answers queries'](tier);
    await tier.clear();
    expect([...(await tier.keys())]).toEqual([]);
    expect(reports).toHaveLength(command === 'INFO' ? 0 : 1);
  });

  test('INFO, scans still work', async () => {
    const { tier } = await restrictedNode(['-info']);
    await tier.set('a', 1);
    await server.send('EVAL', `for i = 1, 2500 do redis.call('SET', i, 1) end`, 0);
    expect(await tier.deleteWhere({})).toBe(1);
  });

  test.each([
    ['OOM', ['CONFIG', 'SET', 'maxmemory', 1], ['CONFIG', 'SET', 'maxmemory', 0]],
    ['READONLY', ['REPLICAOF', '127.0.0.1', 0], ['REPLICAOF', 'NO', 'ONE']],
  ])('writes with %s, fetch answers, says so once, and backs off', async (code, refuse, allow) => {
    const reports = recordReports();
    const { pass } = stopTime();
    let claims = 0;
    const client = behind(
      await clientOf(server),
      (script, send) => ((claims += script === CLAIM), send()),
    );
    const { tier, local } = await newFleet(server)({ client });
    await tier.set('stored', 'old');
    local.clear();
    await server.send(...refuse);
    onTestFinished(() => server.send(...allow));
    expect(await tier.fetch('stored', () => 'new', { refreshAfter: 0 })).toBe('old');
    for (let i = 0; i < 30; i++, pass(100)) expect(await tier.fetch('a', () => i)).toBe(i);
    expect([reports, claims]).toEqual([[cacheError('ERR_CACHE_UNAVAILABLE', code)], 5]);

    await server.send(...allow);
    pass(5000);
    expect([await tier.fetch('a', () => 'kept'), await tier.get('a')]).toEqual(['kept', 'kept']);
    await server.send(...refuse);
    await tier.fetch('b', () => 1);
    expect(reports).toHaveLength(2);
  });
});
