import type { Times } from '../../aof/format/record.ts';
import type { Place } from '../../aof/writing/appender.ts';
import { codeOf } from '../../contract/errors.ts';
import { detached, type Key } from '../../contract/key.ts';
import type { SlotKeys } from '../../policies/slot-keys.ts';
import { FloatColumn } from '../../slots/column.ts';
import type { Image, SavedFields } from '../../slots/image.ts';
import { Deadlines } from '../expiry/deadlines.ts';
import type { LogSettings, Settings } from '../options/settings.ts';
import type { Details, EntryIndex } from './entry-index.ts';
import { EntryTable } from './entry-table.ts';
import { Listings } from './listings.ts';
import type { Rebuilds } from './rebuilds.ts';
import { Residency } from './residency.ts';
import { Sizes } from './sizes.ts';
import { StoredEntries } from './stored-entries.ts';

/** The part of {@link Entries} that changes nothing. */
export type EntryView<K extends Key, V> = Pick<
  Entries<K, V>,
  | 'size'
  | 'sizes'
  | 'listings'
  | 'logBytes'
  | 'slotOf'
  | 'tagsAt'
  | 'timesAt'
  | 'costAt'
  | 'deadlineAt'
  | 'createdAt'
>;

/** An entry, all but its value, on its way into memory. */
export interface Arrival<K> extends Details {
  /** A replayed overwrite leaves it in the log, unless some structure needs it. */
  readonly key: K;
  readonly slot: number;
  readonly isNew: boolean;
  /** Of the key, if it is new. */
  readonly hash: number;
  /** What it counts towards `maxBytes`. */
  readonly size: number;
  /** The length of its key and value in the log. */
  readonly storedBytes: number;
}

/**
 * All that memory holds about the entries: the table, and the indexes that mirror it. An index is
 * made when a feature first needs it, so a cache without that feature pays nothing.
 *
 * Once a change has been prepared, making it needs no more memory to speak of, and no page from the
 * log. Each can be repeated.
 */
export class Entries<K extends Key, V> implements SlotKeys<K> {
  readonly table: EntryTable<K, V>;
  readonly sizes: Sizes;
  readonly listings: Listings<K, V>;
  /** These two are present if the cache has a directory. */
  readonly stored: StoredEntries<K, V> | undefined;
  readonly residency: Residency<V> | undefined;
  /** Whether some structure holds on to keys, so that one that is written must stay in memory. */
  keepsKeys: boolean;

  readonly #settings: Settings<K, V>;
  #indexes: EntryIndex<K>[] = [];
  readonly #onUnreadable: (error: unknown) => void;
  #deadlines: Deadlines | undefined;
  /** Zero stands for the usual cost, which is 1. */
  #costs = new FloatColumn();
  #revision = 0;

  /** `onUnreadable` is told of a key that could not be read, where no caller would be. */
  constructor(
    settings: Settings<K, V>,
    seed: number,
    onUnreadable: (error: unknown) => void,
    files?: LogSettings<V>,
  ) {
    const stored = files && new StoredEntries<K, V>(files.codec);
    this.#settings = settings;
    this.#onUnreadable = onUnreadable;
    this.stored = stored;
    this.table = new EntryTable(seed, stored && ((slot, likely) => stored.keyAt(slot, likely)));
    this.residency = files && new Residency(this.table.residents, files.maxResidentBytes);
    this.sizes = new Sizes(settings, stored?.places);
    this.listings = new Listings(this);
    this.keepsKeys = stored === undefined;
    if (settings.timestamps) this.requireDeadlines();
  }

  get size(): number {
    return this.table.size;
  }

  get slotLimit(): number {
    return this.table.slots.limit;
  }

  get logBytes(): number | undefined {
    return this.stored?.logBytes;
  }

  /** Grows whenever an entry comes, goes or moves. */
  get revision(): number {
    return this.#revision;
  }

  get deadlines(): Deadlines | undefined {
    return this.#deadlines;
  }

  /** Whether the table, with its keys and values, is all that there is to an entry. */
  get isPlain(): boolean {
    return !this.sizes.isMeasured && this.#indexes.length === 0 && this.#costs.pages === 0;
  }

  /** An index that is rebuilt between `supplant` and `furnish` would find half of each entry. */
  get canSupplant(): boolean {
    const indexes = this.#indexes;
    for (let i = 0; i < indexes.length; i++) if (indexes[i].rebuild !== undefined) return false;
    return true;
  }

  image(): Image {
    return {
      table: this.table.image(),
      places: this.stored?.places.image(),
      costs: this.#costs,
      deadlines: this.#deadlines?.image(),
    };
  }

