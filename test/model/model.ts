import assert from 'node:assert/strict';
import { messagePack } from '../../src/codec/message-pack.ts';
import { keyBytes } from '../../src/aof/format/key-encoding.ts';
import { keyId } from '../../src/contract/key.ts';
import { KEYS_IN_ORDER } from './operations.ts';

const rank = (key) => KEYS_IN_ORDER.findIndex((each) => keyId(each) === keyId(key));
const deadline = ({ expiresAt, usedAt, idle }) => Math.min(expiresAt, usedAt + idle);
const totalBytes = (entries) => [...entries.values()].reduce((sum, { size }) => sum + size, 0);

/** What a cache should hold and answer. Only the choice of victims is taken from the cache. */
export class Model {
  entries = new Map();
  now = 1000;
  clock = () => this.now;

  constructor(options) {
    const {
      maxEntries = Infinity,
      maxBytes = Infinity,
      ttl = Infinity,
      policy,
      inMemory,
    } = options;
    this.codec = options.codec ?? messagePack;
    this.limits = { maxEntries, maxBytes };
    this.ttl = ttl;
    this.isMeasured = !inMemory || maxBytes !== Infinity;
    this.evicts = policy !== 'none';
  }

  advance(ms) {
    this.now += ms;
    for (const [id, entry] of this.entries)
      if (deadline(entry) <= this.now) this.entries.delete(id);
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
    const actual = [...cache].map(([key, value]) => [
      keyId(key),
      [value, cache.remainingTtl(key), cache.inspect(key).tags, cache.inspect(key).pinned],
    ]);
    const expected = [...this.entries].map(([id, { key, value, tags, pin = false }]) => [
      id,
      [value, this.remainingTtl(key), tags, pin],
    ]);
    assert.deepEqual(new Map(actual), new Map(expected));
    assert.equal(cache.size, this.entries.size);
    assert.equal(cache.stats().bytes, this.isMeasured ? totalBytes(this.entries) : 0);
  }

  #find = (key) => this.entries.get(keyId(key));
  peek = (key) => this.#find(key)?.value;
  has = (key) => this.entries.has(keyId(key));
  getMany = (keys) => keys.map((key) => this.get(key));
  remainingTtl = (key) => this.#find(key) && deadline(this.#find(key)) - this.now;
  set = (key, value, options) => this.setMany([[key, value]], options);
  delete = (key) => this.entries.delete(keyId(key));
  deleteMany = (keys) => keys.filter(this.delete).length;
  deleteWhere = (query) => this.deleteMany(this.list(query).map(([key]) => key));
  clear = () => this.entries.clear();

  get(key) {
    if (this.has(key)) this.#find(key).usedAt = this.now;
    return this.peek(key);
  }

  take(key) {
    const value = this.peek(key);
    this.delete(key);
    return value;
  }

  setMany(pairs, options) {
    this.#store(pairs.map(([key, value]) => ({ key, value, ...this.#details(options) })));
    return this.cache;
  }

  getOrSet(key, compute, options) {
    return this.has(key) ? this.get(key) : this.update(key, compute, options);
  }

  update(key, change, options) {
    const value = change(this.peek(key));
    if (value === undefined) this.delete(key);
    else this.#store([{ ...this.#details(options, this.#find(key)), key, value }]);
    return value;
  }

  increment(key, by) {
    if (this.has(key) && typeof this.peek(key) !== 'number') throw { code: 'ERR_CACHE_VALUE' };
    return this.update(key, (value = 0) => value + by);
  }

  expire(key, ms) {
    if (!this.has(key)) return false;
    this.#find(key).expiresAt = this.now + ms;
    this.advance(0);
    return true;
  }

  list({ tag, prefix, gte, lt, after, order, limit }) {
    const sign = order === 'desc' ? -1 : 1;
    return [...this.entries.values()]
      .filter(({ tags }) => tag === undefined || tags.includes(tag))
      .filter(({ key }) => prefix === undefined || key.startsWith?.(prefix))
      .filter(({ key }) => gte === undefined || rank(key) >= rank(gte))
      .filter(({ key }) => lt === undefined || rank(key) < rank(lt))
      .filter(({ key }) => after === undefined || sign * (rank(key) - rank(after)) > 0)
      .sort((a, b) => sign * (rank(a.key) - rank(b.key)))
      .slice(0, limit)
      .map(({ key, value }) => [key, value]);
  }

  configure(changes) {
    const before = this.limits;
    this.limits = { ...before, ...changes };
    if (!this.#fits(this.#staying(this.entries))) {
      this.limits = before;
      throw { code: 'ERR_CACHE_FULL' };
    }
    this.#store([]);
  }

  #details({ ttl, idle, tags, pin } = {}, kept) {
    return {
      ...(kept ?? { expiresAt: this.now + this.ttl, idle: Infinity, usedAt: this.now, tags: [] }),
      ...(ttl !== undefined && { expiresAt: this.now + ttl }),
      ...(idle !== undefined && { idle, usedAt: this.now }),
      ...(tags !== undefined && { tags }),
      ...(pin !== undefined && { pin }),
    };
  }

  #store(entries) {
    if (entries.some((entry) => deadline(entry) <= this.now)) {
      this.deleteMany(entries.map(({ key }) => key));
      return;
    }
    const sized = entries.map((entry) => {
      const size = keyBytes(entry.key) + this.codec.encode(entry.value).length;
      return [keyId(entry.key), { ...entry, size }];
    });
    const written = new Map(sized);
    if (!this.#fits(written)) throw { code: 'ERR_CACHE_TOO_LARGE' };
    const next = new Map([...this.entries, ...written]);
    if (!this.#fits(next)) {
      if (!this.#fits(new Map([...this.#staying(next), ...written])))
        throw { code: 'ERR_CACHE_FULL' };
      this.#dropVictims(next, written);
    }
    this.entries = next;
  }

  /** Those of `entries` that cannot be evicted. */
  #staying(entries) {
    return new Map([...entries].filter(([, { pin }]) => pin || !this.evicts));
  }

  /** The cache may have evicted any entries but pinned ones and those just written, and no more than it had to. */
  #dropVictims(entries, written) {
    const victims = [...entries].filter(
      ([id, { key, pin }]) => !pin && !written.has(id) && !this.cache.has(key),
    );
    for (const [id] of victims) entries.delete(id);
    assert.ok(this.#fits(entries), 'the cache is over its limits');
    const needed = victims.some((victim) => !this.#fits(new Map([...entries, victim])));
    assert.ok(needed, 'the cache evicted more than it had to');
  }

  #fits(entries) {
    return entries.size <= this.limits.maxEntries && totalBytes(entries) <= this.limits.maxBytes;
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
