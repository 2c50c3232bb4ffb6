import { deepStrictEqual } from 'node:assert';
import { runInNewContext } from 'node:vm';
import { pack } from 'msgpackr';
import { describe, expect, it } from 'vitest';
import { messagePack } from '../../src/codec/message-pack.ts';

const { encode, decode } = messagePack;
const roundTrip = (value) => decode(encode(value));
const hex = (value) => Buffer.from(encode(value)).toString('hex');

const memory = Uint8Array.from({ length: 64 }, (_, index) => index).buffer;
const typedArrays = [
  ...[Int8Array, Uint8Array, Uint8ClampedArray, Int16Array, Uint16Array, Int32Array, Uint32Array],
  ...[Float32Array, Float64Array, BigInt64Array, BigUint64Array],
  ...('Float16Array' in globalThis ? [globalThis.Float16Array] : []),
];
const shared = { id: 1 };

describe('a value comes back deep-equal', () => {
  it.each(
    Object.entries({
      'JSON types': { a: [1, -1.5, 'x', true, false, null], b: {}, c: 2 ** 53 },
      'nested undefined': { a: undefined, b: [undefined] },
      'NaN and the infinities': [NaN, Infinity, -Infinity],
      'negative zero': -0,
      'small bigints': [0n, 1n, -1n, -(2n ** 63n), 2n ** 63n, 2n ** 64n - 1n],
      'large bigints': [2n ** 64n, -(2n ** 63n) - 1n, 7n ** 50_000n],
      'lone surrogates': { '\ud800': '\udc00x' },
      'a leading byte order mark': { ['\ufeff'.repeat(40)]: '\ufeff'.repeat(40) },
      'an own __proto__ key': JSON.parse('{"__proto__": {"admin": true}, "__proto_": 1}'),
      'keys that shadow methods': { constructor: 'Map', toJSON: 1, hasOwnProperty: null },
      'integer-like keys': { 2: 'b', 1: 'a', '-1': 'c', '01': 'd', 4294967295: 'e' },
      dates: [0, 1, -1, -1001, 2 ** 32 * 1000, 2 ** 34 * 1000 - 1].map((ms) => new Date(ms)),
      'the farthest dates': [8.64e15, 8.64e15 - 1, -8.64e15, 1 - 8.64e15].map((ms) => new Date(ms)),
      'a RegExp with its flags and lastIndex': Object.assign(/a\/\n/giu, { lastIndex: 3 }),
      'a Map with any keys': new Map([1, '1', 1n, NaN, undefined, {}, [-0]].map((k, i) => [k, i])),
      'a Set': new Set([1, '1', new Set([null])]),
      'a Buffer': Buffer.from('bytes'),
      'a Uint8Array': Uint8Array.of(1, 2),
      'an ArrayBuffer': memory,
      'empty binary data': [Buffer.alloc(0), new Float64Array(0), new ArrayBuffer(0)],
      'views into the middle of a buffer': typedArrays.map((Class) => new Class(memory, 8, 3)),
      'arrays that look like tags': [[7], [2, 'a', 1], []],
      'a reference used twice': [shared, shared],
      'an object with 70,000 keys': Object.fromEntries(
        Array.from({ length: 70_000 }, (_, index) => [`k${index}`, index]),
      ),
    }),
  )('%s', (_, value) => {
    deepStrictEqual(roundTrip(value), value);
    // The Set forces the tagged form on a value that is plain by itself.
    deepStrictEqual(roundTrip([value, new Set()]), [value, new Set()]);
  });

  it('keeps an invalid date invalid', () => {
    expect(roundTrip(new Date(NaN))).toStrictEqual(new Date(NaN));
  });

  it('keeps the order of keys, entries and members', () => {
    const value = [{ b: 1, a: 2 }, { b: 1, '\ud800': 2, a: 3 }, new Set(['b', 'a'])];
    const [plain, odd, set] = roundTrip(value);
    expect([...Object.keys(plain), ...Object.keys(odd), ...set].join('')).toBe('bab\ud800aba');
  });

  it.each([
    '({ list: [1, { a: null }] })',
    '[new Date(5), /a/g, new Map([[1, new Set([2])]]), Int16Array.of(3), new ArrayBuffer(2)]',
    'new Date(5)',
  ])('accepts %s from another realm', (source) => {
    const foreign = runInNewContext(source);
    deepStrictEqual(roundTrip(foreign), structuredClone(foreign));
  });

  it('ignores properties that are not enumerable', () => {
    const hidden = { value: () => 'other' };
    const value = Object.defineProperties({ a: 1 }, { toJSON: hidden, [Symbol()]: hidden });
    deepStrictEqual(roundTrip(Object.setPrototypeOf(value, null)), { a: 1 });
  });

  it('lets a getter encode a large value of its own', () => {
    const value = {
      before: 'a',
      get size() {
        return encode(Buffer.alloc(1e6)).length;
      },
      after: 'b',
    };
    deepStrictEqual(roundTrip(value), { before: 'a', size: 1_000_005, after: 'b' });
  });
});

