import { describe, expect, test } from 'vitest';
import { ABSENT, EntryTable } from '../../../src/cache/entries/entry-table.ts';
import { KeyHash } from '../../../src/cache/entries/key-hash.ts';

const SEED = 7;

/** A table whose keys are only in its log, and the count of the reads from that. */
function tableOf(keys) {
  const log = { keys: [...keys], reads: 0 };
  const table = new EntryTable(SEED, (slot) => (log.reads++, log.keys[slot]));
  const insert = (key) => {
    const [slot, hash] = [table.slots.claim(), table.hashOf(key)];
    log.keys[slot] = key;
    table.insert(slot, hash, slot + 1);
  };
  keys.forEach(insert);
  return { table, log, insert };
}

const lengths = Array.from({ length: 70 }, (_, length) => 'abcdefgh'.repeat(9).slice(0, length));
const KEYS = [...lengths, 'a\0', 'a\0\0', '\0', 'é', 'abšd', 'šbcd', 'aɢcd', 'abcdĀ', '1', 1, 1n];

describe('a key that has been looked up', () => {
  test('is not read from the log again', () => {
    const { table, log } = tableOf(KEYS);
    for (let lap = 0; lap < 2; lap++)
      expect(KEYS.map((key) => table.find(key))).toEqual([...KEYS.keys()]);
    expect(log.reads).toBe(KEYS.length);
  });

  test('passes for no other key, even one with the same hash', () => {
    const { table } = tableOf(KEYS);
    for (const key of KEYS) table.find(key);
    for (const [own, key] of KEYS.entries()) {
      table.hashOf(key);
      expect([...KEYS.keys()].filter((slot) => table.holds(slot, key))).toEqual([own]);
    }
  });

  test('is not found in its slot once a key with the same hash has taken that', () => {
    const [first, second] = collidingKeys();
    const { table, insert } = tableOf([first]);
    expect(table.find(first)).toBe(0);
    table.remove(0);
    insert(second);
    expect([table.find(first), table.find(second)]).toEqual([ABSENT, 0]);
  });
});

describe('a key whose slot has been given to another', () => {
  const supplant = ({ table, log }, slot, key) => {
    table.remove(slot);
    table.insert(slot, table.hashOf(key), 1000 + slot);
    log.keys[slot] = key;
  };

  test.each([1, 15, 16, 17, 40])('is gone without a read of the log, after a run of %i', (run) => {
    const made = tableOf(Array.from({ length: 40 }, (_, i) => `old ${i}`));
    const slots = [...Array(run).keys()];
    for (const slot of slots) supplant(made, slot, `new ${slot}`);
    expect(slots.map((slot) => made.table.find(`old ${slot}`))).toEqual(slots.map(() => ABSENT));
    expect(made.log.reads).toBe(0);
    expect(slots.map((slot) => made.table.find(`new ${slot}`))).toEqual(slots);
  });

  test('leaves no cell in a checkpoint', () => {
    const made = tableOf(['first', 'other']);
    for (const key of ['second', 'first', 'third']) supplant(made, 0, key);
    const { cells } = made.table.image().index;
    const listed = cells.toArray(cells.length).filter((word, at) => at % 2 === 1 && word !== 0);
    expect([...listed].sort()).toEqual([1, 2]);
  });

  test('is gone even if that one has the same hash', () => {
    const [first, second] = collidingKeys();
    const made = tableOf([first]);
    expect(made.table.find(first)).toBe(0);
    supplant(made, 0, second);
    expect([made.table.find(first), made.table.find(second)]).toEqual([ABSENT, 0]);
  });
});

function collidingKeys() {
  const hash = new KeyHash(SEED);
  const seen = new Map();
  for (let i = 0; ; i++) {
    const key = `user:${Math.imul(i, 2654435761) >>> 0}`;
    if (seen.has(hash.of(key))) return [seen.get(hash.of(key)), key];
    seen.set(hash.of(key), key);
  }
}
