import { detached, type Key } from '../../contract/key.ts';
import { type KeyRange, sortKeys } from '../../contract/query.ts';
import type { Image, SavedFields } from '../../slots/image.ts';
import { type Items, KeyOrder } from '../query/key-order.ts';
import { TagIndex } from '../query/tag-index.ts';
import type { Details, EntryIndex } from './entry-index.ts';
import type { EntryTable } from './entry-table.ts';
import { ABSENT } from './hash-table.ts';
import { Roster } from './roster.ts';

/** Up to this many entries of a tag are sorted for each query, which spares an index. */
const SMALL_TAG = 256;

/** The entries that are listed. */
interface Listed<K extends Key, V> {
  readonly table: EntryTable<K, V>;
  readonly stored: object | undefined;
  keyAt(slot: number, isRequired?: boolean, isOnce?: boolean): K | undefined;
  observe(index: EntryIndex<K>): unknown;
}

/** The keys of a cache in one order or another. Each index is made when it is first needed. */
export class Listings<K extends Key, V> implements EntryIndex<K> {
  /** How many keys queries have sorted. Without a checkpoint, the next open would sort them again. */
  sortedKeys = 0;
  /** The slots by key, once a query has asked for a part of them. */
  order: KeyOrder<K> | undefined = undefined;

  declare private readonly entries: Listed<K, V>;
  declare private readonly slots: Items<K>;
  private isObserving = false;
  private tags: TagIndex<K> | undefined;

  /** The tags by slot, unless a log has them. */
  private readonly texts: (readonly string[] | undefined)[] = [];

  constructor(entries: Listed<K, V>) {
    this.entries = entries;
    this.slots = { keyOf: (slot, isOnce) => entries.keyAt(slot, true, isOnce), groupOf: () => 0 };
  }

  image(): Image | undefined {
    const { tags, order } = this;
    return (tags ?? order) && { tags: tags?.image(), order: order?.image() };
  }

  resume(saved: SavedFields): void {
    this.observe();
    if (saved.has('tags')) this.tags = new TagIndex(this.slots, saved.part('tags'));
    if (saved.has('order')) this.order = new KeyOrder(this.slots, saved.part('order'));
  }

  /** The table's own keys, in no particular order. With `tag`, all that have it and perhaps a few more. */
  all(tag?: string): K[] {
    const { table } = this.entries;
    const slots =
      tag === undefined ? table.live() : (this.tags?.slotsOf(table.hashOf(tag as K)) ?? []);
    const keys = Array.from(slots, (slot) => this.entries.keyAt(slot, true));
    return keys.filter((key) => key !== undefined);
  }

  /** Like `all`, in order. It may leave out those beyond `range`. A query that `isPartial` is worth an index. */
  inOrder(
    tag: string | undefined,
    range: KeyRange,
    order: 'asc' | 'desc',
    isPartial: boolean,
  ): Iterable<K> {
    const { tags } = this;
    const hash = tag === undefined ? 0 : this.entries.table.hashOf(tag as K);
    const isSmall = tag !== undefined && (tags?.slotsOf(hash, SMALL_TAG).length ?? 0) < SMALL_TAG;
    if (isSmall || !isPartial) return sortKeys(this.all(tag), order);
    const owner = tag === undefined || tags === undefined ? this : tags;
    const index = owner.order ?? owner.newOrder();
    // If a key cannot be read, the next query starts afresh.
    owner.order = undefined;
    this.sortedKeys += index.settle();
    return (owner.order = index).scan(hash, range, order === 'desc');
  }

  /** An order in which every slot is pending. */
  newOrder(): KeyOrder<K> {
    const order = new KeyOrder(this.slots);
    this.observe();
    for (const slot of this.entries.table.live()) order.add(slot);
    return order;
  }

  /** The table's own keys that are present now, in order of insertion. Each is read as its turn comes. */
  byInsertion(): Iterable<K> {
    return this.lazyKeysOf(this.slotsByInsertion());
  }

  slotsByInsertion(): Iterable<number> {
    return slotsOn(new Roster(this.entries.table));
  }

  /** The tags of an entry of a cache without a log. */
  tagsOf(slot: number): readonly string[] | undefined {
    return this.texts[slot];
  }

  /** Must precede the `onPut` of an entry with tags. */
  requireTags(): void {
    this.observe();
    this.tags ??= new TagIndex(this.slots);
  }

  onPut(slot: number, _key: K, isNew: boolean, { tags }: Details): void {
    const { table, stored } = this.entries;
    if (isNew) this.order?.add(slot);
    if (this.tags === undefined) return;
    const hashes = tags?.map((tag) => table.hashOf(tag as K)) ?? [];
    if (stored === undefined) this.setTexts(slot, tags && this.ownCopy(tags, hashes[0]));
    this.tags.assign(slot, hashes.length > 1 ? [...new Set(hashes)] : hashes);
  }

  onRemove(slot: number): void {
    this.order?.remove(slot);
    this.tags?.assign(slot, []);
    this.setTexts(slot, undefined);
  }

  onMove(from: number, to: number): void {
    this.order?.move(from, to);
    this.tags?.move(from, to);
    this.setTexts(to, this.texts[from]);
    this.setTexts(from, undefined);
  }

  onClear(): void {
    this.tags = this.order = undefined;
    this.texts.length = 0;
  }

  trim(slots: number): void {
    this.tags?.trim(slots);
    this.order?.trim(slots);
    this.texts.length = Math.min(this.texts.length, slots);
  }

  private observe(): void {
    if (!this.isObserving) this.entries.observe(this);
    this.isObserving = true;
  }

  /** Entries with the same tags mostly share one copy. A tag that was cut from a longer string would keep all of that alive. */
  private ownCopy(tags: readonly string[], firstHash: number): readonly string[] {
    const other = this.texts[this.tags?.slotsOf(firstHash, 2).at(-1) ?? 0];
    const isSame = other?.length === tags.length && other.every((tag, i) => tag === tags[i]);
    return isSame ? other : tags.map(detached);
  }

  private setTexts(slot: number, tags: readonly string[] | undefined): void {
    if (tags === this.texts[slot]) return;
    // Without holes, which would turn the array into a dictionary.
    while (this.texts.length < slot) this.texts.push(undefined);
    this.texts[slot] = tags;
  }

  private *lazyKeysOf(slots: Iterable<number>): Iterable<K> {
    for (const slot of slots) {
      const key = this.entries.keyAt(slot);
      if (key !== undefined) yield key;
    }
  }
}

function* slotsOn<K extends Key>(roster: Roster<K>): Iterable<number> {
  for (let slot; (slot = roster.next()) !== ABSENT;) yield slot;
}
