import { Kind } from '../../aof/format/record.ts';
import type { RecordReader } from '../../aof/format/record-reader.ts';
import type { Replayer } from '../../aof/recovery/replay.ts';
import type { Place } from '../../aof/writing/appender.ts';
import type { Key } from '../../contract/key.ts';
import type { Entries } from '../entries/entries.ts';
import { ABSENT } from '../entries/entry-table.ts';
import type { PolicyReplay } from './policy-replay.ts';

/** Is told of the records that concern the policy. */
export type PolicySide<K extends Key> = Pick<
  PolicyReplay<K, unknown>,
  | 'put'
  | 'move'
  | 'hit'
  | 'miss'
  | 'remove'
  | 'clear'
  | 'restore'
  | 'resize'
  | 'noteUnlogged'
  | 'trim'
>;

/** How to replay. */
export interface ReplayOptions<K extends Key> {
  /** Whether records are missing, so that those which come may contradict each other. */
  readonly hasGaps?: boolean;
  /** Whether an index is shown the key of every overwrite. */
  readonly needsKeys?: boolean;
  /** Absent if only the entries are wanted. */
  readonly policy?: PolicySide<K>;
  /** What the entry under `record` counts towards `maxBytes`, if not its length. */
  readonly measure?: ((record: RecordReader, key: K) => number) | undefined;
}

/** Fills entries from the records of their log. It evicts nothing and fires no events. */
export class EntryReplayer<K extends Key, V> implements Replayer {
  /** Whether any record has made another obsolete. */
  hasGarbage = false;

  readonly #entries: Entries<K, V>;
  readonly #options: ReplayOptions<K>;
  readonly #policy: PolicySide<K> | undefined;

  constructor(entries: Entries<K, V>, options: ReplayOptions<K> = {}) {
    this.#entries = entries;
    this.#options = options;
    this.#policy = options.policy;
  }

  apply(record: RecordReader, address: number): void {
    const { kind, slot } = record;
    switch (kind) {
      case Kind.Put:
        return this.#put(record, address);
      case Kind.Clear:
        return this.#clear();
      case Kind.Policy:
        return this.#policy?.restore(record.value());
      case Kind.Limits:
        return this.#policy?.resize({ maxEntries: record.number(0), maxBytes: record.number(1) });
      case Kind.Unlogged:
        return this.#policy?.noteUnlogged();
      case Kind.Miss:
        this.hasGarbage = true;
        return this.#policy?.miss(record.miss());
      case Kind.Trim:
        return this.#trim();
    }
    // The entry may have been lost to damage, or left out of a rewrite that could not read it.
    if (!this.#entries.isLive(slot)) return;
    if (kind === Kind.Delete || kind === Kind.Evict) this.remove(slot, kind === Kind.Evict);
    else if (kind === Kind.Retime) this.#entries.requireDeadlines().set(slot, record.times());
    else if (kind === Kind.Hit) this.#hit(slot, record.usedAt());
    else return;
    this.hasGarbage = true;
  }

  remove(slot: number, evicted = false): void {
    this.#policy?.remove(slot, evicted);
    this.#entries.remove(slot);
  }

  #put(record: RecordReader, frame: number): void {
    const entries = this.#entries;
    const { slot, from, keyBytes, valueBytes } = record;
    const { hasGaps, measure, needsKeys } = this.#options;
    const place = { frame, address: record.address(frame), length: record.end - record.start };
    if (hasGaps) this.#resolveConflicts(slot, record.key() as K);
    // An overwrite needs the page of places anyway, and so is spared the table's.
    const isNew = entries.stored
      ? entries.stored.places.frameAt(slot) === 0
      : !entries.isLive(slot);
    if (isNew) entries.table.slots.take(slot);
    if (isNew && from >= 0 && !hasGaps && entries.isLive(from)) return this.#move(record, place);

    // Only an overwrite that nobody is shown can do without its key.
    const needsKey = isNew || needsKeys === true || entries.keepsKeys || measure !== undefined;
    const own = isNew ? undefined : entries.table.residents.keyAt(slot);
    const key = (own ?? (needsKey ? record.key() : 0)) as K;
    const storedBytes = keyBytes + valueBytes;
    const entry = {
      key,
      slot,
      isNew,
      hash: isNew ? entries.table.hashOf(key) : 0,
      size: measure === undefined ? storedBytes : measure(record, key),
      storedBytes,
      times: record.times(),
      tags: record.tags(),
      cost: record.cost(),
    };
    const isRepeat =
      !isNew && entries.sizes.at(slot) === entry.size && entries.costAt(slot) === entry.cost;
    entries.preparePut(entry, 1);
    // It could not be read later: the rest of this frame may give the slot to another key.
    if (entries.keepsKeys) entries.table.residents.setKey(slot, key);
    entries.put(entry, place, record.order() || place.address);
    this.#policy?.put(entry, place.address, isRepeat);
    if (!isNew) this.hasGarbage = true;
  }

  /** A base does not know the order or the times of an entry that moved while it was being made. */
  #move(record: RecordReader, place: Place): void {
    const { from, slot: to } = record;
    const [order, times] = [record.order(), record.times()];
    // As in `#put`.
    if (this.#entries.keepsKeys) this.#entries.keyAt(from);
    this.#entries.move(from, to, place, order || undefined);
    (times ? this.#entries.requireDeadlines() : this.#entries.deadlines)?.set(to, times);
    this.#policy?.move(from, to);
    this.hasGarbage = true;
  }

  /** A lost delete leaves a key in its old slot, or a slot with its old key. The later one wins. */
  #resolveConflicts(slot: number, key: K): void {
    const present = this.#entries.slotOf(key);
    if (present === slot) return;
    if (present !== ABSENT) this.remove(present);
    if (this.#entries.isLive(slot)) this.remove(slot);
  }

  #hit(slot: number, usedAt: number): void {
    if (!Number.isNaN(usedAt)) this.#entries.requireDeadlines().setUsedAt(slot, usedAt);
    this.#policy?.hit(slot);
  }

  #trim(): void {
    while (this.#entries.table.shrink());
    this.#entries.trim();
    this.#policy?.trim();
  }

  #clear(): void {
    this.#policy?.clear();
    this.#entries.clear();
    this.hasGarbage = true;
  }
}
