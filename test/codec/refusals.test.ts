import { runInNewContext } from 'node:vm';
import { describe, expect, it } from 'vitest';
import { messagePack } from '../../src/codec/message-pack.ts';
import { CacheError } from '../../src/contract/errors.ts';
import { MAX_DEPTH, MAX_VALUE_BYTES } from '../../src/contract/limits.ts';
import { builtImport } from '../support/built.ts';
import { startScript } from '../support/process.ts';
import { volume } from '../support/volume.ts';

const { encode, decode } = messagePack;
const MIB = 1024 * 1024;

function refusalOf(value, code = 'ERR_CACHE_VALUE') {
  try {
    encode(value);
  } catch (error) {
    expect(error).toBeInstanceOf(CacheError);
    expect(error.code).toBe(code);
    return error;
  }
  throw new Error('The value was accepted');
}

function nest(levels, wrap, leaf = 1) {
  let value = leaf;
  for (let level = 0; level < levels; level++) value = wrap(value);
  return value;
}

describe('a refusal', () => {
  const save = () => {};

  it.each([
    ['value', save],
    ['value.user.save', { user: { save } }],
    ['value.items[2]', { items: [0, 1, save] }],
    ['value["odd key"]', { 'odd key': save }],
    ['value["a\\n\\u001b\\"\\u{202e}"]', { 'a\n\x1b"\u202e': save }],
    [`value["${'k'.repeat(80)}…"]`, { ['k'.repeat(1000)]: save }],
    ['value.get("a").save', new Map([['a', { save }]])],
    ['value.get(7)', new Map([[7, save]])],
    ['value.values()[0]', new Map([[{}, save]])],
    ['value.keys()[1]', new Map().set(1, 1).set(save, 2)],
    ['value.values()[1]', new Set([1, save])],
    ['value.lastIndex', Object.assign(/a/, { lastIndex: save })],
  ])('names the path %s', (path, value) => {
    expect(refusalOf(value).message).toContain(`Cannot store ${path}: it is a function.`);
  });

  it.each([
    [/a symbol\. Store a string/, Symbol('s')],
    [/a promise\. Await it/, Promise.resolve()],
    [/instance of User\..*`codec` option/, new (class User {})()],
    [/instance of an unnamed class/, new (class {})()],
    [/instance of List/, new (class List extends Array {})()],
    [/instance of Table/, new (class Table extends Map {})()],
    [/instance of Date/, new (class Date extends globalThis.Date {})()],
    [/instance of Bytes/, new (class Bytes extends Uint8Array {})(1)],
    [/instance of Foreign/, runInNewContext('new (class Foreign {})()')],
    [/instance of TypeError/, new TypeError('no')],
    [/instance of URL/, new URL('file:///')],
    [/instance of WeakMap/, new WeakMap()],
    [/instance of DataView/, new DataView(new ArrayBuffer(1))],
    [/instance of SharedArrayBuffer/, new SharedArrayBuffer(1)],
    [/instance of Number, a boxed primitive/, Object(1)],
    [/a proxy for an instance of Map/, new Proxy(new Map(), {})],
    [/instance of Set/, Object.create(Set.prototype)],
    [/custom prototype/, Object.create({ inherited: 1 })],
    [/\[object Math\]/, Math],
  ])('names the type: %s', (pattern, value) => {
    expect(refusalOf({ value }).message).toMatch(pattern);
  });

  describe.each([
    ['a short array', () => [1]],
    ['a long array', () => new Array(1000).fill(1)],
    ['an array with as many holes as extra properties', () => new Array(1)],
    ['a Buffer too long to list its indices', () => Buffer.alloc(256 * MIB)],
    ['a typed array', () => new Float32Array(2)],
    ['an ArrayBuffer', () => new ArrayBuffer(1)],
    ['a Map', () => new Map()],
    ['a Set', () => new Set()],
    ['a Date', () => new Date(0)],
    ['a RegExp', () => /a/],
  ])('of %s', (_, create) => {
    it('names an extra property', () => {
      const { message } = refusalOf(Object.assign(create(), { note: 1 }));
      expect(message).toContain('value.note: it is an extra property');
    });

    it('names a symbol key', () => {
      expect(refusalOf(Object.assign(create(), { [Symbol('id')]: 1 })).message).toContain(
        'value[Symbol(id)]',
      );
    });
  });

  it.each(['-1', '00', '0.5', '4294967295', ''])('does not take "%s" for an index', (key) => {
    for (const array of [[1], new Array(100).fill(1)]) {
      expect(refusalOf(Object.assign(array, { [key]: 1 })).message).toContain(
        `value["${key}"]: it is an extra property`,
      );
    }
  });

  it('names a symbol key of a plain object', () => {
    expect(refusalOf({ a: { [Symbol('id')]: 1 } }).message).toMatch(
      /a\[Symbol\(id\)\].*symbol key/,
    );
  });

  it('calls a cycle a cycle, however large the data before it', () => {
    const parent = { photo: Buffer.alloc(8 * MIB), children: new Set() };
    parent.children.add({ parent });
    expect(refusalOf(parent).message).toMatch(/value\.children\.values\(\)\[0\]\.parent: .*cycle/);
  });

  it('carries what a getter threw', () => {
    const cause = new Error('not loaded');
    const user = {
      get name() {
        throw cause;
      },
    };
    const error = refusalOf({ user });
    expect(error.message).toContain('value.user.name: reading it threw "not loaded"');
    expect(error.cause).toBe(cause);
  });

  it('names memory that was transferred away', () => {
    const view = new Uint8Array(4);
    structuredClone(view.buffer, { transfer: [view.buffer] });
    expect(refusalOf({ view }).message).toMatch(/value\.view: .*detached/);
  });
});

