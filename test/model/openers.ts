import assert from 'node:assert/strict';
import { Cache } from '../../src/index.ts';

/** Shared openers of one directory, of which each step of a script uses a random one. */
export class Openers {
  all = [];

  #directory;
  #random;
  #optionsOf;

  /** `optionsOf` is given the number of an opener, each time that it opens. */
  constructor(directory, random, optionsOf) {
    this.#directory = directory;
    this.#random = random;
    this.#optionsOf = optionsOf;
  }

  pick() {
    return this.#random.pick(this.all);
  }

  async open(number) {
    const options = { ...this.#optionsOf(number), shared: true, onDamage: 'throw' };
    const method = this.#random.pick(['open', 'openSync']);
    this.all[number] = await Cache[method](this.#directory, options);
  }

  /** Closes `cache`, and now and then all the others too, and opens them again. Returns any. */
  async reopen(cache) {
    const closing = this.#random.chance(0.3) ? [...this.all] : [cache];
    await Promise.all(closing.map((each) => each.close()));
    for (const each of closing) await this.open(this.all.indexOf(each));
    return this.pick();
  }

  assertSameOrder() {
    const [first, ...others] = this.all.map((cache) => [...cache.keys()]);
    for (const keys of others) assert.deepEqual(keys, first);
  }

  close() {
    return Promise.all(this.all.map((cache) => cache.close()));
  }
}
