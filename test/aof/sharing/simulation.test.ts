import { afterEach, describe, expect, test, vi } from 'vitest';
import { LogFile } from '../../../src/aof/log-file.ts';
import { Follower } from '../../../src/aof/sharing/follower.ts';
import { Rewrites } from '../../../src/aof/sharing/rewrites.ts';
import { SharedOpening } from '../../../src/aof/sharing/shared-opening.ts';
import { SimulatedMembership } from '../../simulator/shared/membership.ts';
import { isFullVolume, volume } from '../../support/volume.ts';
import { cutSharedPower } from '../../torture/shared-cuts.ts';

const seed = Number(process.env.SEED ?? 1);

const CASES = {
  'cuts by phase': ['append', 'compaction'],
  'cuts by call': ['write', 'sync', 'syncAsync ends', 'rename'],
  interleavings: ['read', 'write', 'rename', 'tryLock', 'unlock'],
  // The mark is written by then.
  kills: ['within a write', 'rename'],
  writes: ['root', 'packing'],
  'writes by outcome': ['returned', 'ERR_CACHE_TIMEOUT', 'ERR_CACHE_IO'],
};

const unmet = ({ groups }) =>
  Object.entries(CASES).flatMap(([group, names]) => names.filter((name) => !groups[group]?.[name]));

afterEach(() => vi.restoreAllMocks());

test('openers that interleave, die and lose power keep one order and every promise', async () => {
  const follow = vi.spyOn(LogFile.prototype, 'continuation');
  const startAgain = vi.spyOn(SharedOpening.prototype, 'reexamine');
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
  async function expectWrongContents(quickSeed = 1) {
    const seed = Number(process.env.SEED ?? volume(quickSeed, 1));
    const wrong = /no one order|was promised state|not in the log|wrong result/;
    for (let next = seed; next < seed + 100; next++) {
      const error = await cutSharedPower({ seed: next, count: 1 }).catch((thrown) => thrown);
      if (wrong.test(error.message)) return;
    }
    expect.unreachable('Every scenario found the right contents.');
  }

  test('a write that does not catch up first', async () => {
    vi.spyOn(Follower.prototype, 'takeOver').mockImplementation(() => undefined);
    await expectWrongContents();
  });

  test('a rename with no mark before it', async () => {
    vi.spyOn(Rewrites.prototype, 'promote').mockImplementation((draft) => draft.promote());
    await expectWrongContents(22);
  });

  test('a lock that is taken from a live holder', async () => {
    vi.spyOn(SimulatedMembership.prototype, 'freeIfHolderDead').mockImplementation(function* () {
      yield* [];
      this.group.holder = undefined;
    });
    await expectWrongContents();
  });
});
