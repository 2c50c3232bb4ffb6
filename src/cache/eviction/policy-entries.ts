// What a defined policy is shown of an entry. Nothing is read until it is asked for.

import { RecordReader } from '../../aof/format/record-reader.ts';
import type { Times } from '../../aof/format/record.ts';
import { codeOf } from '../../contract/errors.ts';
import { copyKey, type Key } from '../../contract/key.ts';
import type { PolicyEntry } from '../../policies/definition.ts';
import { Body } from '../entries/body.ts';
import type { Put } from '../entries/change.ts';
import type { Entries } from '../entries/entries.ts';
import { LostPage } from '../entries/lost-page.ts';
import { bodyOf, type StoredEntries } from '../entries/stored-entries.ts';

const NO_TAGS: readonly string[] = Object.freeze([]);

/** An entry whose record is damaged or, in a replay, has been deleted since. */
export class UnreadableEntry extends Error {
  constructor() {
    super('an entry could not be read from the log');
  }
}

/** Whose entries these are. */
export interface EntryOwner<K extends Key, V> {
  readonly entries: Entries<K, V>;
  /** Set once the policy has asked for a part of an entry that only its record has. */
  readsRecords: boolean;
}

/** The entry that the table has in a slot. */
export class TableEntry<K extends Key, V> implements PolicyEntry<K, V> {
  declare private readonly owner: EntryOwner<K, V>;
  declare private readonly slot: number;

  constructor(owner: EntryOwner<K, V>, slot: number) {
    this.owner = owner;
    this.slot = slot;
  }

  get key(): K {
    const key = this.withRecord.keyAt(this.slot);
    if (key === undefined) throw new UnreadableEntry();
    return copyKey(key);
  }

  get size(): number {
    return this.owner.entries.sizes.at(this.slot);
  }

  get cost(): number {
    return this.owner.entries.costAt(this.slot);
  }

  get tags(): readonly string[] {
    const tags = readableTags(this.withRecord, this.slot);
    if (tags === undefined) throw new UnreadableEntry();
    return tags;
  }

  get expiresAt(): number | undefined {
    return deadlineOf(this.owner.entries.timesAt(this.slot));
  }

  get value(): V {
    try {
      return this.withRecord.valueOrMetaAt(this.slot) as V;
    } catch (error) {
      throw codeOf(error) === 'ERR_CACHE_DAMAGED' && !(error instanceof LostPage)
        ? new UnreadableEntry()
        : error;
    }
  }

  private get withRecord(): Entries<K, V> {
    const { owner } = this;
    const { stored } = owner.entries;
    owner.readsRecords = true;
    if (stored && stored.log?.segmentAt(stored.places.frameAt(this.slot)) === undefined)
      throw new UnreadableEntry();
    return owner.entries;
  }
}

/** An entry that this opener is writing. */
export class WrittenEntry<K extends Key, V> implements PolicyEntry<K, V> {
  declare private readonly entries: Entries<K, V>;
  declare private readonly put: Pick<
    Put<K, V>,
    'key' | 'value' | 'size' | 'cost' | 'tags' | 'times'
  >;

  constructor(entries: Entries<K, V>, put: WrittenEntry<K, V>['put']) {
    this.entries = entries;
    this.put = put;
  }

  get key(): K {
    return copyKey(this.put.key);
  }

  get size(): number {
    return this.put.size;
  }

  get cost(): number {
    return this.put.cost;
  }

  get tags(): readonly string[] {
    return this.put.tags ?? NO_TAGS;
  }

  get expiresAt(): number | undefined {
    return deadlineOf(this.put.times);
  }

  get value(): V {
    const { value } = this.put;
    return (value instanceof Body ? this.entries.stored?.metaOf(value) : value) as V;
  }
}

/** The same, if it has nothing but a key and a value. */
export class PlainEntry<K extends Key, V> implements PolicyEntry<K, V> {
  declare readonly value: V;
  declare private readonly ownKey: K;

  constructor(key: K, value: V) {
    this.ownKey = key;
    this.value = value;
  }

  get key(): K {
    return copyKey(this.ownKey);
  }
  get size(): number {
    return 1;
  }
  get cost(): number {
    return 1;
  }
  get tags(): readonly string[] {
    return NO_TAGS;
  }
  get expiresAt(): undefined {
    return undefined;
  }
}

/** The entry of a record that is being replayed. It lasts as long as the memory of its frame. */
export class ReplayedEntry<K extends Key, V> implements PolicyEntry<K, V> {
  declare private readonly stored: StoredEntries<K, V>;
  declare private readonly measure: (record: RecordReader, key: K) => number;
  declare private readonly bytes: Buffer;
  declare private readonly start: number;
  declare private readonly end: number;

  constructor(
    stored: StoredEntries<K, V>,
    { bytes, start, end }: RecordReader,
    measure: ReplayedEntry<K, V>['measure'],
  ) {
    this.stored = stored;
    this.measure = measure;
    this.bytes = bytes;
    this.start = start;
    this.end = end;
  }

  get key(): K {
    return this.record.key() as K;
  }

  get size(): number {
    return this.measure(this.record, this.key);
  }

  get cost(): number {
    return this.record.cost();
  }

  get tags(): readonly string[] {
    return this.record.tags() ?? NO_TAGS;
  }

  get expiresAt(): number | undefined {
    return deadlineOf(this.record.times());
  }

  get value(): V {
    const { record, stored } = this;
    try {
      return record.form?.isStream ? (stored.metaOf(bodyOf(record)) as V) : stored.valueOf(record);
    } catch (error) {
      throw codeOf(error) === 'ERR_CACHE_DAMAGED' ? new UnreadableEntry() : error;
    }
  }

  private get record(): RecordReader {
    return new RecordReader().moveInto(this.bytes, this.start, this.end, this.start);
  }
}

/** The tags of the entry in `slot`, or `undefined` if it has some that cannot be read. */
export function readableTags<K extends Key, V>(
  entries: Entries<K, V>,
  slot: number,
): readonly string[] | undefined {
  return entries.tagsAt(slot) ?? (entries.stored?.places.hasTags(slot) ? undefined : NO_TAGS);
}

/** The `expiresAt` that a policy is shown. It is without idleness, which every hit would change. */
export function deadlineOf(times: Times | undefined): number | undefined {
  return Number.isFinite(times?.expiresAt) ? times?.expiresAt : undefined;
}
