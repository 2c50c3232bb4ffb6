// Each kind of change: what it does to the entries, the policy, the log and the listeners.
//
// The common ones keep a `specimen`. Without an instance, V8 forgets the shape of a class when it
// collects in an idle program, and with that all the code that it has compiled for a write.

import type { Times } from '../../aof/format/record.ts';
import type { Appender, Place } from '../../aof/writing/appender.ts';
import { copyKey, type Key } from '../../contract/key.ts';
import { ABSENT } from '../entries/entry-table.ts';
import type { RemovalReason } from '../events.ts';
import type { Write } from '../writing/encoder.ts';
import type { Step } from './operation.ts';
import { readOrReport, type Parts } from './parts.ts';

type Announcement = (() => void) | undefined;

/** Stores an entry for which there is room. */
export class Put<K extends Key, V> implements Step<K, V> {
  static readonly specimen = new Put(undefined as never, ABSENT);

  readonly stores = true;

  readonly #write: Write<K, V>;
  readonly #present: number;
  #isAdmitted = false;
  #place: Place | undefined;
  #announcement: Announcement;

  /** `present` is the slot to overwrite, or `ABSENT`. */
  constructor(write: Write<K, V>, present: number) {
    this.#write = write;
    this.#present = present;
  }

  stage(parts: Parts<K, V>, staged: number): void {
    const write = this.#write;
    const { entries, eviction } = parts;
    write.isNew = this.#present === ABSENT;
    write.slot = write.isNew ? entries.table.slots.claim() : this.#present;
    if (!write.isNew) write.key = entries.table.residents.keyAt(write.slot) ?? write.key;
    entries.preparePut(write, staged);
    if (parts.events.watchesEntries) this.#announcement = announcePut(parts, write);
    this.#place = parts.log?.records.put(write, write.isNew);
    eviction.admit(write);
    this.#isAdmitted = true;
  }

