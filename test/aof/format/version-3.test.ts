// Every later release must open these logs. If a test here fails, mend the reader, not the fixture.
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { describe, expect, test } from 'vitest';
import { Kind } from '../../../src/aof/format/record.ts';
import { TIER } from '../../../src/contract/tier-access.ts';
import { BATCH, ENTRIES, WRITTEN_AT } from '../../fixtures/v1/contents.ts';
import { openCache } from '../../support/cache.ts';
import { copyOf, directoryWith, segmentsOf } from '../../support/log-bytes.ts';
import { framesIn } from '../../support/log-frames.ts';
import { fixturesOf } from './fixtures.ts';

const segments = fileURLToPath(new URL('../../fixtures/v3/segments', import.meta.url));
const backup = fixturesOf('v3').bytesOf('backup.aof');

test('the fixtures are the original ones, and use the records of this version', () => {
  const files = [backup, ...segmentsOf(segments).map((path) => readFileSync(path))];
  expect(createHash('sha256').update(Buffer.concat(files)).digest('hex')).toBe(
    'aaedaf7072715199d5344053fb365e50f9ca6d590502dc97247c0cbc88406f1f',
  );
  const kinds = files.flatMap(framesIn).flatMap((frame) => frame.kinds);
  const { Copy, Seal, Swept, Void, Page, Checkpoint } = Kind;
  expect(kinds).toEqual(expect.arrayContaining([Copy, Seal, Swept, Void, Page, Checkpoint]));
});

describe.each([
  ['its checkpoint', 'lru'],
  ['its records alone', 'sieve'],
])('from %s,', (_, policy) => {
  test.each([
    ['a log of several segments', () => copyOf(segments)],
    ['a backup', () => directoryWith(backup)],
  ])('%s opens whole', async (_, directory) => {
    const clock = () => WRITTEN_AT + 200;
    const cache = await openCache(directory(), {
      policy,
      clock,
      timestamps: true,
      onDamage: 'throw',
    });
    expect(cache.recovery).toEqual({ entries: 20, truncatedBytes: 0, damagedBytes: 0 });
    expect([...cache].slice(0, ENTRIES.length)).toStrictEqual(ENTRIES);
    expect(cache.list({ gte: 0, lt: 4 })).toEqual(BATCH);
    expect(['timed', 'idle', 'tail'].map((key) => cache.remainingTtl(key))).toEqual([
      4800, 400, 7900,
    ]);
    expect(cache.inspect('timed')).toMatchObject({ tags: ['a', '\ud800'], createdAt: WRITTEN_AT });
    expect(Buffer.from(cache[TIER].readNote('note')).toString()).toBe('kept');
  });
});
