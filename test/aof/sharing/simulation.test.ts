import { afterEach, describe, expect, test, vi } from 'vitest';
import { Log } from '../../../src/aof/log.ts';
import { Compactor } from '../../../src/cache/maintenance/compactor.ts';
import { Storage } from '../../../src/cache/persistence/storage.ts';
import { SimulatedMembership } from '../../simulator/shared/membership.ts';
import { isFullVolume, volume } from '../../support/volume.ts';
import { cutSharedPower } from '../../torture/shared-cuts.ts';

const seed = Number(process.env.SEED ?? 1);

const CASES = {
  'cuts by phase': [
    'append',
    'starting a segment',
    'compaction',
    'deleting a segment',
    'migration',
  ],
  'cuts by call': ['write', 'sync', 'syncAsync ends', 'rename'],
  interleavings: ['read', 'write', 'rename', 'tryLock', 'unlock'],

  kills: ['within a write', 'rename'],
  writes: ['root', 'packing'],
  'writes by outcome': ['returned', 'ERR_CACHE_TIMEOUT', 'ERR_CACHE_IO'],
};

const unmet = ({ groups }) =>
  Object.entries(CASES).flatMap(([group, names]) => names.filter((name) => !groups[group]?.[name]));

afterEach(() => vi.restoreAllMocks());

test('openers that interleave, die and lose power keep one order and every promise', async () => {
  const follow = vi.spyOn(Log.prototype, 'continueIn');
  const startAgain = vi.spyOn(Storage.prototype, 'reload');
  // How many scenarios it takes to meet every case depends on the seed, and from this one it is few.
  const seed = Number(process.env.SEED ?? volume(22, 1));
  const isEnough = (tally) =>
    !isFullVolume &&
    unmet(tally).length === 0 &&
    [follow, startAgain].every(({ mock }) => mock.calls.length > 0);
  expect(unmet(await cutSharedPower({ seed, count: 10_000, isEnough }))).toEqual([]);
  expect(follow).toHaveBeenCalled();
  expect(startAgain).toHaveBeenCalled();
});

test('a seed reproduces its scenario', async () => {
  const job = { seed: seed + 1, count: 1, steps: volume(100, undefined) };
  expect(await cutSharedPower(job)).toEqual(await cutSharedPower(job));
});

describe('the simulator catches', () => {
  /** Only wrong contents count, not an error that the cache itself raises. */
  async function expectWrongContents(
    quickSeed = 1,
    wrong = /no one order|was promised state|not in the log|wrong result/,
  ) {
    const seed = Number(process.env.SEED ?? volume(quickSeed, 1));

    for (let next = seed; next < seed + 100; next++) {
      const error = await cutSharedPower({ seed: next, count: 1 }).catch((thrown) => thrown);
      if (wrong.test(error.message)) return;
    }
    expect.unreachable('Every scenario found the right contents.');
  }

  test('a write that does not catch up first', async () => {
    const { catchUp } = Storage.prototype;
    vi.spyOn(Storage.prototype, 'catchUp').mockImplementation(function (hasLock) {
      if (!hasLock || !this.state.log?.health.takesWrites) catchUp.call(this, hasLock);
    });
    await expectWrongContents();
  });

  test('a segment that is deleted before its copies are synced', async () => {
    vi.spyOn(Compactor.prototype, 'retire').mockImplementation(function () {
      this.drop(this.sweptEnd);
      return false;
    });
    await expectWrongContents(1, /was promised state|damaged bytes/);
  });

  test('a lock that is taken from a live holder', async () => {
    vi.spyOn(SimulatedMembership.prototype, 'freeIfHolderDead').mockImplementation(function* () {
      yield* [];
      this.group.holder = undefined;
    });
    await expectWrongContents();
  });
});
