import { expect, onTestFinished, test, vi } from 'vitest';
import { KeyOrder } from '../../../src/cache/query/key-order.ts';
import { durableCache, record } from '../../support/cache.ts';
import { checkInvariants } from '../../support/invariants.ts';

test.each([
  ['get', (cache) => cache.get('old'), undefined],
  ['has', (cache) => cache.has('old'), false],
  ['size', (cache) => cache.size, 1],
])(
  '%s does not see an expired entry whose removal was cut short',
  async (_name, read, expected) => {
    let now = 0;
    const { cache } = await durableCache({ clock: () => now, expiry: 'lazy', persistReads: true });
    const errors = record(cache, 'error');
    cache.set('old', 1, { ttl: 10 }).set('kept', 2).list({ limit: 1 });
    now = 20;
    const failure = new RangeError('Array buffer allocation failed');
    const spy = vi.spyOn(KeyOrder.prototype, 'remove').mockImplementationOnce(() => {
      throw failure;
    });
    onTestFinished(() => spy.mockRestore());
    expect(read(cache)).toBe(expected);
    expect(errors).toEqual([failure]);
    checkInvariants(cache);
  },
);
