import { checkKey, type Key } from '../../contract/key.ts';
import { MAX_ENTRIES } from '../../contract/limits.ts';
import { Buffer } from '../../runtime/built-ins.ts';
import { FLOAT_MASK, FloatColumn, INT_MASK, IntColumn } from '../../slots/column.ts';
import type { Image, SavedFields } from '../../slots/image.ts';
import { ABSENT, HashTable, type KeyJudge } from './hash-table.ts';
import { heapAllowance } from './heap.ts';
import { KeyHash } from './key-hash.ts';
import { PAIR_MASK, Residents } from './residents.ts';
import { SlotMap } from './slot-map.ts';

export { ABSENT } from './hash-table.ts';

/** Reads the key of a slot from the log, if it can. */
export type KeyReader<K> = (slot: number) => K | undefined;

/**
 * Maps keys to slots. Every other structure, from the policy to the log, knows an entry by its slot.
 * With a log, a key stays there until a lookup meets its hash.
 */
export class EntryTable<K extends Key, V> implements KeyJudge<K> {
  size = 0;
  /** The hash of the key that `find` was given last. */
  lastHash = 0;
  /** Whether some structure holds on to keys, so that they must stay in memory. */
  declare keepsKeys: boolean;
  readonly residents = new Residents<K, V>();

  declare private readonly readKey: KeyReader<K> | undefined;

  declare private keyHash: KeyHash;
  /** The key that `find` was given last, if it is a string and still has no entry. */
  private missed: string | undefined;
  private index = new HashTable();
  private slotMap = new SlotMap();
  private hashes = new IntColumn();
  /** Rises with the time of insertion. Zero for a slot without an entry. */
  private orders = new FloatColumn();

  constructor(seed: number, readKey?: KeyReader<K>) {
    this.keyHash = new KeyHash(seed);
    this.readKey = readKey;
    this.keepsKeys = readKey === undefined;
  }

  get seed(): number {
    return this.keyHash.seed;
  }

  get slots(): SlotMap {
    return this.slotMap;
  }

  /** Whether a checkpoint is being written, during which no column gives back memory. */
  get isFrozen(): boolean {
    return this.hashes.isFrozen;
  }

  image(): Image {
    const { size, seed } = this;
    return {
      size,
      seed,
      index: this.index.image(),
      slots: this.slotMap.image(),
      hashes: this.hashes,
      orders: this.orders,
    };
  }

  /** Goes on from a checkpoint. The table must be empty. */
  resume(saved: SavedFields): void {
    this.missed = undefined;
    this.keyHash = new KeyHash(saved.integer('seed', 2 ** 32));
    this.index = HashTable.resume(saved.part('index'));
    this.slotMap = SlotMap.resume(saved.part('slots'));
    this.hashes = saved.ints('hashes');
    this.orders = saved.floats('orders');
    this.size = saved.integer('size', MAX_ENTRIES);
  }

  /** Throws unless `key` can name an entry. */
  hashOf(key: K): number {
    if (typeof key !== 'string') checkKey(key);
    return this.keyHash.of(key);
  }

  /** The slot of `key`, or `ABSENT`. */
  find(key: K): number {
    this.missed = undefined;
    const slot = this.index.find((this.lastHash = this.hashOf(key)), key, this);
    if (slot === ABSENT && typeof key === 'string') this.missed = key;
    return slot;
  }

  /** Like `find`, for a write, which often follows a miss of the same key. */
  findAgain(key: K): number {
    return key === this.missed ? ABSENT : this.find(key);
  }

  /** A slot whose key has `hash` and that `accepts` takes, or `ABSENT`. */
  findByHash(hash: number, accepts: (slot: number) => boolean): number {
    return this.index.find(hash, undefined, { holds: accepts });
  }

  /** A key that cannot be read is taken to match: the entry can then be replaced or removed. */
  holds(slot: number, key: K): boolean {
    const own = this.residents.keyAt(slot) ?? this.load(slot);
    return own === key || own === undefined || isSame(own, key);
  }

  isLive(slot: number): boolean {
    return this.orders.get(slot) !== 0;
  }

  /** The table's own key of a live slot, unless that is lost. With `isOnce`, it is not kept in memory. */
  keyAt(slot: number, isOnce = false): K | undefined {
    return this.residents.keyAt(slot) ?? (this.isLive(slot) ? this.load(slot, isOnce) : undefined);
  }

  hashAt(slot: number): number {
    return this.hashes.get(slot);
  }

  orderAt(slot: number): number {
    return this.orders.get(slot);
  }

  /** The live slots, lowest first. */
  *live(): Iterable<number> {
    for (let slot = 0; slot < this.slotMap.limit; slot++) if (this.isLive(slot)) yield slot;
  }

  /** Enters an absent key, by its hash, in a slot that has no entry. */
  insert(slot: number, hash: number, order: number): void {
    this.missed = undefined;
    this.slotMap.take(slot);
    this.index.add(hash, slot, this.size + 1);
    this.hashes.set(slot, hash);
    this.orders.set(slot, order);
    this.size++;
  }

  /** Removes the entry in `slot`, and frees the slot. */
  remove(slot: number): void {
    this.index.remove(this.hashes.get(slot), slot);

    this.residents.forget(slot);
    this.slotMap.release(slot);
    this.hashes.set(slot, 0);
    this.orders.set(slot, 0);
    this.size--;
  }

  /** Puts an absent key in the place of the entry in `slot`, in a table without a log. */
  replace(slot: number, hash: number, key: K, value: V, order: number): void {
    const pairs = this.residents.reserve(slot);
    const hashes = this.hashes.writable(slot);
    const orders = this.orders.writable(slot);
    this.missed = undefined;
    this.index.relist(slot, hashes[slot & INT_MASK], hash);
    // Nothing is called from here on, so nothing can throw.
    hashes[slot & INT_MASK] = hash;
    orders[slot & FLOAT_MASK] = order;
    pairs[(2 * slot) & PAIR_MASK] = key;
    pairs[(2 * slot + 1) & PAIR_MASK] = value;
  }

  /** Gives the entry in `from` the taken slot `to` as well. Removing `from` completes the move. */
  duplicate(from: number, to: number, order = this.orders.get(from)): void {
    this.residents.setKey(to, this.residents.keyAt(from));
    this.residents.setValue(to, this.residents.valueAt(from));
    this.insert(to, this.hashes.get(from), order);
  }

  clear(): void {
    this.missed = undefined;
    this.index = new HashTable();
    this.slotMap = new SlotMap();
    this.hashes = new IntColumn();
    this.orders = new FloatColumn();
    this.residents.trim(0);

    this.size = 0;
  }

  /** Merges two pages of the hash table, if it has too many. Returns whether it did. */
  shrink(): boolean {
    return this.index.shrink(this.size);
  }

  /** Gives back the memory of the slots past the highest that is taken. */
  trim(): void {
    const slots = this.slotMap.highestTaken() + 1;
    for (const column of [this.hashes, this.orders]) column.truncate(slots);
    this.residents.trim(slots);

    this.slotMap.trim();
  }

  private load(slot: number, isOnce = false): K | undefined {
    const key = this.readKey?.(slot);
    if (key === undefined || isOnce) return key;
    const length = typeof key === 'string' || typeof key === 'object' ? key.length : 0;
    if (this.keepsKeys || heapAllowance(length + 1) === Infinity) this.residents.setKey(slot, key);
    return key;
  }
}

function isSame(a: Key, b: Key): boolean {
  return typeof a === 'object' && typeof b === 'object' ? Buffer.compare(a, b) === 0 : a === b;
}
