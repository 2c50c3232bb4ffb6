// The log is replaced while it is open, also by a reader, under a path that is not ASCII.

import assert from 'node:assert/strict';
import { readdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Cache } from 'aof-cache';

const directory = join(process.argv[2], 'José', '缓存');
const logPath = join(directory, 'cache.aof');
const value = (round) => `${round}`.repeat(200);

// Values stay on disk, so that reading one shows which file is in use.
const cache = await Cache.open(directory, { maxResidentBytes: 0 });
await cache.set(0, 'first').flush();
const reader = await Cache.open(directory, { readOnly: true, maxResidentBytes: 0 });
for (let round = 0; round < 3; round++) {
  for (let i = 0; i < 2000; i++) cache.set(i % 100, value(round));
  await cache.flush();
  const before = statSync(logPath).size;
  const compacting = cache.compact();
  cache.set('during', round);
  await compacting;
  assert.ok(statSync(logPath).size < before / 10);
  assert.deepEqual(cache.getMany([7, 'during']), [value(round), round]);
}
assert.equal(reader.get(0), 'first');
await reader.close();
await cache.close();
assert.deepEqual(readdirSync(directory), ['cache.aof']);

writeFileSync(`${logPath}.tmp`, 'left by a crash');
const reopened = await Cache.open(directory, { onDamage: 'throw' });
await reopened.compact();
assert.deepEqual([reopened.size, reopened.get(99)], [101, value(2)]);
await reopened.close();
assert.deepEqual(readdirSync(directory), ['cache.aof']);
