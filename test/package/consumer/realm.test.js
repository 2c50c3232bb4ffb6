// Jest runs this file and the package in a realm whose Object, Date and Map are not Node's own.

const { spawnSync } = require('node:child_process');
const { mkdtempSync } = require('node:fs');
const { join } = require('node:path');
const { expect, test } = require('@jest/globals');
const { Cache } = require('aof-cache');
const { openShared } = require('aof-cache/multiprocess');

const newDirectory = () => mkdtempSync(join(__dirname, 'data-'));

const value = {
  plain: { list: [1, { deep: true }] },
  date: new Date(1e12),
  map: new Map([['set', new Set([1])]]),
  buffer: Buffer.from('bytes'),
};

test('finds what a killed process wrote', async () => {
  const directory = newDirectory();
  const writer = spawnSync(process.execPath, [join(__dirname, 'main.cjs'), directory, 'writer']);
  expect(writer.signal).toBe('SIGKILL');
  const cache = await Cache.open(directory);
  expect(cache.size).toBe(100);
  expect(cache.list({ prefix: 'user:99' })).toMatchObject([['user:99', { since: new Date(99) }]]);
  await cache.close();
});

test.each([
  ['Cache.open', (directory) => Cache.open(directory)],
  ['openShared', openShared],
])("%s keeps values from Jest's realm and from Node's", async (_, open) => {
  const directory = newDirectory();
  const first = await open(directory);
  await first.set('jest', value, { expiresAt: new Date(Date.now() + 3_600_000) });
  await first.set(Buffer.from('node'), structuredClone({ map: value.map, date: value.date }));
  await first.close();
  const second = await open(directory);
  expect(await second.get('jest')).toStrictEqual(value);
  expect(await second.get(Buffer.from('node'))).toStrictEqual({ map: value.map, date: value.date });
  await second.close();
});

test('loads every entry point', () => {
  for (const subpath of Object.keys(require('aof-cache/package.json').exports)) {
    expect(Object.keys(require(`aof-cache${subpath.slice(1)}`))).not.toEqual([]);
  }
});
