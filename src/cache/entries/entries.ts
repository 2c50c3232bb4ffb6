import type { RecordReader } from '../../aof/format/record-reader.ts';
import { Field, Kind, type Times } from '../../aof/format/record.ts';
import { codeOf } from '../../contract/errors.ts';
import { detached, type Key } from '../../contract/key.ts';
import { Buffer } from '../../runtime/built-ins.ts';
import { FloatColumn } from '../../slots/column.ts';
import type { Image, SavedFields } from '../../slots/image.ts';
import { SlotSet } from '../../slots/slot-set.ts';
import { ENTRY_OVERHEAD_BYTES } from '../eviction/limits.ts';
import { Deadlines } from '../expiry/deadlines.ts';
import type { LogSettings, Settings } from '../options/settings.ts';
import type { Copy, Put } from './change.ts';
import type { EntryIndex } from './entry-index.ts';
import { EntryTable } from './entry-table.ts';
import { Listings } from './listings.ts';
import { LostPage } from './lost-page.ts';
import { Residency } from './residency.ts';
import { Sizes } from './sizes.ts';
import { bodyOf, StoredEntries } from './stored-entries.ts';

/** The part of {@link Entries} that changes nothing. */
export type EntryView<K extends Key, V> = Pick<
  Entries<K, V>,
  | 'size'
  | 'sizes'
  | 'listings'
  | 'logBytes'
  | 'stored'
  | 'pins'
  | 'slotOf'
  | 'keyAt'
  | 'tagsAt'
  | 'timesAt'
  | 'costAt'
  | 'deadlineAt'
  | 'createdAt'
>;

const NO_BYTES = new Uint8Array(0);

/**
 * All that memory holds about the entries: the table, and the indexes that mirror it. An index is
 * made when a feature first needs it, so a cache without that feature pays nothing.
 */
export class Entries<K extends Key, V> {
  declare readonly table: EntryTable<K, V>;
  declare readonly sizes: Sizes;
  declare readonly listings: Listings<K, V>;
  /** The entries that are never evicted. */
  readonly pins = new SlotSet();
  /** These two are present if the cache has a directory. */
  declare readonly stored: StoredEntries<K, V> | undefined;
  declare readonly residency: Residency<V> | undefined;

  declare private readonly settings: Settings<K, V>;
  private readonly indexes: EntryIndex<K>[] = [];
  declare private readonly onUnreadable: (error: unknown) => void;
  private deadlineIndex: Deadlines | undefined;
  /** Zero stands for the usual cost, which is 1. */
  private costs = new FloatColumn();
  private changeCount = 0;

