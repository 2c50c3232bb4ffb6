import { deepStrictEqual } from 'node:assert';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { messagePack } from '../../src/codec/message-pack.ts';
import { builtImport } from '../support/built.ts';
import { cacheError } from '../support/cache.ts';
import { startNode } from '../support/process.ts';

const { encode, decode } = messagePack;

describe.each([
  ['fake timers', () => vi.useFakeTimers({ now: 5 })],
  ['a set system time', () => vi.setSystemTime(5)],
])('under %s', (_, fake) => {
  afterEach(() => void vi.useRealTimers());

  // The Set takes the second through msgpackr.
  const bothForms = (date) => [{ date }, new Set([date])];
  const encodings = (date) => bothForms(date).map(encode);
  const expected = encodings(new Date(5));

  it('stores fake dates and earlier real ones alike', () => {
    const real = new Date(5);
    fake();
    expect(Object.getPrototypeOf(new Date())).not.toBe(Object.getPrototypeOf(real));
    expect(encodings(new Date())).toEqual(expected);
    expect(encodings(real)).toEqual(expected);
    deepStrictEqual(expected.map(decode), bothForms(new Date()));
  });

  it('stores fake dates after their clock has gone', () => {
    fake();
    const faked = new Date();
    vi.useRealTimers();
    expect(encodings(faked)).toEqual(expected);
  });

  it("still refuses a user's subclass", () => {
    const RealDate = Date;
    fake();
    for (const Base of [RealDate, Date]) {
      for (const Class of [class Day extends Base {}, class MockDate extends Base {}]) {
        // Vitest's own constructor would replace the subclass's prototype.
        const date = Reflect.construct(RealDate, [], Class);
        expect(() => encode(date)).toThrow(cacheError('ERR_CACHE_VALUE', Class.name));
      }
    }
  });
});

describe('in another process', () => {
  const prelude = `
    import assert from 'node:assert';
    const { messagePack } = await import(${builtImport('src/codec/message-pack.ts')});
    const survives = (value) =>
      assert.deepStrictEqual(messagePack.decode(messagePack.encode(value)), value);
    const ordinary = { at: new Date(1), list: [undefined, 2n], bytes: Buffer.of(1), constructor: 'é' };
    const typed = { ordinary, words: Int32Array.of(1) };
    const rare = { typed, map: new Map([[/a/, new Set([-0])]]) };
  `;

  async function expectToPass(source, flags = [], beforeImport = '') {
    const args = [
      ...flags,
      '--no-warnings',
      '--input-type=module',
      '--eval',
      beforeImport + prelude + source,
    ];
    expect(await startNode(args).exited).toMatchObject({ code: 0, stderr: '' });
  }

  const hasNewFlag = process.allowedNodeEnvironmentFlags.has('--permission');

  it.each([
    [[hasNewFlag ? '--permission' : '--experimental-permission', '--allow-fs-read=*']],
    [['--disallow-code-generation-from-strings']],
    [['--frozen-intrinsics']],
  ])('works with %j', (flags) => expectToPass('[ordinary, typed, rare].forEach(survives)', flags));

  it('keeps fields that are named like those of a frozen Object.prototype', () =>
    expectToPass(`
      Object.freeze(Object.prototype);
      const names = Object.getOwnPropertyNames(Object.prototype).filter((name) => name !== '__proto__');
      const fields = Object.fromEntries(names.map((name) => [name, name]));
      [fields, { fields, typed }, { fields, rare }].forEach(survives);
    `));

  it('outlives a fake clock under which it and msgpackr were loaded', () =>
    expectToPass(
      `
      survives(rare);
      globalThis.Date = RealDate;
      [new Date(1), new Set([new Date(1)])].forEach(survives);
      assert.deepStrictEqual(messagePack.decode(messagePack.encode(ordinary)).at, new Date(1));
    `,
      [],
      'const RealDate = Date; globalThis.Date = class ClockDate extends Date { static now = () => 5 };',
    ));

  it("neither heeds nor changes the host's msgpackr", () =>
    expectToPass(`
      const { createRequire } = await import('node:module');
      const require = createRequire(import.meta.url);
      const copies = [await import('msgpackr'), require('msgpackr'), require('msgpackr/index-no-eval')];
      for (const { addExtension, Packr } of copies) {
        [Object, Array, Map, Uint8Array, Buffer, Date].forEach((Class, i) =>
          addExtension({ Class, type: 10 + i, write: () => 'written', read: () => 'read' }));
        for (const type of [0, 0xff]) addExtension({ type, unpack: () => 'unpacked' });
        Packr.prototype.useFloat32 = 1;
      }
      [ordinary, typed, rare, new Set([0.1])].forEach(survives);
      for (const { pack, unpack } of copies) {
        assert.equal(unpack(pack(new Date())), 'read');
        assert.equal(unpack(messagePack.encode(new Date())), 'unpacked');
      }
    `));

  /** A compiler on another thread now and then adds a page to the heap in the middle of a measurement. */
  const MEASURES_HEAP = ['--expose-gc', '--no-concurrent-recompilation'];

  it('keeps no large copy alive through a decoded string', () =>
    expectToPass(
      `
      const heap = () => (gc(), process.memoryUsage().heapUsed);
      const bytes = messagePack.encode(Array.from({ length: 500 }, (_, i) => 'a string with the number ' + i));
      const before = heap();
      const kept = Array.from({ length: 1000 }, () => messagePack.decode(bytes)[250]);
      assert.ok((heap() - before) / kept.length < bytes.length / 10);
    `,
      MEASURES_HEAP,
    ));

  it('decodes a record into no more memory than JSON.parse does', () =>
    expectToPass(
      `
      const heap = () => (gc(), process.memoryUsage().heapUsed);
      const record = { id: 1, name: 'a name of some length', email: 'someone@example.com', a: 1, b: 2, c: 3 };
      const [bytes, text] = [messagePack.encode(record), JSON.stringify(record)];
      const kept = [];
      const [decoded, parsed] = [() => messagePack.decode(bytes), () => JSON.parse(text)].map((read) => {
        const before = heap();
        kept.push(Array.from({ length: 20_000 }, read));
        return heap() - before;
      });
      assert.ok(decoded < 1.1 * parsed, decoded / parsed + ' times as much');
    `,
      MEASURES_HEAP,
    ));
});
