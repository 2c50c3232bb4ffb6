import { expect, test } from 'vitest';
import { cutPower } from '../../torture/power-cuts.ts';

const seed = Number(process.env.SEED ?? 1);

test('a power cut at any I/O call leaves a prefix that holds every promised write', async () => {
  const { groups } = await cutPower({ seed, count: 5000 });
  expect(Object.keys(groups['cuts by phase'])).toEqual(
    expect.arrayContaining(['append', 'compaction', 'recovery', 'recovery of a crash']),
  );
  expect(Object.keys(groups['cuts by call'])).toEqual(
    expect.arrayContaining(['write', 'sync', 'syncAsync ends', 'rename', 'truncate']),
  );
});

test('the same holds on a disk that fails and heals, where no write that threw appears', async () => {
  const { groups } = await cutPower({ seed, count: 4000, hasFaults: true });
  expect(Object.keys(groups.faults)).toEqual(expect.arrayContaining(['write', 'sync']));
});

test('a seed reproduces its scenario', async () => {
  const job = { seed, count: 1, hasFaults: true };
  expect(await cutPower(job)).toEqual(await cutPower(job));
});
