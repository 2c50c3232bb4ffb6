// Every later release must open these logs. If a test here fails, mend the reader, not the fixture.

import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { decodeHeader } from '../../../src/aof/format/header.ts';
import { Kind } from '../../../src/aof/format/record.ts';
import { TIER } from '../../../src/contract/tier-access.ts';
import { BATCH, ENTRIES, WRITTEN_AT } from '../../fixtures/v1/contents.ts';
import rankings from '../../fixtures/v1/rankings.json';
import { captureWarnings, openCache } from '../../support/cache.ts';
import { directoryWith } from '../../support/log-bytes.ts';
import { fixturesOf } from './fixtures.ts';

const { bytesOf, digest, kinds, open } = fixturesOf('v1');

test('the fixtures are the original ones, and use every kind of record', () => {
  expect(digest()).toBe('85c2929507956ad7ff83106173d573c90527b1a4b0ce8b809024e8a3ef1b06b8');
  const { Put, Delete, Evict, Clear, Retime, Hit, Note, Policy } = Kind;
  expect(kinds()).toEqual(new Set([Put, Delete, Evict, Clear, Retime, Hit, Note, Policy]));
});

test.each([false, true])('every entry opens whole (compacted again: %o)', async (compacts) => {
  const options = { clock: () => WRITTEN_AT + 200, timestamps: true, maxResidentBytes: 0 };
  const directory = directoryWith(bytesOf('everything.aof'));
  let cache = await openCache(directory, options);
  expect(cache.recovery).toEqual({ entries: 21, truncatedBytes: 0, damagedBytes: 0 });
  if (compacts) {
    await cache.compact();
    await cache.close();
    cache = await openCache(directory, options);
  }
  expect([...cache].slice(0, ENTRIES.length)).toStrictEqual(ENTRIES);
  expect(cache.list({ gte: 0, lt: 4 })).toEqual(BATCH);
  expect(cache.peek('invalid date').getTime()).toBeNaN();
  expect([cache.has('deleted'), cache.has('evicted')]).toEqual([false, false]);
  expect(['timed', 'idle', 'tail'].map((key) => cache.remainingTtl(key))).toEqual([
    4800, 400, 7900,
  ]);
  expect(cache.inspect('timed')).toMatchObject({ tags: ['a', '\ud800'], createdAt: WRITTEN_AT });
  expect(cache.inspect('idle').accessedAt).toBe(WRITTEN_AT + 100);
  expect(Buffer.from(cache[TIER].readNote('note')).toString()).toBe('kept');
});

test('readOnly leaves the log as it is, and any other open migrates it', async () => {
  const options = { clock: () => WRITTEN_AT + 200, timestamps: true };
  const original = bytesOf('everything.aof');
  const directory = directoryWith(original);
  const stored = () => readFileSync(join(directory, 'cache.aof'));
  const view = await openCache(directory, { ...options, readOnly: true });
  const keys = [...view.keys()];
  await view.close();
  expect(stored().equals(original)).toBe(true);

  await (await openCache(directory, options)).close();
  expect(decodeHeader(stored(), 'the log').version).toBe(3);
  expect(readdirSync(directory)).toEqual(['cache.aof']);
  expect([...(await openCache(directory, options)).keys()]).toEqual(keys);
});

test('a log with a clear and another codec opens', async () => {
  const codec = { name: 'text', encode: Buffer.from, decode: String };
  expect([...(await open('cleared.aof', { codec }))]).toEqual([['after', 'clear']]);
});

test.each(Object.entries(rankings))('the state of %s is restored', async (policy, ranking) => {
  const warnings = captureWarnings();
  const cache = await open(`policy-${policy}.aof`, { policy, maxEntries: 20 });
  expect(cache.list({ order: 'hottest' })).toEqual(ranking.map((key) => [key, 2 * key]));
  expect(warnings).toEqual([]);
});
