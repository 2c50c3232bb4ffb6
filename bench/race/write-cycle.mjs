import assert from 'node:assert/strict';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { makeKeys, makeValues } from '../data.mjs';

export const WRITES_PER_TURN = 1000;

/** A prime count, so a key gets another value on each lap and a lost write cannot go unnoticed. */
export const cycleValues = makeValues(4099);

const keysByCapacity = new Map();

/** Twice as many keys as fit, so that under LRU every write to a full cache evicts. */
export function cycleKeys(capacity) {
  if (!keysByCapacity.has(capacity)) keysByCapacity.set(capacity, makeKeys(2 * capacity));
  return keysByCapacity.get(capacity);
}

/** The endless script of writes that every contender is given, and the check of its outcome. */
export class WriteCycle {
  #capacity;
  #keys;
  #values;
  #writesPerTurn;
  #written = 0;

  constructor(capacity, { values = cycleValues, writesPerTurn = WRITES_PER_TURN } = {}) {
    this.#values = values;
    this.#writesPerTurn = writesPerTurn;
    this.#capacity = capacity;
    this.#keys = cycleKeys(capacity);
  }

  get lapLength() {
    return this.#keys.length;
  }

  writeNext(store) {
    const index = this.#written++;
    const key = this.#keys[index % this.#keys.length];
    return store.set(key, this.#values[index % this.#values.length], index);
  }

  /** For stores in memory, which need no event loop. */
  writeAtOnce(store, count) {
    for (let done = 0; done < count; done++) this.writeNext(store);
  }

  /** Yields as a server would, so that timers and background work run and are paid for. */
  async writeInTurns(store, count) {
    for (let done = 1; done <= count; done++) {
      const pending = this.writeNext(store);
      if (pending) await pending;
      if (done % this.#writesPerTurn === 0 || done === count) {
        await store.endTurn?.();
        await nextTurn();
      }
    }
  }

  /** Reads every key: the store must hold as many as it promises, each with its latest value. */
  verify(store, { evicts }) {
    let held = 0;
    for (let age = 0; age < this.lapLength; age++) {
      const index = this.#written - 1 - age;
      const key = this.#keys[index % this.lapLength];
      const value = store.get(key, index);
      const mayBeGone = evicts === 'any' || (evicts === 'oldest' && age >= this.#capacity);
      if (value === undefined && mayBeGone) continue;
      assert.deepEqual(value, this.#values[index % this.#values.length], `wrong value for ${key}`);
      held++;
    }
    assert.equal(held, evicts ? this.#capacity : this.lapLength, `${held} entries are held`);
  }
}
