import { expect, test } from 'vitest';
import { Health, SyncFailure } from '../../src/aof/health.ts';
import { CacheError } from '../../src/index.ts';

const EVENTS = {
  wrote: (health) => health.wrote(),
  writeFailed: (health) => health.failed(new CacheError('ERR_CACHE_IO', 'write')),
  syncFailed: (health) => health.failed(new SyncFailure(new Error('sync'))),
  damage: (health) => health.foundDamage(),
  rewritten: (health) => health.wasRewritten(undefined),
};

function nameOf({ isTrusted, failure, needsRewrite, doubtfulFrom }) {
  if (!isTrusted) return 'distrusted';
  const base = needsRewrite ? 'damaged' : doubtfulFrom === 7 ? 'inherited' : 'sound';
  return failure ? `stalled, ${base}` : base;
}

test.each([
  ['', 'inherited'],
  ['wrote', 'sound'],
  ['writeFailed', 'stalled, inherited'],
  ['writeFailed wrote', 'sound'],
  ['damage', 'distrusted'],
  ['wrote damage', 'damaged'],
  ['wrote damage writeFailed', 'stalled, damaged'],
  ['wrote writeFailed damage wrote', 'damaged'],
  ['wrote damage rewritten', 'sound'],
  ['wrote writeFailed syncFailed', 'distrusted'],
  ['syncFailed writeFailed damage wrote', 'distrusted'],
  ['syncFailed rewritten', 'sound'],
])('an inherited log after "%s" is %s', (events, state) => {
  const health = Health.ofInheritedFile(7);
  for (const event of events.split(' ').filter(Boolean)) EVENTS[event](health);
  expect([nameOf(health), health.takesWrites]).toEqual([state, /^(sound|damaged)/.test(state)]);
});

test('what the rewrite of an unfit file loses is no failure of a flush', () => {
  const health = Health.ofUnfitFile();
  EVENTS.writeFailed(health);
  health.wasRewritten(new CacheError('ERR_CACHE_IO', 'lost'));
  expect(health.loss).toBeUndefined();
});

test('a loss after a failed sync outlasts further trouble, until it is told', () => {
  const [health, loss] = [Health.ofNewFile(), new CacheError('ERR_CACHE_IO', 'lost')];
  health.wasRewritten(loss);
  expect(health.loss).toBeUndefined();
  EVENTS.syncFailed(health);
  health.wasRewritten(loss);
  for (const event of Object.values(EVENTS)) event(health);
  expect(health.loss).toBe(loss);
  health.toldOfLoss();
  expect(health.loss).toBeUndefined();
});
