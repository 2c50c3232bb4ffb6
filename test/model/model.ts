import assert from 'node:assert/strict';
import { messagePack } from '../../src/aof/codec/message-pack.ts';
import { keyBytes } from '../../src/aof/format/key-encoding.ts';
import { keyId } from '../../src/key.ts';

/** What a cache should hold and answer. Only the choice of victims is taken from the cache. */
export class Model {
  entries = new Map();

  constructor({ maxEntries = Infinity, maxBytes = Infinity, policy }) {
    this.limits = { maxEntries, maxBytes };
    this.evicts = policy !== 'none';
  }

  get bytes() {
    return [...this.entries.values()].reduce((sum, { size }) => sum + size, 0);
  }

  /** Runs one operation on both, and compares the outcomes. */
  apply(cache, [method, ...args]) {
    const actual = outcome(() => cache[method](...args));
    this.cache = cache;
    const expected = outcome(() => this[method](...args));
    assert.deepEqual(actual, expected);
  }

  /** Compares the whole contents, without counting as a use. */
  compare(cache) {
    const actual = new Map([...cache].map(([key, value]) => [keyId(key), value]));
    assert.deepEqual(actual, new Map([...this.entries].map(([id, { value }]) => [id, value])));
    assert.equal(cache.size, this.entries.size);
    assert.equal(cache.stats().bytes, this.bytes);
  }

  get = (key) => this.entries.get(keyId(key))?.value;
  peek = this.get;
  has = (key) => this.entries.has(keyId(key));
  delete = (key) => this.entries.delete(keyId(key));
  clear = () => this.entries.clear();

  take(key) {
    const value = this.get(key);
    this.delete(key);
    return value;
  }

  set(key, value) {
    this.#store([{ key, value }]);
    return this.cache;
  }

  #store(entries) {
    const sized = entries.map((entry) => {
      const size = keyBytes(entry.key) + messagePack.encode(entry.value).length;
      return [keyId(entry.key), { ...entry, size }];
    });
    const written = new Map(sized);
    if (!this.#fits(written)) throw { code: 'ERR_CACHE_TOO_LARGE' };
    const next = new Map([...this.entries, ...written]);
    if (!this.#fits(next)) {
      if (!this.evicts) throw { code: 'ERR_CACHE_FULL' };
      this.#dropVictims(next, written);
    }
    this.entries = next;
  }

  /** The cache may have evicted any entries but those just written, and no more than it had to. */
  #dropVictims(entries, written) {
    const victims = [...entries].filter(
      ([id, { key }]) => !written.has(id) && !this.cache.has(key),
    );
    for (const [id] of victims) entries.delete(id);
    assert.ok(this.#fits(entries), 'the cache is over its limits');
    const needed = victims.some((victim) => !this.#fits(new Map([...entries, victim])));
    assert.ok(needed, 'the cache evicted more than it had to');
  }

  #fits(entries) {
    const bytes = [...entries.values()].reduce((sum, { size }) => sum + size, 0);
    return entries.size <= this.limits.maxEntries && bytes <= this.limits.maxBytes;
  }
}

function outcome(run) {
  try {
    return { result: run() };
  } catch (error) {
    if (!error.code?.startsWith('ERR_CACHE')) throw error;
    return { code: error.code };
  }
}
