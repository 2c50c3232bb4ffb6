import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { READ, WRITE } from '../../src/redis/server/scripts/entries.ts';
import { CHANGES } from '../../src/redis/server/scripts/walks.ts';
import { Random } from '../simulator/random.ts';
import { cacheError, captureWarnings } from '../support/cache.ts';
import { temporaryDirectory } from '../support/directory.ts';
import { eventually } from '../support/eventually.ts';
import { stopTime } from '../support/stopped-time.ts';
import { volume } from '../support/volume.ts';
import { behind, clientOf, gateFor, newFleet } from './nodes.ts';
import { lacksRedis, startRedis } from './servers.ts';

describe.skipIf(lacksRedis)('nodes that share their local cache', () => {
  let server;
  beforeAll(async () => void (server = await startRedis()));
  afterAll(() => server.stop());

  /** `here` starts a node on one machine, with the replies to `script` behind a gate if given. */
  function machine(options) {
    const join = newFleet(server, options);
    const directory = temporaryDirectory();
    async function here(script, own) {
      const gate = gateFor(script);
      const client = behind(await clientOf(server), gate.relay);
      const node = await join({ directory, client, cache: { shared: true }, ...own });
      onTestFinished(gate.open);
      return { ...node, gate };
    }
    return { here, elsewhere: join };
  }

  test('hold one copy, which a write or a read of either leaves for both', async () => {
    const { here, elsewhere } = machine();
    const [a, b, far] = [await here(), await here(), await elsewhere()];
    await far.tier.set('read', { n: 1 });
    await a.tier.set('written', 2);
    await b.tier.flush();
    (await b.tier.get('read')).n = 'changed by the caller';
    await eventually(() => expect(a.local.peek('read')).toEqual({ n: 1 }));
    for (const { tier } of [a, b]) await tier.flush();
    expect(Object.fromEntries(b.local)).toEqual({ read: { n: 1 }, written: 2 });
    await a.tier.delete('written');
    expect(await b.tier.get('written')).toBeUndefined();
  });

  test('stay warm as nodes come and go, and catch up on what all of them missed', async () => {
    const { here, elsewhere } = machine();
    const [a, far] = [await here(), await elsewhere()];
    await a.tier.setMany(Object.entries({ kept: 1, changed: 1 }));
    const b = await here();
    for (const { leave } of [a, b]) await leave();
    await far.tier.set('changed', 2);
    expect([...(await here()).local]).toEqual([['kept', 1]]);
  });

  test('get no old value from a node that has not heard of the change yet', async () => {
    const { here, elsewhere } = machine();
    const far = await elsewhere();
    await far.tier.set('k', 'old');
    const [reply, stream] = [gateFor(READ), gateFor(CHANGES)];
    const client = behind(await clientOf(server), (script, send) =>
      reply.relay(script, () => stream.relay(script, send)),
    );
    const [slow, quick] = [await here(undefined, { client }), await here()];
    onTestFinished(stream.open);
    reply.shut();
    const reading = slow.tier.get('k');
    await reply.reached;
    stream.shut();
    await quick.tier.delete('k');
    reply.open();
    expect([await reading, await quick.tier.get('k')]).toEqual(['old', undefined]);
  });

  test('drop the old value even if its writer never comes back', async () => {
    const { here } = machine();
    const [writer, other] = [await here(WRITE), await here()];
    await other.tier.set('k', 'old');
    writer.gate.shut();
    void writer.tier.set('k', 'new');
    await writer.gate.reached;
    await other.tier.flush();
    expect([await other.tier.get('k'), await writer.tier.get('k')]).toEqual(['new', 'new']);
  });

  test('read their own writes while the stream is out of reach', async () => {
    captureWarnings();
    const { pass } = stopTime();
    const { tier, local, gate } = await machine({ timeout: '1s' }).here(CHANGES);
    await tier.setMany(Object.entries({ k: 'old', other: 1 }));
    await tier.flush();
    gate.shut();
    let isDone = false;
    void tier.delete('k').then(() => (isDone = true));
    await tier.has('none');
    await eventually(() => (pass(1000), expect(isDone).toBe(true)));
    expect([local.get('k'), await tier.get('other')]).toEqual(['old', 1]);
    await expect(tier.get('k')).rejects.toEqual(cacheError('ERR_CACHE_UNAVAILABLE'));
  });

  test('keep their copies when one of them has fallen out of the history', async () => {
    const { here } = machine({ history: 100 });
    const [slow, quick] = [await here(CHANGES), await here()];
    slow.gate.shut();
    await quick.tier.set('first', 1);
    await slow.gate.reached;
    for (let i = 0; i < 12; i++) await quick.tier.delete('long'.repeat(1000));
    await quick.tier.set('kept', 1);
    slow.gate.open();
    await slow.tier.flush();
    expect(slow.local.has('kept')).toBe(true);
  });

  test('drop their copies when Redis has lost its data', async () => {
    const { here } = machine();
    const [a, b] = [await here(), await here()];
    await a.tier.set('k', 1);
    await server.send('FLUSHALL');
    await b.tier.flush();
    expect(await a.tier.get('k')).toBeUndefined();
    await a.tier.flush();
    await a.tier.set('k', 2);
    expect(b.local.get('k')).toBe(2);
  });

  test('are never served the copies of another prefix, and say that they were displaced', async () => {
    const warnings = captureWarnings();
    const { here } = machine();
    const first = await here();
    await first.tier.set('k', 'first');
    const second = await here(undefined, { prefix: 'second' });
    expect(await second.tier.get('k')).toBeUndefined();
    await second.tier.set('k', 'second');
    expect(await first.tier.get('k')).toBe('first');
    await first.tier.set('k', 'again');
    await first.tier.flush();
    expect([await first.tier.get('k'), second.local.get('k')]).toEqual(['again', 'second']);
    expect(warnings).toEqual([cacheError('ERR_CACHE_OPTION', 'another prefix')]);
  });

  test('read their own writes and converge, however they race', async () => {
    const { here, elsewhere } = machine();
    const nodes = [await here(), await here(), await here(), await elsewhere()];
    const keys = [...nodes.keys()];
    async function race({ tier }, own) {
      const random = new Random(Number(process.env.SEED ?? 1) + own);
      for (let i = 0; i < volume(25, 1000); i++) {
        const value = random.chance(0.3) ? undefined : i;
        await (value === undefined ? tier.delete(own) : tier.set(own, value));
        expect((await tier.getMany(keys))[own]).toBe(value);
      }
    }
    await Promise.all(nodes.map(race));
    const truth = await (await elsewhere()).tier.getMany(keys);
    for (const { tier } of nodes) {
      await tier.flush();
      expect(await tier.getMany(keys)).toEqual(truth);
    }
  });
});