  /** Goes on from a checkpoint. There must be no entries yet. */
  resume(saved: SavedFields, rebuilds: Rebuilds): void {
    this.table.resume(saved.part('table'), rebuilds.part('table'));
    this.stored?.places.resume(saved.part('places'), rebuilds.part('places'));
    this.#costs = saved.floats('costs', rebuilds.of('costs'));
    if (saved.has('deadlines'))
      this.requireDeadlines().resume(saved.part('deadlines'), rebuilds.part('deadlines'));
  }

  /** The slot of `key`, or `ABSENT`. */
  slotOf(key: K): number {
    return this.table.find(key);
  }

  isLive(slot: number): boolean {
    return this.table.isLive(slot);
  }

  /** With `isRequired` it throws if the disk fails: a selection that lacked the key would pass for whole. */
  keyAt(slot: number, isRequired = false): K | undefined {
    const key = this.table.keyAt(slot);
    if (key !== undefined || !this.isLive(slot)) return key;
    const failure = this.stored?.takeFailure();
    if (isRequired && codeOf(failure) === 'ERR_CACHE_IO') throw failure;
    this.#onUnreadable(failure);
    return undefined;
  }

  /** Throws if the disk fails, as it may well work the next time. */
  tagsAt(slot: number): readonly string[] | undefined {
    const { stored, listings } = this;
    if (stored === undefined || listings.knowsTags) return listings.tagsOf(slot);
    try {
      return stored.places.hasTags(slot) ? stored.recordAt(slot).tags() : undefined;
    } catch (error) {
      if (codeOf(error) !== 'ERR_CACHE_DAMAGED') throw error;
      return undefined;
    }
  }

  timesAt(slot: number): Times | undefined {
    return this.#deadlines?.times.get(slot);
  }

  costAt(slot: number): number {
    return this.#costs.get(slot) || 1;
  }

  /** When the slot expires, or `Infinity`. */
  deadlineAt(slot: number): number {
    return this.#deadlines?.times.deadline(slot) ?? Infinity;
  }

  /** When the slot's value was stored, or `NaN` if that is not known. */
  createdAt(slot: number): number {
    return this.timesAt(slot)?.createdAt ?? NaN;
  }

  /** The value in `slot`. One from the log stays in memory if it is `hot`, or if there is room. */
  valueAt(slot: number, hot: boolean): V | undefined {
    const { stored, residency } = this;
    const resident = this.table.residents.valueAt(slot);
    if (resident !== undefined || stored === undefined) return resident;
    const revision = this.#revision;
    const { bytes, end, valueBytes } = stored.valueRecordAt(slot);
    const value = stored.decode(bytes, end - valueBytes, end);
    // A codec may have changed the cache, or read this very entry.
    const isWanted =
      revision === this.#revision && this.table.residents.valueAt(slot) === undefined;
    if (isWanted && (hot || residency?.hasRoomFor(valueBytes)))
      residency?.keep(slot, value, valueBytes);
    return value;
  }

  /** A way to read the value that is in `slot` now, even after the entry has gone. */
  valueLater(slot: number): () => V | undefined {
    const resident = this.table.residents.valueAt(slot);
    return resident === undefined && this.stored ? this.stored.valueLater(slot) : () => resident;
  }

  /** Keeps `index` up to date from now on, and returns it. */
  observe<Index extends EntryIndex<K>>(index: Index): Index {
    this.#indexes.push(index);
    return index;
  }

