import { expect, test } from 'vitest';
import { readMutatedLogs } from '../../torture/mutations.ts';
import { volume } from '../../support/volume.ts';

test('mutated logs give no crash, no hang, no undocumented error and no wrong value', async () => {
  const { groups } = await readMutatedLogs({
    seed: Number(process.env.SEED ?? 1),
    count: volume(150, 600),
  });
  expect(groups['opens with drop'].mended).toBeGreaterThan(0);
  expect(groups['values read'].verified).toBeGreaterThan(0);
  expect(groups['values read'].resealed).toBeGreaterThan(0);
});
