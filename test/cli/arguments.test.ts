import { expect, it } from 'vitest';
import { formatKey, parseKey } from '../../src/cli/keys.ts';
import { parseCount, parseDuration, parseSize } from '../../src/cli/option-values.ts';
import { printable, printableLines } from '../../src/cli/printable.ts';

it.each([
  ['string', '1'],
  ['number', -1.5e-7],
  ['bigint', -(2n ** 70n)],
  ['bytes', Buffer.of(0, 255)],
] as const)('reads a %s key as a listing shows it', (keyType, key) => {
  expect(parseKey(formatKey(key), { keyType })).toEqual(key);
});

it.each([
  ['number', ''],
  ['bigint', '1.5'],
  ['bytes', 'abc'],
] as const)('refuses as a %s key: "%s"', (keyType, text) => {
  expect(() => parseKey(text, { keyType })).toThrow(`--key-type ${keyType}`);
});

it('reads sizes and durations, and guesses no units', () => {
  expect(['4096', '500kB', '1.5MiB'].map(parseSize)).toEqual([4096, 500_000, 1_572_864]);
  expect(['2m', 'Infinity'].map(parseDuration)).toEqual([120_000, Infinity]);
  expect(() => parseSize('5M')).toThrow('size');
  expect(() => parseDuration('60')).toThrow('30s');
  expect(() => parseCount('1,000')).toThrow('whole number');
});

it('escapes what could mislead a terminal', () => {
  expect(printable('é😀\n\x1b\x9b\u202e\ud800')).toBe('é😀\\n\\u001b\\u009b\\u202e\\ud800');
  expect(printableLines('a\tb\n\r')).toBe('a\tb\n\\r');
});
