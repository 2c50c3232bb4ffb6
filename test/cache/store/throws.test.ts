import { describe, expect, test } from 'vitest';
import { captureWarnings } from '../../support/cache.ts';
import { failEachStep, operationKinds } from './trial.ts';

const first = Number(process.env.SEED ?? 1);
const seeds = Array.from({ length: Number(process.env.N ?? 4) }, (_, i) => first + i);

describe('a throw leaves the cache equal to the model, before and after reopening,', () => {
  test.each(operationKinds('steps'))(
    'at each allocation, callback and I/O call of: %s',
    async (kind) => {
      captureWarnings();
      const failed = [];
      for (const seed of seeds) failed.push(...(await failEachStep(kind, seed, 'steps')));
      expect(failed).not.toEqual([]);
    },
    1e6,
  );

  test.each(operationKinds('stack'))(
    'wherever the stack ends in: %s',
    async (kind) => {
      captureWarnings();
      for (const seed of seeds) expect(await failEachStep(kind, seed, 'stack')).toContain('stack');
    },
    1e6,
  );
});
