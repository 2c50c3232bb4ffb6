import fc from 'fast-check';
import { expect, test } from 'vitest';
import { EntryTable } from '../../../src/cache/entries/entry-table.ts';
import { HashTable } from '../../../src/cache/entries/hash-table.ts';
import { KeyHash } from '../../../src/cache/entries/key-hash.ts';
import '../../support/seed.ts';
import { volume } from '../../support/volume.ts';

const LONG = 'p'.repeat(17_000);

/** Each makes a new object for the same key, and none makes a key of another's. */
const FAMILIES = {
  number: (i) => i / 2 - 100,
  text: (i) => `${i}`,
  surrogate: (i) => `\ud800${i}`,
  bigint: (i) => BigInt(i) - 100n,
  bytes: (i) => (i % 2 ? Buffer.from(`${i}`) : Uint8Array.of(0, i, i >> 8)),
  long: (i) => `${LONG}${i % 5}`,
};

const nameOf = (key) => `${typeof key} ${key}`;
const pagesOf = (table) => table.image().index.pages;

test('the table agrees with a Map through splits and merges', () => {
  const run = fc.record({
    adds: fc.boolean(),
    family: fc.constantFrom(...Object.keys(FAMILIES)),
    from: fc.nat(500),
    count: fc.nat(2500),
  });
  const seen = { splits: 0, merges: 0 };
  const agrees = (seed, runs) => {
    const [table, model] = [new EntryTable(seed), new Map()];
    let order = 0;
    function change(key, adds) {
      const slot = table.find(key);
      if (slot !== (model.get(nameOf(key))?.slot ?? -1))
        throw new Error(`${nameOf(key)} is at ${slot}`);
      if (!adds && model.delete(nameOf(key))) table.remove(slot);
      if (!adds || slot >= 0) return;
      const [taken, hash] = [table.slots.claim(), table.hashOf(key)];
      table.insert(taken, hash, ++order);
      table.residents.setKey(taken, key);
      model.set(nameOf(key), { key, slot: taken });
    }
    for (const { adds, family, from, count } of runs) {
      const before = pagesOf(table);
      const end = from + (family === 'long' ? count % 8 : count);
      for (let i = from; i < end; i++) change(FAMILIES[family](i), adds);
      seen.splits += pagesOf(table) - before;
      while (table.shrink()) seen.merges++;
      expect(table.size).toBe(model.size);
    }
    const inOrder = [...table.live()].sort((a, b) => table.orderAt(a) - table.orderAt(b));
    expect(inOrder).toEqual(Array.from(model.values(), ({ slot }) => slot));
    for (const { key } of [...model.values()]) {
      change(key, false);
      if (table.shrink()) seen.merges++;
    }
    while (table.shrink());
    expect([table.size, pagesOf(table)]).toEqual([0, 1]);
  };
  fc.assert(fc.property(fc.nat(2 ** 32 - 1), fc.array(run), agrees), { numRuns: volume(20, 1000) });
  expect(Math.min(seen.splits, seen.merges)).toBeGreaterThan(0);
}, 1e6);

test('slots whose hashes collide, or wrap around a page, are all found', () => {
  const hash = fc.constantFrom(0, 1, -1, -2, 1 << 23, -1 - (1 << 23));
  const judge = { holds: (slot, wanted) => slot === wanted };
  const agrees = (toggles) => {
    const [table, model] = [new HashTable(), new Map()];
    for (const [slot, own] of toggles) {
      if (model.has(slot)) table.remove(model.get(slot), slot);
      else table.add(own, slot);
      if (!model.delete(slot)) model.set(slot, own);
      expect(table.find(own, slot, judge)).toBe(model.has(slot) ? slot : -1);
    }
    for (const [slot, own] of model) expect(table.find(own, slot, judge)).toBe(slot);
  };
  fc.assert(fc.property(fc.array(fc.tuple(fc.nat(20), hash), { size: 'medium' }), agrees));
});

test('long keys that differ in one character have different hashes', () => {
  const hash = new KeyHash(1);
  const keys = Array.from(
    { length: 200 },
    (_, i) => `${LONG.slice(85 * i)}q${LONG.slice(0, 85 * i)}`,
  );
  expect(new Set(keys.map((key) => hash.of(key))).size).toBe(keys.length);
});