describe('limits', () => {
  const tooLarge = (value) => refusalOf(value, 'ERR_CACHE_TOO_LARGE').message;

  it.each([
    ['arrays', (inner) => [inner], 1],
    ['objects around a tagged leaf', (inner) => ({ inner }), -0],
    ['maps', (inner) => new Map([[1, inner]]), '\ud800'],
  ])('nests %s to the limit and no deeper', (_, wrap, leaf) => {
    const deepest = nest(MAX_DEPTH, wrap, leaf);
    expect(decode(encode(deepest))).toEqual(deepest);
    expect(tooLarge(wrap(deepest))).toMatch(/^.{0,300}more than 512 levels/);
  });

  it('finds a shared reference that is too deep only the second time', () => {
    const wrap = (inner) => [inner];
    const shared = nest(300, wrap, 'x'.repeat(10_000));
    expect(tooLarge([shared, nest(300, wrap, shared)])).toContain('levels');
  });

  it.each([1e9, 2e8])('refuses a sparse array of length %d', (length) => {
    expect(tooLarge(new Array(length))).toContain('elements');
  });

  it.each([
    ['arrays', () => nest(100, (inner) => [inner, inner])],
    ['objects at uneven depths', () => nest(100, (inner) => ({ a: inner, b: { inner } }))],
    ['maps', () => nest(100, (inner) => new Map([[inner, inner]]))],
    ['one small tree', () => new Array(1e6).fill(nest(9, (inner) => [inner, inner]))],
    ['one string', () => new Array(200).fill('€'.repeat(MIB))],
  ])('refuses references to %s that would unfold past the byte limit', (_, create) => {
    expect(tooLarge(create())).toContain(`${MAX_VALUE_BYTES} bytes`);
  });

  // Only the encoder can tell that the second is too large, by copying half a gigabyte.
  it.each(volume([0], [0, 4]))(
    'refuses a Buffer %d bytes short of the limit, for its header',
    (short) => {
      expect(tooLarge(Buffer.alloc(MAX_VALUE_BYTES - short))).toContain('bytes');
    },
  );

  const hugeBytes = volume(40, 256) * MIB;

  it.each([
    ['Buffer', `Buffer.alloc(${hugeBytes}, 1)`],
    ['string', `'x'.repeat(${hugeBytes})`],
  ])('accepts a huge %s and keeps no memory afterwards', async (_, source) => {
    const script = `
      import { setTimeout } from 'node:timers/promises';
      import { isDeepStrictEqual } from 'node:util';
      import { messagePack } from ${builtImport('src/codec/message-pack.ts')};
      const survives = (value) => isDeepStrictEqual(messagePack.decode(messagePack.encode(value)), value);
      const isEqual = (() => survives(${source}))();
      const isFreed = () => process.memoryUsage().arrayBuffers < 2 ** 25;
      for (let tries = 0; tries < 3000 && !isFreed(); tries++) await setTimeout(10, gc());
      console.log(isEqual, isFreed());
    `;
    const env = { ...process.env, NODE_OPTIONS: '--expose-gc' };
    const { stdout, stderr } = await startScript(script, [], { env }).exited;
    expect({ stdout, stderr }).toEqual({ stdout: 'true true\n', stderr: '' });
  });
});
