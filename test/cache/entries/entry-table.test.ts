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
    table.prepareInsert(slot, hash, 1);
    table.insert(slot, hash, slot + 1);
  };
  keys.forEach(insert);
  return { table, log, insert };
}

const lengths = Array.from({ length: 34 }, (_, length) => 'abcdefgh'.repeat(5).slice(0, length));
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

function collidingKeys() {
  const hash = new KeyHash(SEED);
  const seen = new Map();
  for (let i = 0; ; i++) {
    const key = `user:${Math.imul(i, 2654435761) >>> 0}`;
    if (seen.has(hash.of(key))) return [seen.get(hash.of(key)), key];
    seen.set(hash.of(key), key);
  }
}
