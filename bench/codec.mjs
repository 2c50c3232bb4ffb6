// The default codec against msgpackr in its place. msgpackr changes some values in silence, so its
// encoding includes the check that it would need.
import { deepStrictEqual } from 'node:assert';
import { Packr } from 'msgpackr/pack';
import { checkValue } from '../src/codec/check.ts';
import { messagePack } from '../src/codec/message-pack.ts';
import { makeDocument, makeValue } from './data.mjs';

const ROUNDS = 7;
const BYTES_PER_ROUND = 10e6;

const checked = (packr) => ({
  encode: (value) => (checkValue(value), packr.pack(value)),
  decode: (bytes) => packr.unpack(bytes),
});

const CODECS = {
  'aof-cache': messagePack,
  'msgpackr, maps': checked(new Packr({ useRecords: false, variableMapSize: true })),
  'msgpackr, shared structures': checked(new Packr({ structures: [] })),
};

function nanoseconds(count, call) {
  const start = performance.now();
  for (let i = 0; i < count; i++) call();
  return ((performance.now() - start) * 1e6) / count;
}

const median = (numbers) => numbers.toSorted((a, b) => a - b)[numbers.length >> 1];

const table = {};
for (const [kind, value] of Object.entries({ object: makeValue(1), document: makeDocument(1) })) {
  const count = Math.round(BYTES_PER_ROUND / messagePack.encode(value).length);
  const calls = Object.values(CODECS).map(({ encode, decode }) => {
    const bytes = Buffer.from(encode(value));
    deepStrictEqual(decode(bytes), value);
    return { encode: () => encode(value), decode: () => decode(bytes) };
  });
  for (const job of ['encode', 'decode']) {
    const rounds = Array.from({ length: ROUNDS }, () =>
      calls.map((each) => nanoseconds(count, each[job])),
    );
    const cells = Object.keys(CODECS).map((name, i) => [
      name,
      i === 0
        ? `${median(rounds.map(([own]) => own)).toFixed(0)} ns`
        : `${median(rounds.map((times) => times[i] / times[0])).toFixed(2)}×`,
    ]);
    table[`${job} ${kind}`] = Object.fromEntries(cells);
  }
}
console.table(table);
