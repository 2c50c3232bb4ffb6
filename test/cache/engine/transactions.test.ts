// A transaction is whole or absent, for a crash, for the cache that made it and for other openers.

import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { CacheError } from '../../../src/contract/errors.ts';
import { Cache } from '../../../src/index.ts';
import { captureWarnings, durableCache } from '../../support/cache.ts';
import { temporaryDirectory } from '../../support/directory.ts';
import { faultyDisk } from '../../support/faulty-disk.ts';
import { checkInvariants } from '../../support/invariants.ts';
import { setPolicy } from '../../support/set-policy.ts';
import { openers } from '../../support/sharing.ts';
import { volume } from '../../support/volume.ts';

const keysOf = (cache) => [...cache.keys()].sort().join('');

describe.each([{}, { shared: true }])('with %o,', (options) => {
  test.each([
    [
      'a batch',
      (cache) =>
        cache.setMany([
          ['x', 1],
          ['y', 2],
        ]),
      'cxy',
    ],
    ['a large entry', (cache) => cache.set('x', 3), 'x'],
    ['a lower limit', (cache) => cache.configure({ maxBytes: 1 }), 'c'],
  ])('a crash leaves %s and its evictions whole, or neither', async (_, change, after) => {
    const limits = {
      policy: 'lru',
      maxBytes: 3,
      sizeOf: (value, key) => (key === 'x' ? value : 1),
    };
    const { cache, logPath } = await durableCache({ ...options, ...limits, flush: 'os' });
    cache.set('a', 1).set('b', 1).set('c', 1);
    const from = statSync(logPath).size;
    change(cache);
    const bytes = readFileSync(logPath);
    const [states, copy] = [new Set(), temporaryDirectory()];
    for (let end = from; end <= bytes.length; end++) {
      writeFileSync(join(copy, 'cache.aof'), bytes.subarray(0, end));
      const view = Cache.openSync(copy, { readOnly: true });
      states.add(keysOf(view));
      await view.close();
    }
    expect([...states]).toEqual(['abc', after]);
  });

  test.each(['policy', 'disk'])(
    'a write that the %s refuses leaves no trace, though the policy has peeked',
    async (refuser) => {
      captureWarnings();
      const disk = faultyDisk();
      const inner = setPolicy();
      const seen = [];
      const onSet = (key, ...rest) => {
        seen.push(made?.cache.peek('a'));
        if (refuser === 'policy' && key === 'bad') throw new Error('refused');
        inner.onSet(key, ...rest);
      };
      const limits = { maxEntries: 2, policy: { ...inner, onSet }, flush: 'os' };
      const made = await durableCache({ ...options, ...limits, ...disk.options });
      const { cache, reopen } = made;
      cache.set('victim', 0).set('a', 'old');
      if (refuser === 'disk') disk.fail('write', 'EIO');
      expect(() =>
        cache.setMany([
          ['a', 'refused'],
          ['bad', 1],
        ]),
      ).toThrow(CacheError);
      disk.repair();
      expect(seen).not.toContain('refused');
      expect(Object.fromEntries(cache)).toEqual({ victim: 0, a: 'old' });
      checkInvariants(cache);
      expect(Object.fromEntries(await reopen({ policy: 'lru' }))).toEqual({ victim: 0, a: 'old' });
    },
  );
});

test('reads give the same answers while another opener has the write lock', () => {
  let now = 0;
  const beforeExpire = (value) => (value === 'running' ? '1h' : undefined);
  const options = { expiry: 'lazy', clock: () => now, beforeExpire };
  const [writer, reader] = openers(options, options);
  reader.set('job', 'running', { ttl: 10 }).set('old', 1, { ttl: 10 });
  now = 20;
  const read = () => [reader.size, reader.get('job'), reader.has('old'), keysOf(reader)];
  let during;
  writer.update('other', () => void (during = read()));
  expect([during, read()]).toEqual(Array(2).fill([1, 'running', false, 'job']));
});

test('following a large write, or a compaction, measures no other entry again', async () => {
  const sizeOf = vi.fn(() => 1);
  const [writer, follower] = openers({}, { sizeOf });
  writer.setMany(Array.from({ length: 100 }, (_, i) => [i, i]));
  expect(follower.size).toBe(100);
  sizeOf.mockClear();
  writer.set('large', Buffer.alloc(volume(3e6, 50e6)));
  expect(follower.size).toBe(101);
  await writer.compact();
  expect([follower.get(7), sizeOf.mock.calls.length]).toEqual([7, 1]);
});
