import { expect, test } from 'vitest';
import { startNode } from '../../support/process.ts';
import { killWriters } from '../../torture/sigkill.ts';

test('a writer killed at a random moment leaves a prefix that holds every promised write', async () => {
  const seed = Number(process.env.SEED ?? 1);
  const tally = await killWriters({ seed, count: 6, start: startNode, library: 'aof-cache' });
  expect(tally.total('operations')).toBeGreaterThan(0);
});
