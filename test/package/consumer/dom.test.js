/** @jest-environment jsdom */
// Here even Uint8Array and ArrayBuffer are not Node's own, and there is no TextDecoder.

/* global jest */

const { mkdtempSync } = require('node:fs');
const { join } = require('node:path');
const { afterEach, expect, test } = require('@jest/globals');
const { Cache } = require('aof-cache');

afterEach(() => jest.useRealTimers());

async function reopenedAfter(work, options) {
  const directory = mkdtempSync(join(__dirname, 'data-'));
  const first = await Cache.open(directory, options);
  work(first);
  await first.close();
  return Cache.open(directory, options);
}

test('keeps every kind of value', async () => {
  const ordinary = { text: 'é'.repeat(100), date: new Date(1), buffer: Buffer.from('bytes') };
  const typed = { ...ordinary, bytes: Uint8Array.of(1), numbers: Float64Array.of(0.5) };
  const values = [ordinary, typed, { ...typed, map: new Map([[1, Uint8Array.of(2).buffer]]) }];
  const cache = await reopenedAfter((first) => values.forEach((value, i) => first.set(i, value)));
  expect(cache.list().map(([, value]) => value)).toStrictEqual(values);
  expect(cache.get(2).map.get(1)).toBeInstanceOf(ArrayBuffer);
  await cache.close();
});

test('keeps fake dates', async () => {
  const cache = await reopenedAfter((first) => {
    jest.useFakeTimers({ now: 5 });
    const date = new Date();
    first.set('during', { date });
    jest.useRealTimers();
    first.set('after', new Set([date]));
  });
  expect(cache.get('during')).toStrictEqual({ date: new Date(5) });
  expect(cache.get('after')).toStrictEqual(new Set([new Date(5)]));
  await cache.close();
});

test("restores the policy's state", async () => {
  const options = { maxEntries: 2, policy: 'lru' };
  const cache = await reopenedAfter((first) => first.set('a', 1).set('b', 2).get('a'), options);
  expect([...cache.set('c', 3).keys()]).toEqual(['a', 'c']);
  await cache.close();
});