  undo({ entries, eviction }: Parts<K, V>): void {
    const write = this.#write;
    if (this.#isAdmitted) eviction.revoke(write);
    this.#isAdmitted = false;
    if (write.isNew && write.slot !== ABSENT) entries.table.slots.release(write.slot);
    write.slot = ABSENT;
  }

  apply({ entries, events, encoder }: Parts<K, V>): void {
    const write = this.#write;
    entries.put(write, this.#place, this.#place?.address);
    entries.hold(write.slot, write.value, write.encoded.length);
    events.queueTask(this.#announcement);
    // Last, since it must not be repeated.
    encoder.release(write);
  }
}

/**
 * Stores a new entry in the slot of a victim. The log and the policy hear of a {@link Removal} and a
 * {@link Put}, but each column changes once. Nobody may be listening, and the policy must be the cache's own.
 */
export class Replacement<K extends Key, V> implements Step<K, V> {
  static readonly specimen = new Replacement(undefined as never, ABSENT);

  readonly stores = true;

  readonly #write: Write<K, V>;
  readonly #victim: number;
  #place: Place | undefined;
  /** How many parts of `apply` are done, none of which can be repeated once the next has begun. */
  #done = 0;

  constructor(write: Write<K, V>, victim: number) {
    this.#write = write;
    this.#victim = victim;
  }

  stage({ entries, log }: Parts<K, V>): void {
    const write = this.#write;
    write.slot = this.#victim;
    write.isNew = true;
    entries.prepareSupplant(write);
    log?.records.remove(write.slot, 'evicted');
    this.#place = log?.records.put(write, true);
  }

  undo({ eviction }: Parts<K, V>): void {
    eviction.spare(this.#victim);
  }

  apply({ entries, eviction, counters, encoder }: Parts<K, V>): void {
    const write = this.#write;
    if (this.#done === 0) {
      entries.supplant(write.slot, write.hash, this.#place?.address);
      counters.evictions++;
      this.#done++;
    }
    entries.furnish(write, this.#place);
    entries.hold(write.slot, write.value, write.encoded.length);
    if (this.#done === 1) {
      eviction.remove(undefined, write.slot);
      this.#done++;
    }
    if (this.#done === 2) {
      eviction.admit(write);
      this.#done++;
    }
    encoder.release(write);
  }
}

/**
 * Why an entry is removed. `'lapsed'` is an expiry that nobody asked for, and `'lost'` an entry that
 * a rewrite could not read.
 */
export type Cause = RemovalReason | 'lapsed' | 'lost';

/** Removes an entry. It goes even if the policy throws, or the disk is failing. */
export class Removal<K extends Key, V> implements Step<K, V> {
  static readonly specimen = new Removal(ABSENT, 'evicted');

  readonly #slot: number;
  readonly #cause: Cause;
  #key: K | undefined;
  #isPolicyTold = false;
  #announcement: Announcement;

  constructor(slot: number, cause: Cause) {
    this.#slot = slot;
    this.#cause = cause;
  }

  get #reason(): RemovalReason {
    return this.#cause === 'lapsed' ? 'expired' : this.#cause === 'lost' ? 'evicted' : this.#cause;
  }

  stage(parts: Parts<K, V>): void {
    const slot = this.#slot;
    const cause = this.#cause;
    const { entries } = parts;
    const isGone = cause === 'lost' && entries.table.residents.keyAt(slot) === undefined;
    entries.prepareRemove(slot);
    this.#key = isGone ? undefined : parts.eviction.keyToRemove(slot);
    if (parts.events.watchesEntries && !isGone)
      this.#announcement = announceRemoval(parts, slot, this.#reason);
    parts.log?.records.remove(slot, cause === 'lapsed' || cause === 'evicted' ? cause : 'deleted');
  }

  undo({ eviction }: Parts<K, V>): void {
    if (this.#cause === 'evicted') eviction.spare(this.#slot);
  }

  apply({ entries, eviction, events, counters }: Parts<K, V>): void {
    const reason = this.#reason;
    entries.remove(this.#slot);
    if (!this.#isPolicyTold) eviction.remove(this.#key, this.#slot);
    this.#isPolicyTold = true;
    events.queueTask(this.#announcement);
    if (reason === 'evicted') counters.evictions++;
    else if (reason === 'expired') counters.expirations++;
  }
}

/** Removes every entry. */
export class Clearing<K extends Key, V> implements Step<K, V> {
  /** A custom policy has been told of the slots below this. */
  #told = 0;
  #announcement: Announcement;

  stage(parts: Parts<K, V>): void {
    const { entries, events } = parts;
    const slots = events.has('remove') ? entries.listings.slotsByInsertion() : [];
    const removals = Array.from(slots, (slot) => announceRemoval(parts, slot, 'cleared'));
    this.#announcement = () => {
      for (const announce of removals) announce?.();
      events.emit('clear');
    };
    parts.log?.records.clear();
  }

  apply({ entries, eviction, events }: Parts<K, V>): void {
    if (!eviction.startOver()) {
      for (; this.#told < entries.slotLimit; this.#told++) {
        if (entries.isLive(this.#told)) eviction.remove(entries.keyAt(this.#told), this.#told);
      }
    }
    entries.clear();
    events.queueTask(this.#announcement);
  }
}

/** Replaces the times of an entry. */
export class Retiming<K extends Key, V> implements Step<K, V> {
  readonly stores: boolean;
  readonly #slot: number;
  readonly #times: Times | undefined;
  readonly #record: 'retime' | 'prolong';

  /** Times that only `'prolong'` an entry are a hint to the log, which a crash may lose. */
  constructor(slot: number, times: Times | undefined, record: 'retime' | 'prolong') {
    this.#slot = slot;
    this.#times = times;
    this.#record = record;
    this.stores = record === 'retime';
  }

  stage({ entries, log }: Parts<K, V>): void {
    entries.requireDeadlines().prepare(this.#slot, this.#times);
    log?.records[this.#record](this.#slot, this.#times);
  }

  apply({ entries, log }: Parts<K, V>): void {
    entries.retime(this.#slot, this.#times);
    if (log?.records.isFailing) entries.deadlines?.noteUnsaved(this.#slot);
  }
}

/** Moves an entry to the lowest free slot. Nobody outside can tell. */
export class Move<K extends Key, V> implements Step<K, V> {
  readonly #from: number;
  #to = ABSENT;
  #place: Place | undefined;
  #isPolicyTold = false;

  constructor(from: number) {
    this.#from = from;
  }

  stage({ entries, log }: Parts<K, V>): void {
    const from = this.#from;
    const slot = (this.#to = entries.table.slots.claim());
    entries.prepareRemove(from);
    const rewrite = {
      slot,
      from,
      times: entries.timesAt(from),
      order: entries.table.orderAt(from),
    };
    // A record says which slot it belongs to, so the log needs a copy.
    if (entries.stored) this.#place = log?.records.move(entries.stored.recordAt(from), rewrite);
  }

  undo({ entries }: Parts<K, V>): void {
    if (this.#to !== ABSENT) entries.table.slots.release(this.#to);
  }

  apply({ entries, eviction }: Parts<K, V>): void {
    entries.move(this.#from, this.#to, this.#place);
    if (!this.#isPolicyTold) eviction.move(this.#from, this.#to);
    this.#isPolicyTold = true;
  }
}

/** Logs the private state of a tier. */
export function noting<K extends Key, V>(name: string, bytes: Uint8Array): Step<K, V> {
  return {
    stores: true,
    stage: ({ log }) => log?.records.note(name, bytes),
    apply: ({ log }) => void log?.notes.set(name, bytes),
  };
}

/** Logs something that memory knows already. */
export function hinting<K extends Key, V>(append: (log: Appender) => void): Step<K, V> {
  return { stage: ({ log }) => log && append(log.records) };
}

function announcePut<K extends Key, V>(parts: Parts<K, V>, write: Write<K, V>): Announcement {
  const { key, value, isNew, slot } = write;
  const announceReplaced = isNew ? undefined : announceRemoval(parts, slot, 'replaced');
  const event = parts.events.has('set') && { key: copyKey(key), value, replaced: !isNew };
  if (!event) return announceReplaced;
  return () => {
    announceReplaced?.();
    parts.events.emit('set', event);
  };
}

/** A value on disk is read only as its event is delivered, so a cache larger than memory can go. */
function announceRemoval<K extends Key, V>(
  parts: Parts<K, V>,
  slot: number,
  reason: RemovalReason,
): Announcement {
  const { entries, events } = parts;
  if (!events.has('remove')) return undefined;
  const key = entries.keyAt(slot);
  if (key === undefined) return undefined;
  const load = entries.valueLater(slot);
  return () => {
    events.emit('remove', { key: copyKey(key), value: readOrReport(parts, load) as V, reason });
  };
}
