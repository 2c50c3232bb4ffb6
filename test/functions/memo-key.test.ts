import { isDeepStrictEqual } from 'node:util';
import { runInNewContext } from 'node:vm';
import { serialize } from 'node:v8';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Cache } from '../../src/index.ts';
import { CALLS } from '../fixtures/memo-keys/calls.ts';
import KEYS from '../fixtures/memo-keys/keys.json';
import { cacheError } from '../support/cache.ts';
import { temporaryDirectory } from '../support/directory.ts';
import { startOpener } from '../support/opener.ts';

function keyOf(args, options = { name: 'f' }) {
  const cache = new Cache();
  cache.memoizeSync(() => 1, options)(...args);
  return [...cache.keys()][0];
}

/** Few and alike, so that two arguments are often equal or nearly so. */
const { value } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    fc.constantFrom(
      0,
      -0,
      1,
      1n,
      NaN,
      '',
      '1',
      '"',
      '\ud800',
      '\ufffd',
      'null;',
      null,
      undefined,
      true,
    ),
    fc.constantFrom(
      new Date(1),
      /1/,
      /1/g,
      Buffer.of(1),
      Uint8Array.of(1),
      Int8Array.of(1),
      Uint8Array.of(1).buffer,
    ),
    fc.array(tie('value'), { maxLength: 3 }),
    fc.dictionary(fc.constantFrom('a', 'b', '1', ''), tie('value'), { noNullPrototype: true }),
    tie('value').map((each) => new Set([each])),
    fc.tuple(tie('value'), tie('value')).map((pair) => new Map([pair])),
  ),
}));
const argumentLists = fc.array(value, { maxLength: 3 });

function reversed(each) {
  if (Array.isArray(each)) return each.map(reversed);
  if (each instanceof Set) return new Set(reversed([...each]));
  if (each instanceof Map) return new Map(reversed([...each]));
  return each?.constructor === Object
    ? Object.fromEntries(reversed(Object.entries(each)).reverse())
    : each;
}

test('arguments share a key if and only if they are equal', () => {
  const property = fc.property(
    fc.array(argumentLists, { minLength: 30, maxLength: 30 }),
    (lists) => {
      const keys = lists.map((args) => keyOf(args));
      expect(lists.map((args) => keyOf(reversed(args)))).toEqual(keys);
      const wrong = lists.flatMap((a, i) =>
        lists.filter((b, j) => (keys[i] === keys[j]) !== isDeepStrictEqual(a, b)),
      );
      expect(wrong).toEqual([]);
    },
  );
  fc.assert(property, { numRuns: 60 });
});

test('another process makes the same keys, in another order of properties', async () => {
  const lists = fc.sample(argumentLists, { seed: 1, numRuns: 200 });
  const directory = temporaryDirectory();
  const other = startOpener(directory);
  await other.run(`
    const lists = process.getBuiltinModule('v8').deserialize(Buffer.from('${serialize(reversed(lists)).toString('hex')}', 'hex'));
    cache = Cache.openSync(directory);
    const f = cache.memoizeSync(() => 'theirs', { name: 'f' });
    for (const args of lists) f(...args);
    await cache.close();
  `);
  const cache = Cache.openSync(directory, { readOnly: true });
  expect(new Set(cache.keys())).toEqual(new Set(lists.map((args) => keyOf(args))));
  await cache.close();
});

// Every later release must make these keys. If this fails, mend the code, not the fixture.
test('the keys are those of the first release', () => {
  expect(CALLS.map(([options, ...args]) => keyOf(args, options))).toEqual(KEYS);
  expect(new Set(KEYS).size).toBe(CALLS.length);
});

test('an object counts by its toJSON and its class, and not by its realm or prototype', () => {
  class Metres {
    toJSON = () => 5;
  }
  class Feet {
    toJSON = () => 5;
  }
  const url = 'https://example.com/';
  const distinct = [
    new Metres(),
    new Feet(),
    5,
    { toJSON: () => 5 },
    new URL(url),
    new URL(`${url}a`),
    url,
  ];
  expect(new Set(distinct.map((each) => keyOf([each]))).size).toBe(distinct.length);
  expect(keyOf([new URL(url)])).toBe(keyOf([new URL(url)]));
  expect(keyOf([runInNewContext('({ a: [new Date(1)] })')])).toBe(
    keyOf([{ __proto__: null, a: [new Date(1)] }]),
  );
});

const cycle = { list: [] };
cycle.list.push(cycle);
class Endless {
  toJSON = () => new Endless();
}

test.each([
  [[1, { on: { done() {} } }], 'arguments[1].on.done: it is a function'],
  [[[0, Symbol()]], 'arguments[0][1]: it is a symbol'],
  [
    [new Map([['k', new AbortController()]])],
    'arguments[0].get("k"): it is an instance of AbortController',
  ],
  [[cycle], 'arguments[0].list[0]: it is part of a cycle'],
  [[{ [Symbol('id')]: 1 }], 'it has the property [Symbol(id)]'],
  [['a'.match(/a/)], 'it has the property .groups'],
  [[{ toJSON: () => JSON.parse('{') }], 'its toJSON threw'],
  [[new Endless()], 'levels deep'],
])('an argument that cannot count is refused with its path, case %#', (args, message) => {
  expect(() => keyOf(args)).toThrow(cacheError('ERR_CACHE_KEY', message));
});
