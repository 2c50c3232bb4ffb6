import { deepStrictEqual } from 'node:assert';
import { inspect } from 'node:util';
import { expect, test } from 'vitest';
import { messagePack } from '../../src/codec/message-pack.ts';

const roundTrip = (value) => messagePack.decode(messagePack.encode(value));

test('a decoded object is plain, whatever its number of fields', () => {
  for (let fields = 0; fields < 20; fields++) {
    const value = Object.fromEntries(Array.from({ length: fields }, (_, i) => [`f${i}`, i]));
    const decoded = roundTrip(value);
    expect(Object.getPrototypeOf(decoded)).toBe(Object.prototype);
    expect(inspect(decoded, { showHidden: true })).toBe(inspect(value, { showHidden: true }));
    deepStrictEqual(roundTrip(Object.assign(decoded, { more: 1 })), { ...value, more: 1 });
  }
});

test('strings of one length leave no trace in each other, ASCII or not', () => {
  for (let length = 0; length < 50; length++) {
    const texts = ['a', '\0', '\x7f', '\x80', 'é', '語'].flatMap((odd) => [
      odd + 'x'.repeat(length),
      'y'.repeat(length) + odd,
    ]);
    expect(roundTrip(texts)).toEqual(texts);
  }
});
