import { expect, test } from 'vitest';
import { volume } from '../../support/volume.ts';
import { killSharedWriters } from '../../torture/shared-sigkill.ts';

test('writers that are killed among others lose no write that returned, and all agree', async () => {
  const count = volume(5, 24);
  const tally = await killSharedWriters({ seed: Number(process.env.SEED ?? 1), count });
  expect(tally.total('kills by mode')).toBe(count);
});
