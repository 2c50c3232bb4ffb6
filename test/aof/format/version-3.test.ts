// Every later release must open these logs. If a test here fails, mend the reader, not the fixture.
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { describe, expect, test } from 'vitest';
import { Kind } from '../../../src/aof/format/record.ts';
import { PARTS } from '../../../src/cache/engine/store.ts';
import { busyPolicy } from '../../support/policies.ts';
import { TIER } from '../../../src/contract/tier-access.ts';
import { BATCH, ENTRIES, WRITTEN_AT } from '../../fixtures/v1/contents.ts';
import { FORMS, META } from '../../fixtures/v3/contents.ts';
import { bytesOf } from '../../support/streams.ts';
import { openCache } from '../../support/cache.ts';
import { blobsOf, copyOf, directoryWith, segmentsOf } from '../../support/log-bytes.ts';
import { framesIn } from '../../support/log-frames.ts';
import { fixturesOf } from './fixtures.ts';

const segments = fileURLToPath(new URL('../../fixtures/v3/segments', import.meta.url));
const defined = fileURLToPath(new URL('../../fixtures/v3/defined', import.meta.url));
const backup = fixturesOf('v3').bytesOf('backup.aof');

test('the fixtures are the original ones, and use the records of this version', () => {
  const files = [
    backup,
    ...[...segmentsOf(segments), ...blobsOf(segments).sort(), ...segmentsOf(defined)].map((path) =>
      readFileSync(path),
    ),
  ];
  expect(createHash('sha256').update(Buffer.concat(files)).digest('hex')).toBe(
    '499fe802b310d60daa12636b8fbb160f008cd27924084aaf24ca25d1ef6a6f3f',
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
    expect([...cache.keys()].filter((key) => cache.inspect(key).pinned)).toEqual([
      'deflated',
      'checked',
    ]);
    expect(cache[PARTS].logged.checkpointSwept > 0).toBe(policy === 'lru');
    const stream = cache.getStream('long stream', { start: 9000 });
    expect([stream.meta, await bytesOf(stream)]).toEqual([META, FORMS.at(-1)[1].subarray(9000)]);
    expect(cache.list({ gte: 0, lt: 4 })).toEqual(BATCH);
    expect(['timed', 'idle', 'tail'].map((key) => cache.remainingTtl(key))).toEqual([
      4800, 400, 7900,
    ]);
    expect(cache.inspect('timed')).toMatchObject({ tags: ['a', '\ud800'], createdAt: WRITTEN_AT });
    expect([...cache.keys({ tag: '\ud800' })]).toEqual(['timed']);
    expect(Buffer.from(cache[TIER].readNote('note')).toString()).toBe('kept');
  });
});

test("a defined policy resumes from the state that another opener has kept, and hears of that one's changes", async () => {
  const cache = await openCache(copyOf(defined), { policy: busyPolicy, sizeOf: () => 1 });
  expect([...cache.keys({ order: 'hottest' })]).toEqual([1, 8, 5, 6, 2, 'late']);
});
