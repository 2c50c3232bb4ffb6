// A gigabyte of values under a small `maxResidentBytes`: written, compacted, reopened and read.
import assert from 'node:assert/strict';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Cache } from '../../dist/index.mjs';
import { makeKey } from '../data.mjs';

const VALUE_BYTES = 10_000;

/** GIGABYTES=5 takes the log past 4 GiB. */
const ENTRIES = (Number(process.env.GIGABYTES ?? 1) * 1e9) / VALUE_BYTES;

const valueOf = (index) => Buffer.alloc(VALUE_BYTES, `${index};`);

async function forEachIndex(visit) {
  for (let index = 0; index < ENTRIES; index++) {
    visit(index);
    if (index % 100 === 0) await nextTurn();
  }
}

async function seconds(work) {
  const start = performance.now();
  await work();
  return (performance.now() - start) / 1000;
}

export async function run(directory) {
  const open = () => Cache.open(directory, { maxResidentBytes: 32 * 2 ** 20 });
  let cache = await open();
  const write = await seconds(() => forEachIndex((i) => cache.set(makeKey(i), valueOf(i))));
  const compact = await seconds(() => cache.compact());
  await cache.close();
  const reopen = await seconds(async () => (cache = await open()));
  const check = (i) => assert.ok(valueOf(i).equals(cache.get(makeKey(i))));
  // A stride that shares no factor with the count visits every entry, out of order.
  const read = await seconds(() => forEachIndex((i) => check((i * 7919) % ENTRIES)));
  const { logBytes } = cache.stats();
  await cache.close();
  return [
    {
      'log, MB': logBytes / 1e6,
      'write, s': write,
      'compact, s': compact,
      'open, s': reopen,
      'read all, s': read,
      'peak RSS, MB': (process.resourceUsage().maxRSS * 1024) / 1e6,
    },
  ];
}
