import keyvTestSuite, { keyvIteratorTests } from '@keyv/test-suite';
import { Keyv } from 'keyv';
import * as vitest from 'vitest';
import { createKeyv, KeyvAof } from '../../src/adapters/keyv.ts';
import { TIERS } from './tiers.ts';

// This test reads an entry back within its ttl of a second, and then moves the clock by itself.
vitest.beforeEach(({ task }) => {
  if (!task.name.endsWith('sets a value that expires')) return;
  const now = vitest.vi.spyOn(Date, 'now').mockReturnValue(Date.now());
  return () => now.mockRestore();
});

vitest.describe.each(TIERS)("Keyv's own suite over $name", ({ start }) => {
  let cache;
  vitest.beforeEach(async () => void ({ cache } = await start()));
  const store = () => new KeyvAof(cache);

  vitest.describe('new Keyv', () => keyvTestSuite(vitest, Keyv, store));

  vitest.describe('createKeyv', () => {
    // The suite calls this with `new`.
    function Created(options) {
      return createKeyv(cache, options);
    }
    keyvTestSuite(vitest, Created, store);
    keyvIteratorTests(vitest, Created, store);
  });
});
