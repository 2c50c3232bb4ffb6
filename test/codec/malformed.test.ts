import fc from 'fast-check';
import { Packr } from 'msgpackr';
import { describe, expect, it } from 'vitest';
import { messagePack } from '../../src/codec/message-pack.ts';
import { arbitraryValue } from './arbitrary-value.ts';

const { encode, decode } = messagePack;
const fromHex = (hex) => Buffer.from(hex, 'hex');
const protoKey = `a9${Buffer.from('__proto__').toString('hex')}`;

function outcomeOf(bytes) {
  try {
    decode(bytes);
    return 'decoded';
  } catch (error) {
    return error.code;
  }
}

describe('decoding', () => {
  it.each(
    Object.entries({
      'no bytes': '',
      'a marker alone': 'c1',
      'a marker inside a value': '91c1',
      'bytes after the value': '0101',
      'an array longer than its bytes': 'dd03ffffff01',
      'a map longer than its bytes': 'dfffffffff',
      'a string longer than its bytes': 'dbffffffff61',
      'endless nesting': '91'.repeat(100_000),
      'an array without a tag': 'c190',
      'an unknown tag': 'c1921fc400',
      'a key without a value': 'c1920201',
      'a length in place of binary data': 'c19228ce7fffffff',
      'half an element': 'c19224c40100',
      'a bigint that is not hexadecimal': 'c19206a17a',
      'a broken pattern': 'c19404a128a000',
    }),
  )('refuses %s', (_, hex) => {
    expect(outcomeOf(fromHex(hex))).toBe('ERR_CACHE_DAMAGED');
  });

  it.each([
    ['records, for which it compiles code', { useRecords: true }, Array(9).fill({ a: 1 })],
    ['references', { structuredClone: true, useRecords: false }, Array(2).fill([])],
    ['errors', { moreTypes: true }, new Error('no')],
    ['string bundles', { bundleStrings: true }, ['bundled']],
  ])("refuses msgpackr's %s", (_, options, value) => {
    expect(outcomeOf(new Packr(options).pack(value))).toBe('ERR_CACHE_DAMAGED');
  });

  it.each([`81${protoKey}81a16101`, `c181${protoKey}81a16101`, `c19301${protoKey}81a16101`])(
    'sets no prototype from %s',
    (hex) => {
      const value = decode(fromHex(hex));
      expect(Object.getPrototypeOf(value)).toBe(Object.prototype);
      expect(value.a).toBeUndefined();
    },
  );

  it('refuses any value that was cut short', () => {
    fc.assert(
      fc.property(arbitraryValue, fc.nat(), (value, cut) => {
        const bytes = encode(value);
        expect(outcomeOf(bytes.subarray(0, cut % bytes.length))).toBe('ERR_CACHE_DAMAGED');
      }),
      { numRuns: 500 },
    );
  });

  it('decodes or refuses any value with a changed byte', () => {
    fc.assert(
      fc.property(arbitraryValue, fc.nat(), fc.nat(255), (value, at, byte) => {
        const bytes = Uint8Array.from(encode(value));
        bytes[at % bytes.length] = byte;
        expect(['decoded', 'ERR_CACHE_DAMAGED']).toContain(outcomeOf(bytes));
      }),
      { numRuns: 1000 },
    );
  });
});
