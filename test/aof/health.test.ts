import { expect, test } from 'vitest';
import { Health, SyncFailure } from '../../src/aof/health.ts';
import { CacheError } from '../../src/contract/errors.ts';

const EVENTS = {
  inherited: (health) => health.doubt(7),
  repaired: (health) => health.repaired(),
  synced: (health) => health.synced(),
  writeFailed: (health) => health.failed(new CacheError('ERR_CACHE_IO', 'write'), 5),
  syncFailed: (health) => health.failed(new SyncFailure(new Error('sync')), 5),
  condemned: (health) => health.condemn(),
};

test.each([
  ['', 'sound', Infinity],
  ['inherited', 'inherited', 7],
  ['inherited synced', 'inherited', 7],
  ['inherited repaired', 'sound', Infinity],
  ['inherited writeFailed', 'stalled', 7],
  ['writeFailed repaired', 'sound', Infinity],
  ['inherited syncFailed', 'unsynced', 5],
  ['syncFailed synced', 'unsynced', 5],
  ['syncFailed repaired', 'unsynced', Infinity],
  ['syncFailed repaired writeFailed repaired', 'unsynced', Infinity],
  ['syncFailed repaired synced', 'sound', Infinity],
  ['condemned writeFailed syncFailed repaired synced', 'unfit', Infinity],
])('a log after "%s" is %s', (events, state, doubtfulFrom) => {
  const health = new Health();
  for (const event of events.split(' ').filter(Boolean)) EVENTS[event](health);
  expect(health).toMatchObject({ state, doubtfulFrom, takesWrites: state === 'sound' });
  expect(health.failure === undefined).toBe(state === 'sound' || state === 'inherited');
});
