import { deepStrictEqual } from 'node:assert';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { messagePack } from '../../src/codec/message-pack.ts';
import { formatEntry, parseEntry } from '../../src/cli/transfer/entry-line.ts';
import { MAX_DEPTH, MAX_KEY_BYTES } from '../../src/contract/limits.ts';
import { arbitraryEntry } from './arbitrary-entry.ts';

const roundTrip = (value) => parseEntry(formatEntry({ key: 'k', value })).value;

describe('an entry as a line', () => {
  it('comes back equal, through UTF-8', () => {
    fc.assert(
      fc.property(arbitraryEntry, (entry) => {
        const line = Buffer.from(formatEntry(entry)).toString();
        expect(line).not.toMatch(/\p{Cc}/u);
        const { tags = [], ...rest } = parseEntry(line);
        deepStrictEqual({ ...rest, tags }, { ...entry });
      }),
      { numRuns: 1000 },
    );
  });

  it.each([
    [{ a: [1, 'é', null], $ref: { $date: 1 } }, '{"a":[1,"é",null],"$ref":{"$date":1}}'],
    [[undefined, -0, 1n], '[{"$undefined":true},{"$Number":"-0"},{"$BigInt":"1"}]'],
    [new Map([[1, new Set()]]), '{"$Map":[[1,{"$Set":[]}]]}'],
    [new Date(0), '{"$Date":"1970-01-01T00:00:00.000Z"}'],
    [new Date(NaN), '{"$Date":null}'],
    [/a/g, '{"$RegExp":["a","g",0]}'],
    [Uint16Array.of(0x0102), '{"$Uint16Array":"AgE="}'],
    [{ $BigInt: '1' }, '{"$Object":{"$BigInt":"1"}}'],
    [{ $Object: { $Set: [] } }, '{"$Object":{"$Object":{"$Object":{"$Set":[]}}}}'],
    [
      [2 ** 70, 2 ** 60, 0.1 + 0.2],
      '[1.1805916207174113e+21,1152921504606847000,0.30000000000000004]',
    ],
  ])('writes %o as %s', (value, json) => {
    expect(formatEntry({ key: 'k', value })).toBe(`{"key":"k","value":${json}}`);
    expect(roundTrip(value)).toStrictEqual(value);
  });

  it('nests exactly as deep as the cache does', () => {
    let value: unknown = /leaf/;
    for (let depth = 1; depth < MAX_DEPTH; depth++) value = new Map([[depth, value]]);
    deepStrictEqual(messagePack.encode(roundTrip(value)), messagePack.encode(value));
    expect(() => messagePack.encode([value])).toThrow('deep');
    expect(() => roundTrip([value])).toThrow('deep');
  });

  it('reads deadlines with any zone, and null as none', () => {
    const read = (json) => parseEntry(`{"key":1,"value":1,"tags":null,"expiresAt":${json}}`);
    const deadlines = ['"1970-01-01T01:00+01:00"', '"1970-01-01 01:00:01+0100"', '5', 'null'].map(
      (json) => read(json).expiresAt,
    );
    expect(deadlines).toEqual([0, 1000, 5, undefined]);
  });

  it.each([
    ['{"key":"a",', 'Not valid JSON'],
    ['[{"key":"a","value":1}]', 'not an array'],
    ['5', 'must be an object'],
    ['{"key":"a"}', "'value' is missing"],
    ['{"key":"a","value":1,"ttl":5}', "Unknown field 'ttl'"],
    ['{"key":null,"value":1}', 'A key must be'],
    ['{"key":9007199254740993,"value":1}', 'cannot hold 9007199254740993 exactly'],
    ['{"key":"a","value":1e999}', 'beyond'],
    ['{"key":"a","value":{"$undefined":true}}', 'cannot be undefined'],
    ['{"key":"a","value":{"$BigInt":""}}', '$BigInt must be'],
    ['{"key":"a","value":{"$Buffer":"a b"}}', 'base64'],
    ['{"key":"a","value":{"$Int16Array":"AA=="}}', 'multiple of 2 bytes'],
    ['{"key":"a","value":{"$Map":[[1]]}}', 'pairs'],
    ['{"key":"a","value":1,"tags":"x"}', 'tags must be'],
    ['{"key":"a","value":1,"expiresAt":"2030-01-01T00:00:00"}', 'with its zone'],
    ['{"key":"a","value":1,"expiresAt":"2030-02-30T00:00:00Z"}', 'ISO 8601'],
  ])('refuses %s', (line, message) => {
    expect(() => parseEntry(line)).toThrow(message);
  });

  it('refuses a key that the cache would', () => {
    const parse = (bytes) => parseEntry(formatEntry({ key: 'é'.repeat(bytes / 2), value: 1 }));
    expect(parse(MAX_KEY_BYTES).value).toBe(1);
    expect(() => parse(MAX_KEY_BYTES + 2)).toThrow('The key takes');
  });
});
