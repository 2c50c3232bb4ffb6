import { expect, test } from 'vitest';
import { startNode } from '../../support/process.ts';
import { killWriters } from '../../torture/sigkill.ts';
import { Tally } from '../../torture/tally.ts';
import { volume } from '../../support/volume.ts';

test('a writer killed at a random moment leaves a prefix that holds every promised write', async () => {
  const seed = Number(process.env.SEED ?? 1);
  const count = volume(3, 6);
  const tally = new Tally();
  // On a busy machine every writer of a round may be killed before its first operation.
  for (let round = 0; round < 20 && tally.total('operations') === 0; round++) {
    await killWriters({
      seed: seed + round * count,
      count,
      start: startNode,
      library: 'aof-cache',
      tally,
    });
  }
  expect(tally.total('operations')).toBeGreaterThan(0);
});
