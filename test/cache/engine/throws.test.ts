import { describe, expect, test } from 'vitest';
import { captureWarnings } from '../../support/cache.ts';
import { oneIn, volume } from '../../support/volume.ts';
import { failEachStep, operationKinds } from './trial.ts';

const first = Number(process.env.SEED ?? 1);

/** A short run gives each kind one seed, and different kinds different ones. */
function seedsFor(kind) {
  const place = operationKinds('steps').indexOf(kind);
  return volume(
    [first + 2 * place],
    Array.from({ length: 18 }, (_, i) => first + i),
  );
}

describe('a throw leaves the cache equal to the model, before and after reopening,', () => {
  test.each(operationKinds('steps'))(
    'at each allocation, callback and I/O call of: %s',
    async (kind) => {
      captureWarnings();
      const failed = [];
      for (const seed of seedsFor(kind)) failed.push(...(await failEachStep(kind, seed, 'steps')));
      expect(failed).not.toEqual([]);
    },
    1e6,
  );

  // Each takes many descents of the stack, so a short run has a third of the kinds.
  test.each(oneIn(3, operationKinds('stack')))(
    'wherever the stack ends in: %s',
    async (kind) => {
      captureWarnings();
      for (const seed of seedsFor(kind))
        expect(await failEachStep(kind, seed, 'stack')).toContain('stack');
    },
    1e6,
  );
});
