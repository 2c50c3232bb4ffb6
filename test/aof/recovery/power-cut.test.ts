import { expect, onTestFinished, test, vi } from 'vitest';
import { BlobDirectory } from '../../../src/aof/blobs/blob-directory.ts';
import { BlobCollector } from '../../../src/cache/maintenance/blob-collector.ts';
import { Compactor } from '../../../src/cache/maintenance/compactor.ts';
import { isFullVolume, volume } from '../../support/volume.ts';
import { cutPower } from '../../torture/power-cuts.ts';

/** Any seed passes. From these, a quick run meets every case after few scenarios. */
const startingAt = (quick) => Number(process.env.SEED ?? volume(quick, 1));

/** Short scenarios keep their logs small, and so each recovery cheap. */
const steps = volume(25, undefined);

/** Cuts the power, and expects each group of the tally to have the names in `cases`. */
async function expectToSurvive(job, cases) {
  const unmet = ({ groups }) =>
    Object.entries(cases).flatMap(([group, names]) =>
      names.filter((name) => !groups[group]?.[name]),
    );
  // How many scenarios it takes to meet every case depends on the seed.
  const isEnough = (tally) =>
    !isFullVolume && tally.total('cuts by phase') >= 250 && unmet(tally).length === 0;
  expect(unmet(await cutPower({ steps, ...job, isEnough }))).toEqual([]);
}

test('a power cut at any I/O call leaves a prefix that holds every promised write', async () => {
  const cases = {
    'cuts by phase': [
      'append',
      'starting a segment',
      'compaction',
      'deleting a segment',
      'recovery',
      'recovery of a crash',
      'checkpoint',
      'migration',
      'writing a blob',
      'deleting a blob',
    ],
    opens: ['lazy', 'full replay'],
    writes: ['root', 'root with pages of addresses', 'packing', 'copy', 'blob', 'stream'],
    'cuts by call': ['write', 'sync', 'syncAsync ends', 'rename', 'truncate'],
  };
  await expectToSurvive({ seed: startingAt(43), count: 8000 }, cases);
});

test('the same holds on a disk that fails and heals, where no write that threw appears', async () => {
  await expectToSurvive(
    { seed: startingAt(20), count: 4000, hasFaults: true },
    { faults: ['write', 'sync', 'full write'] },
  );
});

test('a seed reproduces its scenario', async () => {
  const job = { seed: startingAt(12), count: 1, steps, hasFaults: true };
  expect(await cutPower(job)).toEqual(await cutPower(job));
});

test('the simulator catches a segment that is deleted before its copies are synced', async () => {
  const hasty = vi.spyOn(Compactor.prototype, 'retire').mockImplementation(function () {
    this.drop(this.sweptEnd);
    return false;
  });
  onTestFinished(() => hasty.mockRestore());
  await expect(cutPower({ seed: startingAt(1), count: 50_000, steps })).rejects.toThrow(
    /After a cut.*(promised write was lost|follows no prefix|damaged|not an aof-cache log)/s,
  );
});

test.each([
  [
    'is named before it is synced',
    () => vi.spyOn(BlobDirectory.prototype, 'sync').mockReturnValue([].values()),
  ],
  [
    'is deleted before its removal is synced',
    () => vi.spyOn(BlobCollector.prototype, 'awaitsSync', 'get').mockReturnValue(false),
  ],
])('the simulator catches a blob that %s', async (_, sabotage) => {
  const spy = sabotage();
  onTestFinished(() => spy.mockRestore());
  await expect(cutPower({ seed: startingAt(1), count: 50_000, steps })).rejects.toThrow(
    /large value|unreadable|follows no prefix|write was lost/,
  );
});