  /** `onUnreadable` is told of a key that could not be read, where no caller would be. */
  constructor(
    settings: Settings<K, V>,
    seed: number,
    onUnreadable: (error: unknown) => void,
    files?: LogSettings<V>,
  ) {
    const stored = files && new StoredEntries<K, V>(files.codec);
    this.settings = settings;
    this.onUnreadable = onUnreadable;
    this.stored = stored;
    this.table = new EntryTable(seed, stored && ((slot) => stored.keyAt(slot)));
    this.residency =
      files && new Residency(this.table, this.table.residents, files.maxResidentBytes);
    this.sizes = new Sizes(settings, stored?.places);
    this.listings = new Listings(this);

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

  /** What the entries take in the log, as `maxDiskBytes` counts that. */
  get footprint(): number {
    return this.stored ? this.stored.places.recordBytes + this.size * ENTRY_OVERHEAD_BYTES : 0;
  }

  /** Grows whenever an entry comes, goes or moves. */
  get revision(): number {
    return this.changeCount;
  }

  get deadlines(): Deadlines | undefined {
    return this.deadlineIndex;
  }

  /** Whether the table, with its keys and values, is all that there is to an entry. */
  get isPlain(): boolean {
    return (
      !this.sizes.isMeasured &&
      this.indexes.length === 0 &&
      this.costs.pages === 0 &&
      this.pins.size === 0
    );
  }

  image(): Image {
    return {
      table: this.table.image(),
      places: this.stored?.places.image(),
      blobs: this.stored?.blobs.image(),
      costs: this.costs,
      pins: this.pins.image(),
      deadlines: this.deadlineIndex?.image(),
      listings: this.listings.image(),
    };
  }

  /** Goes on from a checkpoint. There must be no entries yet. */
  resume(saved: SavedFields): void {
    this.table.resume(saved.part('table'));
    this.stored?.places.resume(saved.part('places'));
    this.stored?.blobs.resume(saved.part('blobs'));
    this.costs = saved.floats('costs');
    this.pins.resume(saved.part('pins'));
    if (saved.has('deadlines')) this.requireDeadlines().resume(saved.part('deadlines'));
    if (saved.has('listings')) this.listings.resume(saved.part('listings'));
  }

  /** The slot of `key`, or `ABSENT`. */
  slotOf(key: K): number {
    return this.table.find(key);
  }

  isLive(slot: number): boolean {
    return this.table.isLive(slot);
  }

  /** With `isRequired` it throws if the disk fails: a selection that lacked the key would pass for whole. */
  keyAt(slot: number, isRequired = false, isOnce = false): K | undefined {
    const key = this.table.keyAt(slot, isOnce);
    if (key !== undefined || !this.isLive(slot)) return key;
    const failure = this.stored?.takeFailure();
    if (isRequired && codeOf(failure) === 'ERR_CACHE_IO') throw failure;
    if (failure !== undefined) this.onUnreadable(failure);
    return undefined;
  }

  /** Throws if the disk fails, as it may well work the next time. */
  tagsAt(slot: number): readonly string[] | undefined {
    const { stored, listings } = this;
    if (stored === undefined) return listings.tagsOf(slot);
    try {
      return stored.places.hasTags(slot) ? stored.headAt(slot).tags() : undefined;
    } catch (error) {
      if (codeOf(error) !== 'ERR_CACHE_DAMAGED' || error instanceof LostPage) throw error;
      return undefined;
    }
  }

  timesAt(slot: number): Times | undefined {
    return this.deadlineIndex?.times.get(slot);
  }

  footprintAt(slot: number): number {
    return this.stored ? this.stored.places.lengthAt(slot) + ENTRY_OVERHEAD_BYTES : 0;
  }

  costAt(slot: number): number {
    return this.costs.get(slot) || 1;
  }

  /** When the slot expires, or `Infinity`. */
  deadlineAt(slot: number): number {
    return this.deadlineIndex?.times.deadline(slot) ?? Infinity;
  }

  /** When the slot's value was stored, or `NaN` if that is not known. */
  createdAt(slot: number): number {
    return this.timesAt(slot)?.createdAt ?? NaN;
  }

  /** The value in `slot`. One from the log may stay in memory if it is `hot`, or if there is room. */
  valueAt(slot: number, hot: boolean): V | undefined {
    const { stored, residency } = this;
    const resident = this.table.residents.valueAt(slot);
    if (resident !== undefined || stored === undefined) return resident;
    const revision = this.changeCount;
    const record = stored.valueRecordAt(slot);
    const { encodedBytes } = record;
    const value = stored.valueOf(record);
    // A codec may have changed the cache, or read this very entry.
    const isWanted =
      revision === this.changeCount && this.table.residents.valueAt(slot) === undefined;
    if (isWanted && (hot || residency?.hasRoomFor(encodedBytes)))
      residency?.offer(slot, value, encodedBytes);
    return value;
  }

  /** What the functions that are given a value get for the entry in `slot`: of a stream, its `meta`. */
  valueOrMetaAt(slot: number): V | undefined {
    const { stored } = this;
    return stored?.formAt(slot)?.isStream
      ? (stored.metaOf(bodyOf(stored.recordAt(slot))) as V)
      : this.valueAt(slot, false);
  }

  /** A way to read the value that is in `slot` now, even after the entry has gone. */
  valueLater(slot: number): () => V | undefined {
    const resident = this.table.residents.valueAt(slot);
    return resident === undefined && this.stored ? this.stored.valueLater(slot) : () => resident;
  }

  /** Keeps `index` up to date from now on, and returns it. */
  observe<Index extends EntryIndex<K>>(index: Index): Index {
    this.indexes.push(index);
    return index;
  }

  requireDeadlines(): Deadlines {
    return (this.deadlineIndex ??= this.observe(new Deadlines(this.settings)));
  }

  /** Stores an entry. */
  put(entry: Put<K, V>): void {
    const { slot, isNew, cost, value } = entry;
    const { table, stored, residency } = this;
    if (entry.times !== undefined) this.requireDeadlines();
    if (entry.tags !== undefined) this.listings.requireTags();
    this.changeCount++;
    // A key that was cut from a longer string would keep all of that alive.
    const key = isNew && stored && table.keepsKeys ? detached(entry.key) : entry.key;
    if (isNew) table.insert(slot, entry.hash, entry.order);
    if (isNew && table.keepsKeys) table.residents.setKey(slot, key);
    stored?.places.set(
      slot,
      entry.frame,
      entry.length,
      entry.storedBytes,
      entry.tags !== undefined,
    );
    stored?.setBlob(slot, entry.form?.blob);
    residency?.forget(slot);
    // With a log, keeping a value is left to its reads, so that nothing of the caller's stays
    // alive, nor can be changed behind the log's back.
    if (residency === undefined) table.residents.setValue(slot, value);
    else if (typeof value === 'number') residency.keep(slot, value, entry.encoded.length);
    this.sizes.set(slot, entry.size);
    this.pins.set(slot, entry.isPinned);
    if (cost !== this.costAt(slot)) this.costs.set(slot, cost === 1 ? 0 : cost);
    for (let i = 0; i < this.indexes.length; i++) this.indexes[i].onPut(slot, key, isNew, entry);
  }

  /** The change that would store the entry in `slot` as it is, if it is whole in memory. */
  describe(slot: number): Put<K, V> | undefined {
    const { table } = this;
    const [key, value] = [table.residents.keyAt(slot), table.residents.valueAt(slot)];
    if (key === undefined || value === undefined) return undefined;
    return {
      ...{
        kind: Kind.Put,
        key,
        value,
        slot,
        isNew: true,
        hash: table.hashOf(key),
        order: table.orderAt(slot),
      },
      ...{
        times: this.timesAt(slot),
        tags: this.tagsAt(slot),
        cost: this.costAt(slot),
        isPinned: this.pins.has(slot),
        size: this.sizes.at(slot),
      },
      ...{ keyBytes: 0, encoded: NO_BYTES, form: undefined, storedBytes: 0, frame: 0, length: 0 },
    };
  }

  /** The change that copies `record`, which is that of the entry in `from`, for the slot `to`. */
  copyOf(record: RecordReader | undefined, from: number, to = from): Copy {
    return {
      kind: Kind.Copy,
      slot: to,
      from,
      // So that it stands on its own once the records before it are gone.
      times: this.timesAt(from),
      order: this.table.orderAt(from),
      body: record ? Buffer.from(record.bytes.subarray(record.fixedAt, record.end)) : NO_BYTES,
      fields: record ? record.fields & (Field.tags | Field.cost) : 0,
      frame: 0,
      length: 0,
    };
  }

  /** Gives an entry that `isPlain` another value. */
  overwrite(slot: number, value: V): void {
    this.table.residents.setValue(slot, value);
    this.changeCount++;
  }

  /** Puts a new entry in the place of one that `isPlain`, or throws and changes nothing. */
  replace(slot: number, hash: number, key: K, value: V): void {
    this.table.replace(slot, hash, key, value, this.changeCount + 1);
    this.changeCount++;
  }

  /** Takes out the entry in `slot`, if there is one. */
  remove(slot: number): void {
    if (!this.table.isLive(slot)) return;
    const indexes = this.indexes;
    this.changeCount++;
    for (let i = 0; i < indexes.length; i++) indexes[i].onRemove(slot);
    this.vacate(slot);
  }

  /** Has an entry go on with a new record, and in a free slot if that is another. */
  move(copy: Copy): void {
    const { table, stored } = this;
    const { from, slot: to, times } = copy;
    if (from === to) return stored?.places.copy(copy);
    if (!table.isLive(from)) return;
    this.remove(to);
    this.changeCount++;
    this.residency?.forget(from);
    table.duplicate(from, to, copy.order);
    stored?.places.copy(copy);
    stored?.blobs.move(from, to);
    this.sizes.set(to, this.sizes.at(from));
    this.pins.set(to, this.pins.has(from));
    if (this.costAt(from) !== 1) this.costs.set(to, this.costAt(from));
    for (const index of this.indexes) index.onMove(from, to);
    (times ? this.requireDeadlines() : this.deadlineIndex)?.set(to, times);
    this.vacate(from);
  }

  clear(): void {
    this.changeCount++;
    for (const index of this.indexes) index.onClear();
    this.table.clear();
    this.stored?.places.clear();
    this.stored?.blobs.clear();
    this.residency?.clear();
    this.sizes.clear();
    this.pins.clear();
    this.costs = new FloatColumn();
  }

  /** Gives back the memory of the slots past the highest that is taken. */
  trim(): void {
    while (this.table.shrink());
    this.table.trim();
    // Most of these hold entries that have gone, or were read only to be moved.
    this.stored?.log?.reader.forgetFrames();
    const parts = [
      this.stored?.places,
      this.stored?.blobs,
      this.residency,
      this.sizes,
      this.pins,
      this.deadlineIndex,
      this.listings,
    ];
    for (const part of parts) part?.trim(this.slotLimit);
    this.costs.truncate(this.slotLimit);
  }

  private vacate(slot: number): void {
    this.residency?.vacate(slot);
    this.table.remove(slot);
    this.sizes.set(slot, 0);
    this.pins.set(slot, false);
    if (this.costs.get(slot) !== 0) this.costs.set(slot, 0);
    this.stored?.places.delete(slot);
    this.stored?.setBlob(slot, undefined);
  }
}
