import stringWidth from 'string-width';
import { expect, onTestFinished, test } from 'vitest';
import { formatTimeLeft } from '../../src/cli/figures.ts';
import { fit } from '../../src/cli/listing/fit.ts';
import { tableLines } from '../../src/cli/listing/table.ts';
import { durableCache } from '../support/cache.ts';
import { runInProcess } from './in-process.ts';

function actAsTerminal(columns) {
  const former = { isTTY: process.stdout.isTTY, columns: process.stdout.columns };
  Object.assign(process.stdout, { isTTY: true, columns });
  onTestFinished(() => void Object.assign(process.stdout, former));
}

test('a terminal gets a table of its width, but not with --json or --keys', async () => {
  const { cache, directory } = await durableCache();
  const long = 'x'.repeat(100);
  await cache.set('a', long, { ttl: 7_590_000 }).set('漢字', { b: '\x1b' }).flush();
  const list = async (...args) =>
    (await runInProcess(undefined, ['list', directory, ...args])).stdout.split('\n');
  expect(await list()).toContain(`a\t${long}`);
  actAsTerminal(32);
  expect(await list()).toEqual([
    'KEY    EXPIRES  VALUE',
    'a        2h 6m  xxxxxxxxxxxxxxx…',
    '漢字     never  {"b":"\\u001b"}',
    '',
  ]);
  expect(JSON.parse((await list('--json'))[0]).value).toBe(long);
  expect(await list('--keys')).toEqual(['a', '漢字', '']);
  expect(await list('--prefix', 'none')).toEqual(['']);
});

test.each([24, 25, 80])('no line is wider than %i columns, or has a control character', (width) => {
  const texts = ['漢', '👨‍👩‍👧', 'e\u0301', '\x1b[31m', '\u202e', 'a\n'].map((t) => t.repeat(90));
  const entries = texts.map((text) => ({ key: text, value: text, expiresAt: 1e300 }));
  const lines = [...tableLines(entries, width)];
  expect(lines).toHaveLength(1 + texts.length);
  expect(Math.max(...lines.map((line) => stringWidth(line)))).toBe(width);
  expect(lines.join('')).not.toMatch(/[\p{Cc}\u202e]/u);
});

test('a long listing has one heading and every row', () => {
  const entries = Array.from({ length: 1001 }, (_, key) => ({ key, value: '' }));
  const firstCells = Array.from(tableLines(entries, 80), (line) => line.split(' ')[0]);
  expect(firstCells).toEqual(['KEY', ...entries.map(({ key }) => String(key))]);
});

test.each([
  ['abcd', 'abcd', 4],
  ['abcde', 'abc…', 4],
  ['漢字漢', '漢…', 3],
  ['👨‍👩‍👧👨‍👩‍👧', '👨‍👩‍👧👨‍👩‍👧', 4],
  [`a${'\u0301'.repeat(10_000)}`, '…', 1],
])('text is cut between characters (%#)', (whole, text, width) => {
  expect(fit(whole, 4)).toEqual({ text, width });
});

test('time left has its two largest units', () => {
  const times = [999, 45_000, 3_660_000, 7 * 86_400_000, 1e300].map(formatTimeLeft);
  expect(times).toEqual(['<1s', '45s', '1h 1m', '7d', '>99y']);
});
