import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { SYSTEM, THRESHOLDS } from '../../../src/cache/options/settings.ts';
import { cacheError, captureWarnings, durableCache } from '../../support/cache.ts';
import { faultyDisk } from '../../support/faulty-disk.ts';
import { bytesIn } from '../../support/log-bytes.ts';
import { oneIn, volume } from '../../support/volume.ts';

const VOLUME = 3_000_000;
const VALUE = Buffer.alloc(30_000, 1);

/** A cache on a volume of its own. Its segments are small, so that a small volume holds many. */
async function onVolume({ isQuota, ...options }) {
  const disk = faultyDisk();
  const thresholds = { [THRESHOLDS]: { segmentBytes: 100_000 } };
  const made = await durableCache({ flush: 'os', ...thresholds, ...options, ...disk.options });
  disk.limit(made.directory, VOLUME, isQuota);
  captureWarnings();
  return { ...made, disk };
}

/** Writes new keys until the volume refuses one, and returns that error. */
function fill(cache) {
  for (let key = 0; ; key++) {
    try {
      cache.set(key, VALUE);
    } catch (error) {
      return error;
    }
  }
}

describe.each(
  oneIn(2, [
    ['an exclusive cache on a small volume', {}],
    ['an exclusive cache under a quota', { isQuota: true }],
    ['a shared cache under a quota', { shared: true, isQuota: true }],
    ['a shared cache on a small volume', { shared: true }],
  ]),
)('%s', (_, options) => {
  test('takes writes for as long as its entries fit', async () => {
    const { cache, reopen } = await onVolume({ ...options, maxBytes: 0.7 * VOLUME });
    for (let key = 0; key < volume(200, 2000); key++) cache.set(key, VALUE);
    const keys = [...cache.keys()];
    expect([...(await reopen({ onDamage: 'throw' })).keys()]).toEqual(keys);
  });

  test('that has filled it names the remedy, and takes writes again after a delete', async () => {
    const { cache, reopen } = await onVolume(options);
    expect(fill(cache)).toEqual(cacheError('ERR_CACHE_IO', 'maxDiskBytes'));
    const { size } = cache;
    expect(size * VALUE.length).toBeGreaterThan(0.8 * VOLUME);
    const reopened = await reopen();
    // The newest, so that compaction has to get through all that is live before it gains anything.
    reopened.deleteMany(Array.from({ length: 10 }, (_, i) => size - 1 - i));
    for (let i = 0; i < 5; i++) reopened.set(`new ${i}`, VALUE);
    expect((await reopen({ onDamage: 'throw' })).size).toBe(size - 5);
  });

  test.each([0, VOLUME])('is cleared, though others have taken all but %i bytes', async (left) => {
    const { cache, disk, directory, reopen } = await onVolume(options);
    fill(cache);
    disk.limit(directory, left, options.isQuota);
    cache.clear();
    expect(bytesIn(directory)).toBeLessThan(VOLUME / 20);
    disk.limit(directory, VOLUME / 2, options.isQuota);
    cache.set('after', 1);
    expect([...(await reopen({ onDamage: 'throw' }))]).toEqual([['after', 1]]);
  });
});

test('a write waits for other openers to close the segments that have been deleted', async () => {
  const { cache, disk, directory } = await onVolume({ shared: true, maxBytes: VOLUME / 3 });
  for (let key = 0; key < 40; key++) cache.set(key, VALUE);
  await cache.compact();
  disk.limit(directory, 0);
  const { timers } = disk.options[SYSTEM];
  const closing = vi.spyOn(timers, 'pause').mockReturnValue({ now: () => disk.repair() });
  onTestFinished(() => closing.mockRestore());
  const stopped = vi.spyOn(timers, 'nowMs').mockReturnValue(0);
  onTestFinished(() => stopped.mockRestore());
  expect(cache.set('next', VALUE).has('next')).toBe(true);
  expect(closing).toHaveBeenCalled();
});
