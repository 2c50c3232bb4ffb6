import type { Times } from '../../aof/format/record.ts';
import type { Key } from '../../contract/key.ts';
import { Deadlines } from '../expiry/deadlines.ts';
import type { LogSettings, Settings } from '../options/settings.ts';
import { KeyOrder } from '../query/key-order.ts';
import { TagIndex } from '../query/tag-index.ts';
import { DiskValues } from './disk-values.ts';
import type { Details, EntryIndex } from './entry-index.ts';
import { EntryTable } from './entry-table.ts';

/** The part of {@link Entries} that changes nothing. */
export type EntryView<K extends Key, V> = Pick<
  Entries<K, V>,
  | 'size'
  | 'isMeasured'
  | 'isOrdered'
  | 'logBytes'
  | 'slotOf'
  | 'keys'
  | 'inOrder'
  | 'tagged'
  | 'sizeAt'
  | 'tagsAt'
  | 'detailsAt'
  | 'deadlineAt'
  | 'createdAt'
>;

/**
 * All that memory holds about the entries: the table, and the indexes that mirror it. An index is
 * made when a feature first needs it, so a cache without that feature pays nothing.
 *
 * Once `reserve` has found the memory, the changes need no more to speak of. Each can be repeated.
 */
export class Entries<K extends Key, V> {
  readonly table = new EntryTable<K, V>();
  /** Present if the cache has a directory. */
  readonly disk: DiskValues<V> | undefined;

  readonly #settings: Settings<K, V>;
  readonly #indexes: EntryIndex<K>[] = [];
  #deadlines: Deadlines | undefined;
  #tags: TagIndex<K> | undefined;
  #order: KeyOrder<K> | undefined;
  #revision = 0;

  constructor(settings: Settings<K, V>, files?: LogSettings<V>) {
    const { sizeOf, limits, timestamps } = (this.#settings = settings);
    this.disk = files && new DiskValues(this.table.values, files);
    if (files || sizeOf !== undefined || limits.maxBytes !== Infinity) this.table.measure();
    if (timestamps) this.requireDeadlines();
  }

  get size(): number {
    return this.table.slots.size;
  }

  get isMeasured(): boolean {
    return this.table.isMeasured;
  }

  /** Whether `inOrder` costs nothing. */
  get isOrdered(): boolean {
    return this.#order !== undefined;
  }

  get logBytes(): number | undefined {
    return this.disk?.logBytes;
  }

  /** Grows whenever an entry comes or goes. */
  get revision(): number {
    return this.#revision;
  }

  get deadlines(): Deadlines | undefined {
    return this.#deadlines;
  }

  get tags(): TagIndex<K> | undefined {
    return this.#tags;
  }

  /** The slot of `key`, or `ABSENT`. */
  slotOf(key: K): number {
    return this.table.find(key);
  }

  /** The table's own keys, in order of insertion. */
  keys(): IterableIterator<K> {
    return this.table.slots.keys();
  }

  /** All the keys in order, or those that have `tag`. */
  inOrder(tag?: string): KeyOrder<K> {
    if (tag !== undefined) return this.#tags?.orderOf(tag) ?? new KeyOrder([]);
    return (this.#order ??= this.observe(new KeyOrder(this.keys())));
  }

  tagged(tag: string): K[] {
    return Array.from(this.#tags?.slotsOf(tag) ?? [], (slot) => this.table.keyAt(slot));
  }

  sizeAt(slot: number): number {
    return this.table.sizeAt(slot);
  }

  tagsAt(slot: number): readonly string[] | undefined {
    return this.#tags?.tagsOf(slot);
  }

  detailsAt(slot: number): Details {
    return { times: this.#deadlines?.times.get(slot), tags: this.tagsAt(slot) };
  }

  /** When the slot expires, or `Infinity`. */
  deadlineAt(slot: number): number {
    return this.#deadlines?.times.deadline(slot) ?? Infinity;
  }

  /** When the slot's value was stored, or `NaN` if that is not known. */
  createdAt(slot: number): number {
    return this.#deadlines?.times.createdAt.get(slot) ?? NaN;
  }

  /** The value in `slot`. One from the log stays in memory if it is `hot`, or if there is room. */
  valueAt(slot: number, hot: boolean): V | undefined {
    const { disk } = this;
    const resident = this.table.values[slot];
    if (resident !== undefined || disk === undefined) return resident;
    const revision = this.#revision;
    const encoded = disk.read(slot);
    const value = disk.decode(encoded);
    // A codec may have changed the cache, and the slot be another entry's by now.
    const isCurrent = revision === this.#revision;
    if (isCurrent && (hot || disk.hasRoomFor(encoded.length)))
      disk.keep(slot, value, encoded.length);
    return value;
  }

  /** A way to read the value that is in `slot` now, even after the entry has gone. */
  valueLater(slot: number): () => V | undefined {
    const resident = this.table.values[slot];
    return resident === undefined && this.disk ? this.disk.loadLater(slot) : () => resident;
  }

  /** Keeps `index` up to date from now on, and returns it. */
  observe<Index extends EntryIndex<K>>(index: Index): Index {
    this.#indexes.push(index);
    return index;
  }

  requireDeadlines(): Deadlines {
    return (this.#deadlines ??= this.observe(new Deadlines(this.#settings)));
  }

  /** Finds the memory for an entry with `details` in `slot`. */
  reserve(slot: number, { times, tags }: Details): void {
    this.table.reserve(slot);
    if (times !== undefined) this.requireDeadlines().reserve(slot, times);
    if (tags !== undefined)
      this.#tags ??= this.observe(new TagIndex((each) => this.table.keyAt(each)));
  }

  /** Enters all of an entry but its value. */
  put(slot: number, key: K, isNew: boolean, size: number, details: Details): void {
    this.#revision++;
    if (isNew) this.table.insert(slot, key);
    this.table.resize(slot, size);
    for (let i = 0; i < this.#indexes.length; i++)
      this.#indexes[i].onPut(slot, key, isNew, details);
  }

  /** Keeps the value that has been written to `slot`, if memory is the place for it. */
  hold(slot: number, value: V, encodedBytes: number): void {
    if (this.disk === undefined) this.table.values[slot] = value;
    else this.disk.keep(slot, value, encodedBytes);
  }

  retime(slot: number, times: Times | undefined): void {
    this.#deadlines?.set(slot, times);
  }

  /** Takes out the entry in `slot`, if there is one. The slot stays taken until it is released. */
  remove(slot: number): void {
    const key = this.table.keys[slot];
    if (key === undefined) return;
    this.#revision++;
    for (let i = 0; i < this.#indexes.length; i++) this.#indexes[i].onRemove(slot, key);
    this.disk?.forget(slot);
    this.table.remove(slot);
  }

  clear(): void {
    this.#revision++;
    for (const index of this.#indexes) index.onClear();
    this.table.clear();
    this.disk?.clear();
  }

  /** Repeats a change that threw, and may have left an index half changed. */
  repairAround(change: () => void): void {
    for (const index of this.#indexes) index.rebuild?.(this.keys());
    change();
    this.table.findFreeSlots();
  }
}
