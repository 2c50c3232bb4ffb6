import { describe, expect, test } from 'vitest';
import { BUILT_IN_POLICIES } from '../../src/policies/built-in.ts';
import { ListedKeys } from '../../src/policies/slot-keys.ts';
import { columnsOf } from '../../src/slots/image.ts';
import { Random } from '../simulator/random.ts';
import { SavedPages } from '../slots/saved-pages.ts';
import { inTurn, volume } from '../support/volume.ts';

/** Enough for the links to span pages, and for ghosts to be repacked. */
const ENTRIES = 1200;
const ROUNDS = volume(8, 80);
const REQUESTS_PER_ROUND = 2500;

/** Stands in for a cache. Its requests depend only on its seed and on the victims. */
class Driver {
  /** The keys that were named, and `undefined` for each refusal. */
  victims = [];

  #create;
  #isSized;
  #random = new Random(1);
  #keys = new ListedKeys();
  #entries = new Map();
  #free = [];
  #bytes = 0;
  #limits;

  constructor(create, isSized) {
    this.#create = create;
    this.#isSized = isSized;
    this.#limits = this.#limitsFor(ENTRIES);
    this.renew();
  }

  /** Replaces the policy with one that knows nothing. */
  renew() {
    this.policy = this.#create();
    this.policy.borrowKeys(this.#keys);
    this.policy.onResize(this.#limits);
  }

  request(count) {
    const random = this.#random;
    for (let i = 0; i < count; i++) {
      const key = random.below(random.chance(0.5) ? 4 * ENTRIES : random.between(1, ENTRIES));
      const size = this.#isSized ? random.below(40) / 2 : 1;
      const entry = this.#entries.get(key);
      if (!entry) this.#insert(key, size);
      else if (random.chance(0.05)) this.#delete(key);
      else if (random.chance(0.1)) this.#overwrite(key, entry, size);
      else this.policy.onGet(key, entry.slot);
    }
  }

  resize(entries) {
    this.policy.onResize((this.#limits = this.#limitsFor(entries)));
    this.#makeRoom(0, 0);
  }

  /** Deletes all but every `nth` entry. */
  thin(nth) {
    [...this.#entries.keys()].forEach((key, i) => i % nth === 0 || this.#delete(key));
  }

  /** Moves the entries to the lowest slots, and trims the rest. */
  pack() {
    const { size } = this.#entries;
    const holes = this.#free.filter((slot) => slot < size);
    for (const [key, entry] of this.#entries) {
      if (entry.slot < size) continue;
      const to = holes.pop();
      this.policy.moveSlot(entry.slot, to);
      this.#keys.set(entry.slot, undefined);
      this.#keys.set((entry.slot = to), key);
    }
    this.#free = [];
    this.#keys.list.length = size;
    this.policy.trim(size);
  }

  /** Forgets the entries without a word to the policy. */
  clear() {
    for (const { slot } of this.#entries.values()) this.#keys.set(slot, undefined);
    this.#entries.clear();
    this.#keys.list.length = this.#free.length = this.#bytes = 0;
  }

  #limitsFor(entries) {
    return { maxEntries: entries, maxBytes: this.#isSized ? 9 * entries : Infinity };
  }

  #insert(key, size) {
    if (!this.#makeRoom(1, size)) return;
    const slot = this.#free.pop() ?? this.#keys.slotLimit;
    this.#entries.set(key, { slot, size });
    this.#keys.set(slot, key);
    this.#bytes += size;
    this.policy.onSet(key, slot, size, true);
  }

  #overwrite(key, entry, size) {
    this.#bytes += size - entry.size;
    entry.size = size;
    this.policy.onSet(key, entry.slot, size, false);
    this.#makeRoom(0, 0);
  }

  #delete(key) {
    const { slot, size } = this.#entries.get(key);
    this.policy.onDelete(key, slot);
    this.#entries.delete(key);
    this.#keys.set(slot, undefined);
    this.#free.push(slot);
    this.#bytes -= size;
  }

  #makeRoom(entries, bytes) {
    const { maxEntries, maxBytes } = this.#limits;
    while (this.#entries.size + entries > maxEntries || this.#bytes + bytes > maxBytes) {
      const victim = this.policy.evict();
      this.victims.push(victim);
      if (victim === undefined) return false;
      this.#delete(victim);
    }
    return true;
  }
}

/** The victims and rankings of a workload that shrinks and grows, with `pause` after each round. */
function choices(driver, pause) {
  const rankings = [];
  for (let round = 0; round < ROUNDS; round++) {
    driver.request(REQUESTS_PER_ROUND);
    if (round % 8 === 3) driver.thin(2);
    if (round % 8 === 5) driver.resize(ENTRIES / 8);
    if (round % 8 === 6) driver.resize(ENTRIES);
    pause?.(driver);
    rankings.push([...driver.policy.ranking()].join());
  }
  expect(driver.victims.length).toBeGreaterThan(ENTRIES);
  return { victims: driver.victims.join(), rankings };
}

const lengthOf = (policy) => columnsOf(policy.image()).reduce((sum, { length }) => sum + length, 0);

describe.each(Object.entries(BUILT_IN_POLICIES))('%s', (name, create) => {
  describe.each(
    inTurn(
      [
        ['counting entries', false],
        ['with sizes', true],
      ],
      Object.keys(BUILT_IN_POLICIES).indexOf(name),
    ),
  )('%s', (_mode, isSized) => {
    const start = () => new Driver(create, isSized);
    let undisturbed;
    const expected = () => (undisturbed ??= choices(start()));

    test('resumes from an image without reading a page, and makes the same choices', () => {
      const pages = new SavedPages();
      const restart = (driver) => {
        const saved = pages.checkpoint(driver.policy.image(), () => {
          // What the old policy does after the freeze must not reach the checkpoint.
          for (let slot; (slot = driver.policy.evictSlot()) >= 0;) driver.policy.deleteSlot(slot);
        });
        const { reads } = pages;
        driver.renew();
        driver.policy.resume(saved);
        driver.policy.image();
        expect(pages.reads).toBe(reads);
      };
      expect(choices(start(), restart)).toEqual(expected());
      expect(pages.reads).toBeGreaterThan(0);
    });

    test('moves and trims keep every entry, and the same moves give the same choices', () => {
      const pack = (driver) => {
        const before = new Set(driver.policy.ranking());
        driver.pack();
        expect([...driver.policy.ranking()].sort()).toEqual([...before].sort());
      };
      expect(choices(start(), pack)).toEqual(choices(start(), (driver) => driver.pack()));
    });

    test('a moved entry keeps its history, and so its rank', () => {
      const driver = start();
      driver.request(4 * REQUESTS_PER_ROUND);
      driver.thin(3);
      const before = [...driver.policy.ranking()];
      driver.pack();
      expect([...driver.policy.ranking()]).toEqual(before);
    });

    // That one draws its candidates by slot.
    test.skipIf(name === 'adaptive')('moves and trims change no choice', () => {
      expect(choices(start(), (driver) => driver.pack())).toEqual(expected());
    });
  });

  test('a trim gives back the pages of free slots', () => {
    const driver = new Driver(create, true);
    driver.request(REQUESTS_PER_ROUND);
    driver.thin(100);
    const before = lengthOf(driver.policy);
    driver.pack();
    expect(lengthOf(driver.policy)).toBeLessThan(before);
  });

  test('is torn by a damaged page, and as good as new after starting over', () => {
    const pages = new SavedPages();
    const [damaged, fresh] = [new Driver(create, true), new Driver(create, true)];
    for (const driver of [damaged, fresh]) driver.request(2 * REQUESTS_PER_ROUND);
    damaged.policy.resume(pages.checkpoint(damaged.policy.image()));
    pages.damaged = { has: () => true };
    expect(() => damaged.thin(2)).toThrow('damaged');
    expect(damaged.policy.isTorn).toBe(true);

    damaged.policy.startOver();
    expect(damaged.policy.isTorn).toBe(false);
    expect(lengthOf(damaged.policy)).toBe(0);
    fresh.renew();
    for (const driver of [damaged, fresh]) {
      driver.clear();
      driver.request(2 * REQUESTS_PER_ROUND);
    }
    expect(damaged.victims.join()).toBe(fresh.victims.join());
  });
});
