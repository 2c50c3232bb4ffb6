import { deepStrictEqual } from 'node:assert';
import fc from 'fast-check';
import { Packr } from 'msgpackr';
import { expect, test } from 'vitest';
import { messagePack } from '../../src/codec/message-pack.ts';
import { packTree } from '../../src/codec/pack-tree.ts';
import { tag } from '../../src/codec/tag.ts';
import { reuse } from '../../src/codec/writer.ts';
import { MAX_DEPTH } from '../../src/contract/limits.ts';
import { volume } from '../support/volume.ts';
import { arbitraryValue } from './arbitrary-value.ts';

const { encode, decode } = messagePack;
const packr = new Packr({ useRecords: false, useToJSON: false, variableMapSize: true });

/** `value` comes back, and its bytes are those that msgpackr writes for the same form. */
function expectFaithful(value) {
  const bytes = encode(value);
  deepStrictEqual(decode(bytes), value);
  const reference = bytes[0] === 0xc1 ? packTree(tag(value)) : packr.pack(value);
  expect(Buffer.compare(bytes, reference)).toBe(0);
}

test('any accepted value', () => {
  fc.assert(fc.property(arbitraryValue, expectFaithful), { numRuns: volume(500, 3000) });
});

test('integers on both sides of every width', () => {
  const powers = [5, 7, 8, 15, 16, 31, 32].map((bits) => 2 ** bits);
  expectFaithful(powers.flatMap((n) => [n - 1, n, n + 1, 1 - n, -n, -1 - n]));
});

test.each([
  0,
  10,
  15,
  16,
  31,
  32,
  40,
  41,
  85,
  86,
  255,
  256,
  4095,
  4096,
  ...volume([], [65535]),
  65536,
])('strings, names, Buffers and containers of length %d', (length) => {
  for (const head of ['', '\ufeff', '\ud800']) {
    for (const filler of ['x', 'é', '€', '😀']) {
      const text = head + filler.repeat(length);
      expectFaithful({ before: 'a', [text]: text, after: [{ [text]: '' }, { [text]: 'b' }] });
    }
  }
  const list = Array.from({ length }, (_, index) => index);
  expectFaithful([list, { ...list }, Buffer.from(list)]);
  expectFaithful([list, Uint16Array.from(list)]);
});

test('names that are alike in length, ends and middle stay apart', () => {
  expectFaithful(['abcde', 'axcde', 'abcxe', 'abcde'].map((name) => ({ [name]: name })));
});

test.each([
  [
    'large',
    (leaf) => [leaf, Array.from({ length: 20_000 }, (_, id) => ({ id, at: new Date(id) }))],
  ],
  ['deep', (leaf) => Array.from({ length: MAX_DEPTH - 1 }).reduce((inner) => [inner], leaf)],
  [
    'mixed',
    (leaf) => [leaf, undefined, 1n, Buffer.alloc(1e6), 'é'.repeat(1e5), { __proto__: null }],
  ],
])('a %s value is read once', (_, around) => {
  let reads = 0;
  const leaf = {
    get reads() {
      return ++reads;
    },
  };
  encode(around(leaf));
  expect(reads).toBe(1);
});

test('a getter that fails once leaves no mark on the encoding', () => {
  let reads = 0;
  const value = {
    get list() {
      if (reads++ === 0) throw new Error('not yet');
      return [1];
    },
  };
  expect(encode(value)).toEqual(encode({ list: [1] }));
});

test('encodings stay valid while later ones outgrow their memory or are given up', () => {
  const values = Array.from({ length: 60 }, (_, n) => ({
    n,
    text: String(n % 10).repeat((n * 37_001) % 300_000),
    last: n % 7 === 0 ? new Set() : n % 5 === 0 ? Int8Array.of(n) : null,
  }));
  deepStrictEqual(values.map(encode).map(decode), values);
});

test('an encoding that is kept stays valid among others of its length that are given back', () => {
  const kept = [];
  const inGetter = {
    get n() {
      reuse(encode({ n: 1 }));
      return 1e6;
    },
  };
  for (let n = 1e6; n < 1e6 + 30_000; n++) {
    const bytes = encode(n % 1000 === 0 ? inGetter : { n });
    deepStrictEqual(decode(bytes), { n: n % 1000 === 0 ? 1e6 : n });
    if (n % 3 === 0 && n % 1000 !== 0) kept.push([n, bytes]);
    else reuse(bytes);
  }
  expect(kept.filter(([n, bytes]) => decode(bytes).n !== n)).toEqual([]);
});
