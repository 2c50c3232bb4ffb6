import type { Key } from '../../contract/key.ts';
import { KeyOrder } from '../query/key-order.ts';
import { TagIndex } from '../query/tag-index.ts';
import type { EntryIndex } from './entry-index.ts';
import type { EntryTable } from './entry-table.ts';
import { ABSENT } from './hash-table.ts';
import { Roster } from './roster.ts';

/** The entries that are listed. */
interface Listed<K extends Key, V> {
  readonly table: EntryTable<K, V>;
  readonly stored: object | undefined;
  keepsKeys: boolean;
  keyAt(slot: number, isRequired?: boolean): K | undefined;
  tagsAt(slot: number): readonly string[] | undefined;
  observe<Index extends EntryIndex<K>>(index: Index): Index;
}

/** The keys of a cache in one order or another. Each index is made by the first call that needs it. */
export class Listings<K extends Key, V> {
  declare private readonly entries: Listed<K, V>;
  private tags: TagIndex<K> | undefined;
  private order: KeyOrder<K> | undefined;

  constructor(entries: Listed<K, V>) {
    this.entries = entries;
  }

  /** Whether `inOrder` costs nothing. */
  get isOrdered(): boolean {
    return this.order !== undefined;
  }

  /** Whether `tagsOf` can answer. */
  get knowsTags(): boolean {
    return this.tags !== undefined;
  }

  /** The table's own keys, in no particular order. */
  all(): K[] {
    return this.keysOf(this.entries.table.live());
  }

  /** The table's own keys that are present now, in order of insertion. Each is read as its turn comes. */
  byInsertion(): Iterable<K> {
    return this.lazyKeysOf(this.slotsByInsertion());
  }

  slotsByInsertion(): Iterable<number> {
    return slotsOn(new Roster(this.entries.table));
  }

  /** All the keys in order, or those that have `tag`. */
  inOrder(tag?: string): KeyOrder<K> {
    const entries = this.entries;
    entries.keepsKeys = true;
    if (tag !== undefined) return this.requireTags().orderOf(tag);
    return (this.order ??= entries.observe(new KeyOrder(() => this.all())));
  }

  tagged(tag: string): K[] {
    return this.keysOf(this.requireTags().slotsOf(tag));
  }

  tagsOf(slot: number): readonly string[] | undefined {
    return this.tags?.tagsOf(slot);
  }

  /** With a log, the tags are read from there. Without one, this is where they are kept. */
  requireTags(): TagIndex<K> {
    if (this.tags !== undefined) return this.tags;
    const entries = this.entries;
    const index = new TagIndex<K>((slots) => this.keysOf(slots));
    for (const slot of entries.stored ? entries.table.live() : [])
      index.add(slot, entries.tagsAt(slot));
    return (this.tags = entries.observe(index));
  }

  /** Drops the indexes, and returns them. */
  forget(): unknown[] {
    const indexes = [this.tags, this.order];
    this.tags = this.order = undefined;
    return indexes;
  }

  trim(slots: number): void {
    this.tags?.trim(slots);
  }

  private keysOf(slots: Iterable<number>): K[] {
    const keys = Array.from(slots, (slot) => this.entries.keyAt(slot, true));
    return keys.filter((key) => key !== undefined);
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