  requireDeadlines(): Deadlines {
    return (this.#deadlines ??= this.observe(new Deadlines(this.#settings)));
  }

  /** Does whatever could fail in a `put`, the last of `count`. */
  preparePut(entry: Arrival<K>, count: number): void {
    if (entry.isNew) this.table.prepareInsert(entry.slot, entry.hash, count);
    this.#prepareToFurnish(entry);
  }

  /** Likewise for a `supplant` and the `furnish` that follows. */
  prepareSupplant(entry: Arrival<K>): void {
    this.table.prepareSupplant(entry.slot, entry.hash);
    this.#prepareToFurnish(entry);
  }

  prepareRemove(slot: number): void {
    this.table.prepareRemove(slot);
    this.stored?.places.prepare(slot);
    this.#deadlines?.prepare(slot, undefined);
  }

  /** Enters all of an entry but its value. `order` is its place in `keys()`, if it is new. */
  put(entry: Arrival<K>, place: Place | undefined, order = this.#revision + 1): void {
    if (entry.isNew) this.table.insert(entry.slot, entry.hash, order);
    this.furnish(entry, place);
  }

  /** Takes out the entry in `slot`, and gives the slot to an absent key. `furnish` must follow. */
  supplant(slot: number, hash: number, order = this.#revision + 1): void {
    this.#tellOfRemoval(slot);
    this.table.supplant(slot, hash, order);
  }

  /** The part of `put` that follows the table's. */
  furnish(entry: Arrival<K>, place: Place | undefined): void {
    const { slot, isNew, cost } = entry;
    const { table, stored } = this;
    this.#revision++;
    // A key that was cut from a longer string would keep all of that alive.
    const key = !isNew ? entry.key : stored && this.keepsKeys ? detached(entry.key) : entry.key;
    if (isNew && this.keepsKeys) table.residents.setKey(slot, key);
    if (place)
      stored?.places.set(
        slot,
        place.frame,
        place.length,
        entry.storedBytes,
        entry.tags !== undefined,
      );
    this.residency?.forget(slot);
    this.sizes.set(slot, entry.size);
    if (cost !== this.costAt(slot)) this.#costs.set(slot, cost === 1 ? 0 : cost);
    for (let i = 0; i < this.#indexes.length; i++) this.#indexes[i].onPut(slot, key, isNew, entry);
  }

  /**
   * Keeps a value that has just been written. With a log, that is left to its first read, so that
   * nothing of the caller's stays alive, nor can be changed behind the log's back.
   */
  hold(slot: number, value: V, encodedBytes: number): void {
    if (this.residency === undefined) this.table.residents.setValue(slot, value);
    else if (typeof value === 'number') this.residency.keep(slot, value, encodedBytes);
  }

  /** Gives an entry that `isPlain` another value. */
  overwrite(slot: number, value: V): void {
    this.table.residents.setValue(slot, value);
    this.#revision++;
  }

  /** Puts a new entry in the place of one that `isPlain`, or throws and changes nothing. */
  replace(slot: number, hash: number, key: K, value: V): void {
    this.table.replace(slot, hash, key, value, this.#revision + 1);
    this.#revision++;
  }

  retime(slot: number, times: Times | undefined): void {
    this.#deadlines?.set(slot, times);
  }

  /** Takes out the entry in `slot`, if there is one. */
  remove(slot: number): void {
    if (!this.table.isLive(slot)) return;
    this.#tellOfRemoval(slot);
    this.#vacate(slot);
  }

  /** Has the entry in `from` go on in the taken slot `to`, with its record at `place`. */
  move(from: number, to: number, place: Place | undefined, order?: number): void {
    const { table, stored } = this;
    if (!table.isLive(from)) return;
    this.#revision++;
    this.residency?.forget(from);
    table.duplicate(from, to, order);
    if (place)
      stored?.places.set(
        to,
        place.frame,
        place.length,
        stored.places.sizeAt(from),
        stored.places.hasTags(from),
      );
    this.sizes.set(to, this.sizes.at(from));
    if (this.costAt(from) !== 1) this.#costs.set(to, this.costAt(from));
    for (const index of this.#indexes) index.onMove(from, to, table.residents.keyAt(to));
    this.#vacate(from);
  }

  clear(): void {
    this.#revision++;
    for (const index of this.#indexes) index.onClear();
    this.table.clear();
    this.stored?.places.clear();
    this.residency?.clear();
    this.sizes.clear();
    this.#costs = new FloatColumn();
  }

  /** Like `clear`, before resuming from a checkpoint, of which the listings would hear nothing. */
  forget(): void {
    this.clear();
    const dropped = this.listings.forget();
    this.#indexes = this.#indexes.filter((index) => !dropped.includes(index));
    if (this.stored !== undefined) this.stored.lostBefore = 0;
  }

  /** Gives back the memory of the slots past the highest that is taken. */
  trim(): void {
    this.table.trim();
    const parts = [this.stored?.places, this.residency, this.sizes, this.#deadlines, this.listings];
    for (const part of parts) part?.trim(this.slotLimit);
    this.#costs.truncate(this.slotLimit);
  }

  /** Mends what a change that threw may have left half changed, so that it can be repeated. */
  repair(): void {
    for (const index of this.#indexes) index.rebuild?.();
  }

  #prepareToFurnish({ slot, cost, times, tags }: Arrival<K>): void {
    if (this.keepsKeys) this.table.residents.reserve(slot);
    this.stored?.places.prepare(slot);
    this.sizes.prepare(slot);
    if (cost !== 1) this.#costs.writable(slot);
    if (times !== undefined || this.#deadlines !== undefined)
      this.requireDeadlines().prepare(slot, times);
    if (tags !== undefined && this.stored === undefined) this.listings.requireTags();
  }

  #tellOfRemoval(slot: number): void {
    const indexes = this.#indexes;
    this.#revision++;
    for (let i = 0; i < indexes.length; i++)
      indexes[i].onRemove(slot, this.table.residents.keyAt(slot));
  }

  #vacate(slot: number): void {
    this.residency?.forget(slot);
    this.sizes.set(slot, 0);
    if (this.#costs.get(slot) !== 0) this.#costs.set(slot, 0);
    this.stored?.places.delete(slot);
    this.table.remove(slot);
  }
}
