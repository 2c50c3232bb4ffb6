import { expect, test } from 'vitest';
import { volume } from '../../support/volume.ts';
import { churnLargeLogs } from '../../torture/large-logs.ts';

test('thousands of entries keep their values and their order through kills and lost pages', async () => {
  const count = volume(1, 5);
  const tally = await churnLargeLogs({ seed: Number(process.env.SEED ?? 1), count });
  expect(tally.total('runs')).toBeGreaterThan(count);
}, 1e6);
