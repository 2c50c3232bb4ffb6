// Openers that share a directory count together through compactions, outlive one that is killed in a
// write, keep an exclusive opener out, and leave nothing but the log.

import assert from 'node:assert/strict';
import { existsSync, readdirSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { Cache } from 'aof-cache';
import { startPeer } from '../peer.mjs';

const directory = process.argv[2];
const STEPS = 1000;

function join(state, directory) {
  const options = { shared: true, timeout: '2m', compaction: { minBytes: 20_000 } };
  state.cache = state.Cache.openSync(directory, options);
  state.errors = [];
  state.cache.on('error', (error) => state.errors.push(error.message));
}

function count({ cache, errors }, steps) {
  for (let i = 0; i < steps; i++) cache.increment('n');
  return { errors, compactions: cache.stats().compactions };
}

function holdForEver({ cache }, signPath) {
  cache.update('n', () => {
    process.getBuiltinModule('node:fs').writeFileSync(signPath, '');
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
  });
}

const peers = Array.from({ length: 4 }, startPeer);
await Promise.all(peers.map((peer) => peer.run(join, directory)));
await assert.rejects(Cache.open(directory), { code: 'ERR_CACHE_LOCKED' });
const reports = await Promise.all(peers.map((peer) => peer.run(count, STEPS)));
assert.deepEqual(
  reports.flatMap(({ errors }) => errors),
  [],
);

const cache = Cache.openSync(directory, { shared: true, timeout: 500 });
assert.equal(cache.get('n'), 4 * STEPS);
const [killed, ...others] = peers;
await others[0].run(({ cache }) => cache.compact());
const holding = killed.run(holdForEver, `${directory}.held`).catch(() => undefined);
while (!existsSync(`${directory}.held`)) await sleep(10);
assert.throws(() => cache.increment('n'), { code: 'ERR_CACHE_TIMEOUT' });
await Promise.all([killed.kill(), holding]);
await Promise.all(others.map((peer) => peer.run(count, 1)));
assert.equal(cache.get('n'), 4 * STEPS + 3);

for (const peer of others) assert.deepEqual(await peer.end(), [0, null]);
await cache.close();
const exclusive = await Cache.open(directory);
assert.throws(() => Cache.openSync(directory, { shared: true }), { code: 'ERR_CACHE_LOCKED' });
assert.equal(exclusive.get('n'), 4 * STEPS + 3);
await exclusive.close();
assert.deepEqual(readdirSync(directory), ['cache.aof']);
