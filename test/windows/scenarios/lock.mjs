// One writer, a directory that is free as soon as that one has gone, and nothing left but the log.

import assert from 'node:assert/strict';
import { readdirSync, unlinkSync } from 'node:fs';
import { join } from 'node:path';
import { Cache } from 'aof-cache';
import { startPeer } from '../peer.mjs';

const directory = process.argv[2];
const LOCKED = { code: 'ERR_CACHE_LOCKED' };
const assertOnlyLog = () => assert.deepEqual(readdirSync(directory), ['cache.aof']);

async function own(state, directory) {
  state.cache = await state.Cache.open(directory, { flush: 'os' });
  state.cache.increment('owners');
}

const [killed, ...racers] = Array.from({ length: 4 }, startPeer);
await killed.run(own, directory);
await assert.rejects(Cache.open(directory), LOCKED);
await assert.rejects(Cache.open(directory.toUpperCase()), LOCKED);
assert.throws(() => unlinkSync(join(directory, 'aof-cache.lock')), { code: 'EBUSY' });
await killed.kill();
assertOnlyLog();

const outcomes = await Promise.allSettled(racers.map((racer) => racer.run(own, directory)));
const codes = outcomes.map(({ reason }) => reason?.code ?? 'won').sort();
assert.deepEqual(codes, [LOCKED.code, LOCKED.code, 'won']);
for (const racer of racers) {
  await racer.run(({ cache }) => void process.on('exit', () => cache?.set('last', 'words')));
  assert.deepEqual(await racer.end(), [0, null]);
}
assertOnlyLog();

const cache = await Cache.open(directory);
await assert.rejects(Cache.open(directory), LOCKED);
assert.deepEqual(Object.fromEntries(cache), { owners: 2, last: 'words' });
await cache.close();
assertOnlyLog();
