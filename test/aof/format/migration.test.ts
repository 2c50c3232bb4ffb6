import { WRITTEN_AT } from '../../fixtures/v1/contents.ts';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { THRESHOLDS } from '../../../src/cache/options/settings.ts';
import { diskWith } from '../../simulator/legacy-log.ts';
import { CHANGES_DISK, Machine } from '../../simulator/machine.ts';
import { Random } from '../../simulator/random.ts';
import { openCache } from '../../support/cache.ts';
import { directoryWith } from '../../support/log-bytes.ts';
import { oneIn } from '../../support/volume.ts';
import { fixturesOf } from './fixtures.ts';

const OPTIONS = { clock: () => WRITTEN_AT + 200, policy: 'lru', expiry: 'lazy', onDamage: 'throw' };
/** Small segments, so that the new log has several. */
const SMALL = { [THRESHOLDS]: { segmentBytes: 8000 } };

async function contentsOn(disk, random, options) {
  const machine = new Machine(disk, random);
  const cache = await machine.open({ ...OPTIONS, ...options });
  const contents = [[...cache], [...cache.keys()].map((key) => cache.remainingTtl(key))];
  await machine.close(cache);
  return contents;
}

/** What an earlier release would make of `disk`: it knows only `cache.aof`. */
function versionSeenOn(disk) {
  const bytes = Buffer.alloc(2);
  disk.live.get('cache.aof').read(bytes, 0, 2, 8);
  return bytes.readUInt16LE();
}

test.each([1, 2])(
  'a power cut at any call of the migration from version %i loses nothing',
  async (version) => {
    const random = new Random(Number(process.env.SEED ?? 1));
    const bytes = fixturesOf(`v${version}`).bytesOf('everything.aof');
    const expected = await contentsOn(diskWith(bytes), random, { readOnly: true });
    const machine = new Machine(diskWith(bytes), random);
    const images = [];
    machine.onCall = (call) =>
      CHANGES_DISK.test(call) && images.push(machine.disk.afterPowerCut(random));
    await machine.close(await machine.open({ ...OPTIONS, ...SMALL }));
    expect(new Set(images.map(versionSeenOn))).toEqual(new Set([version, 3]));
    for (const disk of oneIn(3, images))
      expect(await contentsOn(disk, random, SMALL)).toEqual(expected);
  },
);

test.each([1, 2])('readOnly leaves a log of version %i as it is', async (version) => {
  const bytes = fixturesOf(`v${version}`).bytesOf('everything.aof');
  const directory = directoryWith(bytes);
  await (await openCache(directory, { ...OPTIONS, readOnly: true })).close();
  expect(readdirSync(directory)).toEqual(['cache.aof']);
  expect(readFileSync(join(directory, 'cache.aof')).equals(bytes)).toBe(true);
});

test('what an earlier try has left is not taken for a segment of the new log', async () => {
  const random = new Random(1);
  const bytes = fixturesOf('v2').bytesOf('everything.aof');
  const trial = diskWith(bytes);
  const expected = await contentsOn(trial, random, SMALL);
  const machine = new Machine(diskWith(bytes), random);
  // Just before each segment to come lies one whose header a power cut has taken.
  for (const name of [...trial.live.keys()].filter((each) => /\.\d+$/.test(each)))
    machine.disk
      .create(name.replace(/\d+$/, (digits) => String(digits - 5).padStart(16, '0')))
      .write(Buffer.alloc(500), 0);
  const images = [];
  machine.onCall = (call) =>
    call === 'syncDirectory' &&
    images.push(...[1, 2, 3, 4].map(() => machine.disk.afterPowerCut(random)));
  await machine.close(await machine.open({ ...OPTIONS, ...SMALL }));
  for (const disk of images) expect(await contentsOn(disk, random, SMALL)).toEqual(expected);
});
