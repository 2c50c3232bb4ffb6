import { statSync } from 'node:fs';
import { expect, test } from 'vitest';
import { formatBytes } from '../../src/cli/figures.ts';
import { durableCache } from '../support/cache.ts';
import { cli } from './run.ts';

const json = async (directory) => JSON.parse((await cli('stats', directory, '--json')).stdout);

async function mixedCache() {
  const durable = await durableCache({ codec: 'json' });
  const { cache } = durable;
  cache.set('big\x1b[2J', 'x'.repeat(20_000), { tags: ['a', 'b\n'] });
  cache.set(7n, 'x'.repeat(500), { ttl: '30m', tags: ['a'] });
  cache.set('today', 1, { ttl: '5h' }).set('later', 1, { ttl: '2d' });
  await cache.flush();
  return durable;
}

test('--json has the released figures first, and then what the cache holds', async () => {
  const { directory, logPath } = await mixedCache();
  const stats = await json(directory);
  expect(Object.keys(stats).slice(0, 3)).toEqual(['entries', 'bytes', 'logBytes']);
  const counts = { minute: 0, hour: 1, day: 1, later: 1, never: 1 };
  expect(stats).toMatchObject({
    entries: 4,
    logBytes: statSync(logPath).size,
    codec: 'json',
    expiry: Object.fromEntries(Object.entries(counts).map(([span, n]) => [span, { entries: n }])),
    distinctTags: 2,
    tags: [
      { tag: 'a', entries: 2 },
      { tag: 'b\n', entries: 1 },
    ],
  });
  const [first, second] = stats.largest;
  expect([first.key, second.key]).toEqual(['big\x1b[2J', { $BigInt: '7' }]);
  expect(first.bytes).toBeGreaterThan(20_000);
  expect(stats.tags[0].bytes).toBe(first.bytes + second.bytes);
  const spans = Object.values(stats.expiry);
  expect(spans.reduce((sum, { bytes }) => sum + bytes, 0)).toBe(stats.bytes);
});

test('the text has a bare number after each name, then units, and escapes names', async () => {
  const { stdout } = await cli('stats', (await mixedCache()).directory);
  expect(stdout).toMatch(
    /^entries +4\nbytes +20\d{3} \(20\.\d kB\)\nlogBytes +\d+ \(.*\ndiskBytes +\d+ \(.*\ncodec +json\n/,
  );
  expect(stdout).toMatch(/\nExpiry\n +1 +5\d\d B {2}in 1 to 60 minutes\n/);
  expect(stdout).toMatch(/\nTags\n +2 .* {2}a\n +1 .* {2}b\\n\n/);
  expect(stdout).toMatch(/\nLargest\n +20 kB {2}big\\u001b\[2J\n.* {2}7n\n/);
});

test('it names ten tags and entries at most, and counts none that has expired', async () => {
  const { cache, directory } = await durableCache({ clock: () => Date.now() - 60_000 });
  for (let i = 1; i <= 12; i++) cache.set(i, 'x'.repeat(10 * i), { tags: [`t${i}`] });
  await cache.set('gone', 'x'.repeat(999), { ttl: '30s', tags: ['gone'] }).flush();
  const { entries, distinctTags, largest } = await json(directory);
  expect([entries, distinctTags]).toEqual([12, 12]);
  expect(largest.map(({ key }) => key)).toEqual([12, 11, 10, 9, 8, 7, 6, 5, 4, 3]);
  expect((await cli('stats', directory)).stdout).toContain('Tags, the 10 most used of 12\n');
});

test('an empty cache has no tables', async () => {
  const { directory } = await durableCache();
  expect((await cli('stats', directory)).stdout).toMatch(/^entries +0\n.*\n.*\n.*\ncodec +\S+\n$/);
});

test('sizes have three digits, in the units that options take', () => {
  const sizes = [0, 999, 1049, 999_999, 2.5e12].map(formatBytes);
  expect(sizes).toEqual(['0 B', '999 B', '1.05 kB', '1 MB', '2.5 TB']);
});
