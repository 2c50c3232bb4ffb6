import { statSync } from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Maintenance } from '../../../src/cache/maintenance/maintenance.ts';
import { THRESHOLDS } from '../../../src/cache/options/settings.ts';
import { PARTS } from '../../../src/cache/engine/store.ts';
import { Cache } from '../../../src/index.ts';
import { BUILT_IN_POLICIES } from '../../../src/policies/built-in.ts';
import { columnsOf } from '../../../src/slots/image.ts';
import { fingerprint, replayingAll } from '../../simulator/fingerprint.ts';
import { Machine } from '../../simulator/machine.ts';
import { Random } from '../../simulator/random.ts';
import { durableCache } from '../../support/cache.ts';
import { eventually } from '../../support/eventually.ts';
import { checkInvariants } from '../../support/invariants.ts';
import { volume } from '../../support/volume.ts';
import { SteadyDisk } from '../../torture/steady-disk.ts';

const COUNT = volume(12_000, 300_000);
const KEPT = 100;

function pagesOf(cache) {
  const { entries, eviction } = cache[PARTS];
  const image = { entries: entries.image(), policy: eviction.columns.image() };
  return columnsOf(image).reduce((sum, { pages }) => sum + pages, 0);
}

function fill(cache) {
  for (let i = 0; i < COUNT; i++)
    cache.set(i, i, i % 3 ? undefined : { ttl: '1h', tags: ['third'] });
}

/** Leaves entries all over the slots, of which one has been set again. Returns their keys in order. */
function thin(cache) {
  const keys = Array.from({ length: COUNT }, (_, i) => i);
  const isKept = (key) => (key + 1) % (COUNT / KEPT) <= 1;
  cache.deleteMany(keys.filter((key) => !isKept(key)));
  const [first, second, ...rest] = keys.filter(isKept);
  cache.delete(first);
  cache.set(first, first).set(rest[0], rest[0], { tags: cache.inspect(rest[0]).tags });
  return [second, ...rest, first];
}

test('a cache without files gives its pages back in the background', async () => {
  const cache = new Cache();
  fill(cache);
  const before = pagesOf(cache);
  const keys = thin(cache);
  await eventually(() => expect(pagesOf(cache)).toBeLessThan(before / 5));
  expect([...cache]).toEqual(keys.map((key) => [key, key]));
  checkInvariants(cache);
});

test('pages are given back even if the last step of packing sets off a checkpoint', async () => {
  const { cache, reopen } = await durableCache();
  fill(cache);
  const before = pagesOf(cache);
  thin(cache);
  // Only that step appends no bytes to speak of.
  let hasBegun = false;
  const { beforeWrite } = Maintenance.prototype;
  const spy = vi
    .spyOn(Maintenance.prototype, 'beforeWrite')
    .mockImplementation(function (bytes, intent) {
      beforeWrite.call(this, bytes, intent);
      if (bytes > 0 || hasBegun) return;
      hasBegun = true;
      this.checkpointer.begin();
      this.checkpointer.step();
    });
  onTestFinished(() => spy.mockRestore());
  await cache.compact();
  expect(hasBegun).toBe(true);
  expect(pagesOf(await reopen())).toBeLessThan(before / 5);
});

// The tests of images move and trim the slots of every policy.
test.each(volume(['adaptive', 'lru', 'none'], Object.keys(BUILT_IN_POLICIES)))(
  'memory and the file shrink, and keys keep their order (%s)',
  async (policy) => {
    const { cache: filler, logPath, reopen } = await durableCache({ policy });
    fill(filler);
    const cache = await reopen();
    const before = { pages: pagesOf(cache), bytes: statSync(logPath).size };
    const entries = thin(cache).map((key) => [key, key]);
    const tagged = cache.list({ tag: 'third' });
    await cache.compact();
    expect([...cache]).toEqual(entries);

    const reopened = await reopen();
    expect(pagesOf(reopened)).toBeLessThan(before.pages / 5);
    expect(statSync(logPath).size).toBeLessThan(before.bytes / 10);
    expect([...reopened]).toEqual(entries);
    expect(reopened.list({ tag: 'third' })).toEqual(tagged);
    checkInvariants(reopened);
    // Another policy has no use for the checkpoint, and replays the records.
    expect([...(await reopen({ policy: policy === 'lru' ? 'fifo' : 'lru' }))]).toEqual(entries);
  },
);

test('entries that are packed during a compaction keep their order and deadlines in the records', async () => {
  for (let turns = 1; turns < 12; turns++) {
    const machine = new Machine(new SteadyDisk(), new Random(turns));
    const cache = await machine.open({ clock: () => 0, [THRESHOLDS]: { packedSlots: 2 } });
    const keys = Array.from({ length: 60 }, (_, i) => i);
    for (const key of keys) cache.set(key, 'v'.repeat(3000), { ttl: 10 });
    for (const key of keys.toReversed())
      cache.set(key, 'w'.repeat(3000), { ttl: 10 }).expire(key, 99);
    const compacting = cache.compact();
    for (let i = 0; i < turns; i++) await machine.timers.turn(1);
    cache.deleteMany(keys.slice(0, 50));
    await machine.timers.until(compacting);
    const expected = Object.entries(fingerprint(cache));
    await machine.close(cache);

    const view = await machine.open(replayingAll());
    expect(Object.entries(fingerprint(view))).toEqual(expected);
    await machine.close(view);
  }
});

test('with persistReads, a kill just after packing leaves the policy as it was', async () => {
  const options = { maxEntries: 1500, persistReads: true, [THRESHOLDS]: { packedSlots: 256 } };
  const machine = new Machine(new SteadyDisk(), new Random(1));
  const cache = await machine.open(options);
  const keys = Array.from({ length: 4000 }, (_, i) => i);
  for (const key of keys) cache.set(key, key).get(key - 50);
  cache.deleteMany(keys.slice(0, -10));
  await machine.timers.idle(100);
  for (const key of keys) cache.set((key * 7) % 4000, key).get(key);
  await machine.timers.endTurn();

  const other = new Machine(new SteadyDisk(machine.disk.log), new Random(1));
  const killed = await other.open(options);
  const [expected, actual] = [cache, killed].map((each) => [...each.keys({ order: 'hottest' })]);
  await machine.close(cache);
  await other.close(killed);
  expect(actual).toEqual(expected);
});
