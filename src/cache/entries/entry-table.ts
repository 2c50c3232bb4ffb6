import { CacheError } from '../../contract/errors.ts';
import { checkKey, keyId, type Key, type KeyId } from '../../contract/key.ts';
import { MAX_ENTRIES } from '../../contract/limits.ts';
import { capacityFor, extended } from '../../slots/arrays.ts';

/** Returned in place of a slot for a key that has none. */
export const ABSENT = -1;

/**
 * The entries of a cache: one `Map` from key to slot, and arrays by slot. Every other structure,
 * from the policy to the log, knows an entry by its slot.
 */
export class EntryTable<K extends Key, V> {
  /** Byte keys stand here as the table's own copies, which `find` looks up by content. */
  readonly slots = new Map<K, number>();
  /** `undefined` in a free slot. The array is never replaced, since a policy may borrow it. */
  readonly keys: (K | undefined)[] = [];
  /** `undefined` in a free slot, and for a value that is only on disk. */
  readonly values: (V | undefined)[] = [];
  /** The total size of the entries. */
  bytes = 0;
  /** How many entries to stop growing at, as long as that is enough. */
  expectedEntries = Infinity;

  readonly #byteKeys = new Map<KeyId, K>();
  #sizes: Float64Array | undefined;
  #freeSlots: number[] = [];
  #nextSlot = 0;

  /** Whether sizes are kept. Until then each entry counts as 1, and `bytes` stays 0. */
  get isMeasured(): boolean {
    return this.#sizes !== undefined;
  }

  get hasByteKeys(): boolean {
    return this.#byteKeys.size > 0;
  }

  /** The slot of `key`, or `ABSENT`. Only a miss pays for checking the key. */
  find(key: K): number {
    return this.slots.get(key) ?? (typeof key === 'string' ? ABSENT : this.#findUnusual(key));
  }

  /** The key of a live slot. */
  keyAt(slot: number): K {
    return this.keys[slot] as K;
  }

  isLive(slot: number): boolean {
    return this.keys[slot] !== undefined;
  }

  sizeAt(slot: number): number {
    return this.#sizes === undefined ? 1 : this.#sizes[slot];
  }

  /** Starts keeping sizes, given those of all the slots that there is room for. */
  measure(sizes = new Float64Array(0)): void {
    const bytes = sizes.reduce((sum, size) => sum + size, 0);
    this.#sizes = sizes;
    this.bytes = bytes;
  }

  /** Takes a free slot, to `insert` into or to `release`. */
  claim(): number {
    const free = this.#freeSlots.pop();
    if (free !== undefined) return free;
    if (this.#nextSlot < MAX_ENTRIES) return this.#nextSlot++;
    const message = `A cache holds ${MAX_ENTRIES} entries at most. Set maxEntries to evict instead.`;
    throw new CacheError('ERR_CACHE_FULL', message);
  }

  release(slot: number): void {
    this.#freeSlots.push(slot);
  }

  /** Makes room for `slot`. */
  reserve(slot: number): void {
    if (slot >= this.keys.length) this.#growTo(slot);
  }

  /** Adds an absent key to a reserved slot. Nobody else may hold the key if it is bytes. */
  insert(slot: number, key: K): void {
    if (typeof key === 'object') this.#byteKeys.set(keyId(key), key);
    this.keys[slot] = key;
    this.slots.set(key, slot);
  }

  resize(slot: number, size: number): void {
    if (this.#sizes === undefined) return;
    this.bytes += size - this.#sizes[slot];
    this.#sizes[slot] = size;
  }

  /** Removes an entry. Its slot stays taken until `release`. */
  remove(slot: number): void {
    const key = this.keyAt(slot);
    if (typeof key === 'object') this.#byteKeys.delete(keyId(key));
    this.slots.delete(key);
    this.resize(slot, 0);
    this.keys[slot] = this.values[slot] = undefined;
  }

  /** Removes every entry, and gives back the memory. */
  clear(): void {
    this.slots.clear();
    this.#byteKeys.clear();
    this.keys.length = this.values.length = this.bytes = this.#nextSlot = 0;
    this.#sizes &&= new Float64Array(0);
    this.#freeSlots = [];
  }

  /** Works out which slots are free, after a replay or a repair has put entries in theirs. */
  findFreeSlots(): void {
    this.#nextSlot = this.keys.findLastIndex((key) => key !== undefined) + 1;
    this.#freeSlots = [];
    if (this.#nextSlot === this.slots.size) return;
    // Low slots are reused first, so that the arrays can be shorter after the next restart.
    for (let slot = this.#nextSlot - 1; slot >= 0; slot--) {
      if (!this.isLive(slot)) this.#freeSlots.push(slot);
    }
  }

  #findUnusual(key: K): number {
    checkKey(key);
    const own = typeof key === 'object' ? this.#byteKeys.get(keyId(key)) : undefined;
    return own === undefined ? ABSENT : (this.slots.get(own) ?? ABSENT);
  }

  #growTo(slot: number): void {
    const capacity = capacityFor(slot, this.keys.length, this.expectedEntries);
    this.#sizes &&= extended(this.#sizes, capacity);
    this.keys.length = this.values.length = capacity;
  }
}