describe('the two changes', () => {
  it.each([1, -0])('returns a null-prototype object holding %o as a plain one', (a) => {
    deepStrictEqual(roundTrip({ __proto__: null, a }), { a });
  });

  it.each([1, -0])('returns a hole beside %o as undefined', (a) => {
    deepStrictEqual(roundTrip(Object.assign(new Array(3), { 1: a })), [undefined, a, undefined]);
  });
});

describe('encoded bytes', () => {
  it('decode alone and stay valid, over 200 shapes of object', () => {
    const values = Array.from({ length: 200 }, (_, n) => ({ [`k${n}`]: 'x'.repeat(n), n }));
    const encoded = values.map(encode);
    deepStrictEqual(encoded.toReversed().map(decode), values.toReversed());
    expect(values.map(hex)).toEqual(encoded.map((bytes) => Buffer.from(bytes).toString('hex')));
  });

  it.each([
    ['plain', { text: 'x'.repeat(200), bytes: Buffer.from('abc') }],
    ['tagged', [Buffer.from('abc'), Uint8Array.of(1), Float64Array.of(1), memory]],
  ])('share no memory with the %s value decoded from them', (_, value) => {
    const view = Uint8Array.of(0, ...encode(value), 0).subarray(1, -1);
    const decoded = decode(view);
    view.fill(0xff);
    deepStrictEqual(decoded, value);
    expect(view).not.toHaveProperty('dataView');
  });

  it('are exactly MessagePack for a plain value', () => {
    const value = ['text', 300, 1.5, 5n, undefined, new Date(1e12 + 1), Buffer.from('abc')];
    expect(hex(value)).toBe(pack(value).toString('hex'));
  });

  it.each([
    [{ a: [1, undefined] }, '81a1619201d40000'],
    [{ a: [-0] }, 'c181a16192009107'],
    [JSON.parse('{"__proto__": 1}'), 'c19301a95f5f70726f746f5f5f01'],
    [new Map([[1, 2]]), 'c193020102'],
    [new Set([1]), 'c1920301'],
    [/a/g, 'c19404a161a16700'],
    ['\ud800', 'c19205c40200d8'],
    [-(2n ** 64n), `c19206b22d31${'30'.repeat(16)}`],
    [new Date(NaN), 'c19108'],
    [new ArrayBuffer(1), 'c19209c40100'],
    [Uint16Array.of(0x0102), 'c19224c4020201'],
  ])('stay as documented, example %#', (value, expected) => {
    expect(hex(value)).toBe(expected);
  });

  it('number the typed arrays from 32, as documented', () => {
    const tags = typedArrays.map((Class) => encode(new Class(0))[2]);
    expect(tags).toEqual(typedArrays.map((_, index) => 32 + index));
  });
});
