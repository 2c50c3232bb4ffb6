// Every later release must open these logs. If a test here fails, mend the reader, not the fixture.
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { describe, expect, test } from 'vitest';
import { Kind } from '../../../src/aof/format/record.ts';
import { TIER } from '../../../src/contract/tier-access.ts';
import { BATCH, ENTRIES, WRITTEN_AT } from '../../fixtures/v1/contents.ts';
import { FORMS, META } from '../../fixtures/v3/contents.ts';
import { bytesOf } from '../../support/streams.ts';
import { openCache } from '../../support/cache.ts';
import { blobsOf, copyOf, directoryWith, segmentsOf } from '../../support/log-bytes.ts';
import { framesIn } from '../../support/log-frames.ts';
import { fixturesOf } from './fixtures.ts';

const segments = fileURLToPath(new URL('../../fixtures/v3/segments', import.meta.url));
const backup = fixturesOf('v3').bytesOf('backup.aof');

test('the fixtures are the original ones, and use the records of this version', () => {
  const files = [
    backup,
    ...[...segmentsOf(segments), ...blobsOf(segments).sort()].map((path) => readFileSync(path)),
  ];
  expect(createHash('sha256').update(Buffer.concat(files)).digest('hex')).toBe(
    'a6eb24cd2a6c055432ef496cb21292463e92cf7763850fb73b5ac25be9eea8c8',
  );
  const kinds = [
    backup.subarray(0, backup.readUIntLE(14, 6)),
    ...segmentsOf(segments).map((path) => readFileSync(path)),
  ]
    .flatMap(framesIn)
    .flatMap((frame) => frame.kinds);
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
    expect(cache.recovery).toEqual({ entries: 26, truncatedBytes: 0, damagedBytes: 0 });
    expect([...cache].slice(0, ENTRIES.length)).toStrictEqual(ENTRIES);
    expect([...cache].slice(20)).toStrictEqual(FORMS);
    const stream = cache.getStream('long stream', { start: 9000 });
    expect([stream.meta, await bytesOf(stream)]).toEqual([META, FORMS.at(-1)[1].subarray(9000)]);
    expect(cache.list({ gte: 0, lt: 4 })).toEqual(BATCH);
    expect(['timed', 'idle', 'tail'].map((key) => cache.remainingTtl(key))).toEqual([
      4800, 400, 7900,
    ]);
    expect(cache.inspect('timed')).toMatchObject({ tags: ['a', '\ud800'], createdAt: WRITTEN_AT });
    expect(Buffer.from(cache[TIER].readNote('note')).toString()).toBe('kept');
  });
});
