// Pages of 100 by prefix among a million keys.
import assert from 'node:assert/strict';
import { Cache } from '../../dist/index.mjs';
import { makeKey, makeValue } from '../data.mjs';

const ENTRIES = 1_000_000;
const PAGES = 2000;

export function run() {
  const cache = new Cache();
  for (let index = 0; index < ENTRIES; index++) cache.set(makeKey(index), makeValue(index));

  const timePage = (_, index) => {
    const prefix = `user:${100 + ((index * 37) % 900)}`;
    const start = performance.now();
    const page = cache.list({ prefix, limit: 100 });
    const ms = performance.now() - start;
    assert.equal(page.filter(([key]) => key.startsWith(prefix)).length, 100);
    return ms;
  };
  const buildMs = timePage(undefined, 0);
  const times = Array.from({ length: PAGES }, timePage).sort((a, b) => a - b);
  return [
    {
      entries: ENTRIES,
      'first query, ms': buildMs,
      'median page, ms': times[PAGES / 2],
      '99th percentile, ms': times[PAGES * 0.99],
    },
  ];
}
