// Each kind of change: what it does to the entries, the policy, the log and the listeners.

import type { Times } from '../../aof/format/record.ts';
import type { Log } from '../../aof/log.ts';
import type { Place } from '../../aof/reading/record-index.ts';
import { copyKey, type Key } from '../../contract/key.ts';
import { ABSENT } from '../entries/entry-table.ts';
import type { RemovalReason } from '../events.ts';
import type { Write } from '../writing/encoder.ts';
import type { Step } from './operation.ts';
import { readOrReport, type Parts } from './parts.ts';

type Announcement = (() => void) | undefined;

/** Stores an entry for which there is room. */
export class Put<K extends Key, V> implements Step<K, V> {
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

  stage(parts: Parts<K, V>): void {
    const write = this.#write;
    const { entries, eviction } = parts;
    write.isNew = this.#present === ABSENT;
    write.slot = write.isNew ? entries.table.claim() : this.#present;
    if (!write.isNew) write.key = entries.table.keyAt(write.slot);
    entries.reserve(write.slot, write);
    if (parts.events.watchesEntries) this.#announcement = announcePut(parts, write);
    this.#place = parts.log?.put(write);
    eviction.admit(write);
    this.#isAdmitted = true;
  }

  undo({ entries, eviction }: Parts<K, V>): void {
    const write = this.#write;
    if (this.#isAdmitted) eviction.revoke(write);
    this.#isAdmitted = false;
    if (write.isNew && write.slot !== ABSENT) entries.table.release(write.slot);
    write.slot = ABSENT;
  }

  apply({ entries, events, log }: Parts<K, V>): void {
    const write = this.#write;
    const place = this.#place;
    if (place) log?.file.index.set(write.slot, place.position, place.frame, place.length);
    entries.put(write.slot, write.key, write.isNew, write.size, write);
    entries.hold(write.slot, write.value, write.encoded.length);
    events.queueTask(this.#announcement);
  }
}

/** Removes an entry. It goes even if the policy throws, or the disk is failing. */
export class Removal<K extends Key, V> implements Step<K, V> {
  readonly #slot: number;
  readonly #reason: RemovalReason;
  readonly #logged: 'deleted' | 'evicted' | 'lapsed';
  /** Until the policy has been told. */
  #key: K | undefined;
  #announcement: Announcement;

  /** `'lapsed'` is an expiry that nobody asked for. */
  constructor(slot: number, reason: RemovalReason | 'lapsed') {
    this.#slot = slot;
    this.#reason = reason === 'lapsed' ? 'expired' : reason;
    this.#logged = reason === 'lapsed' || reason === 'evicted' ? reason : 'deleted';
  }

  stage(parts: Parts<K, V>): void {
    const slot = this.#slot;
    this.#key = parts.entries.table.keyAt(slot);
    if (parts.events.watchesEntries)
      this.#announcement = announceRemoval(parts, slot, this.#reason);
    parts.log?.remove(slot, this.#logged);
  }

  undo({ eviction }: Parts<K, V>): void {
    if (this.#reason === 'evicted') eviction.spare(this.#slot);
  }

  apply({ entries, eviction, events, counters, log }: Parts<K, V>): void {
    const slot = this.#slot;
    log?.file.index.delete(slot);
    entries.remove(slot);
    entries.table.release(slot);
    if (this.#key !== undefined) eviction.remove(this.#key, slot);
    this.#key = undefined;
    events.queueTask(this.#announcement);
    if (this.#reason === 'evicted') counters.evictions++;
    else if (this.#reason === 'expired') counters.expirations++;
  }
}

/** Removes every entry. */
export class Clearing<K extends Key, V> implements Step<K, V> {
  /** The policy has been told of the slots below this. */
  #told = 0;
  #announcement: Announcement;

  stage(parts: Parts<K, V>): void {
    const { entries, events } = parts;
    const slots = events.has('remove') ? entries.table.slots.values() : [];
    const removals = Array.from(slots, (slot) => announceRemoval(parts, slot, 'cleared'));
    this.#announcement = () => {
      for (const announce of removals) announce?.();
      events.emit('clear');
    };
    parts.log?.clear();
  }

  apply({ entries, eviction, events, log }: Parts<K, V>): void {
    const { table } = entries;
    for (; this.#told < table.keys.length; this.#told++) {
      if (table.isLive(this.#told)) eviction.remove(table.keyAt(this.#told), this.#told);
    }
    log?.file.index.clear();
    entries.clear();
    events.queueTask(this.#announcement);
  }
}

/** Replaces the times of an entry. */
export class Retiming<K extends Key, V> implements Step<K, V> {
  readonly #slot: number;
  readonly #times: Times | undefined;
  readonly #record: 'retime' | 'prolong';

  /** Times that only `'prolong'` an entry are a hint to the log, which a crash may lose. */
  constructor(slot: number, times: Times | undefined, record: 'retime' | 'prolong') {
    this.#slot = slot;
    this.#times = times;
    this.#record = record;
  }

  stage({ entries, log }: Parts<K, V>): void {
    entries.reserve(this.#slot, { times: this.#times, tags: undefined });
    log?.[this.#record](this.#slot, this.#times);
  }

  apply({ entries, log }: Parts<K, V>): void {
    entries.retime(this.#slot, this.#times);
    if (log?.isFailing) entries.deadlines?.noteUnsaved(this.#slot);
  }
}

/** Logs the private state of a tier. */
export function noting<K extends Key, V>(name: string, bytes: Uint8Array): Step<K, V> {
  return {
    stage: ({ log }) => log?.note(name, bytes),
    apply: ({ log }) => void log?.notes.set(name, bytes),
  };
}

/** Logs something that memory knows already. */
export function hinting<K extends Key, V>(append: (log: Log) => void): Step<K, V> {
  return { stage: ({ log }) => log && append(log) };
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
  const key = entries.table.keyAt(slot);
  const load = entries.valueLater(slot);
  return () => {
    events.emit('remove', { key: copyKey(key), value: readOrReport(parts, load) as V, reason });
  };
}
