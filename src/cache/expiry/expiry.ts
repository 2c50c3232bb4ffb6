// Finds and removes the entries whose time is up.
//
// Every lookup checks its entry against the clock, so correctness never waits for a timer. The heap
// is for the rest: it may hold an idle entry's deadline too early, since a hit does not move it,
// and corrects that when the entry comes to the top.

import { performance } from 'node:perf_hooks';
import type { Times } from '../../aof/format/record.ts';
import { toMs, type Duration } from '../../contract/duration.ts';
import { copyKey, type Key } from '../../contract/key.ts';
import { fitting } from '../../slots/arrays.ts';
import type { Details, EntryIndex } from '../entries/entry-index.ts';
import { Alarm } from './alarm.ts';
import { DeadlineHeap } from './deadline-heap.ts';
import { finiteOrNaN, NO_TIMES, orNone, TimeTable } from './time-table.ts';

/** How long the background may hold the event loop. */
const SLICE_MS = 2;

/** Entries between two looks at the time, and between two deliveries of events. */
const BATCH = 256;

/** How a cache treats time. */
export interface ExpirySettings<K, V> {
  readonly clock: () => number;
  readonly background: boolean;
  readonly timestamps: boolean;
  readonly beforeExpire: ((value: V, key: K) => Duration | undefined) | undefined;
}

/** The store that an {@link Expiry} serves. */
export interface ExpiryHost<K, V> {
  readonly table: { readonly keys: readonly (K | undefined)[] };
  readonly events: { queueError(error: unknown): void };
  readonly log: { prolong(slot: number, times: Times | undefined): void } | undefined;
  valueAt(slot: number): V | undefined;
  remove(slot: number, reason: 'expired'): void;
  settle(): void;
}

/** The times of a cache's entries. Created when the first entry has any. */
export class Expiry<K extends Key, V> implements EntryIndex<K> {
  times = new TimeTable();

  readonly #host: ExpiryHost<K, V>;
  readonly #settings: ExpirySettings<K, V>;
  #heap = new DeadlineHeap();
  #alarm: Alarm | undefined;
  /** 1 for a slot that has been used since its times were logged. */
  #unsaved = new Uint8Array(0);
  /** The slots that `beforeExpire` is being asked about. They count as live until it answers. */
  readonly #asking = new Set<number>();

  constructor(host: ExpiryHost<K, V>, settings: ExpirySettings<K, V>) {
    this.#host = host;
    this.#settings = settings;
  }

  /** Lets entries expire in the background from now on, if the settings say so. */
  start(): void {
    if (this.#settings.background) this.#alarm = new Alarm(this);
    this.#setAlarm();
  }

  stop(): void {
    this.#alarm?.setBy(Infinity, this.#settings.clock);
    this.#alarm = undefined;
  }

  onPut(slot: number, _key: K, _isNew: boolean, { times }: Details): void {
    this.retime(slot, times);
  }

  onRemove(slot: number): void {
    this.retime(slot, undefined);
  }

  onClear(): void {
    this.times = new TimeTable();
    this.#heap = new DeadlineHeap();
    this.#unsaved = new Uint8Array(0);
    this.#setAlarm();
  }

  /** Replaces the times of a slot. */
  retime(slot: number, times: Times | undefined): void {
    this.times.set(slot, times);
    this.#heap.set(slot, this.times.deadline(slot));
    if (slot < this.#unsaved.length) this.#unsaved[slot] = 0;
    this.#setAlarm();
  }

  /** Notes a hit. Returns its time, or `NaN` if the entry has no use for it. */
  touch(slot: number): number {
    const { times } = this;
    if (!this.#settings.timestamps && Number.isNaN(times.idleMs.get(slot))) return NaN;
    const now = this.#settings.clock();
    this.setUsedAt(slot, now);
    if (this.#host.log !== undefined) (this.#unsaved = fitting(this.#unsaved, slot))[slot] = 1;
    return now;
  }

  /** Never moves it back, which would undo a reprieve and leave the heap late. */
  setUsedAt(slot: number, usedAt: number): void {
    if (!(usedAt < this.times.usedAt.get(slot))) this.times.usedAt.set(slot, usedAt);
  }

  /** Logs the times of use that the log does not have. */
  saveUses(): void {
    this.#unsaved.forEach((unsaved, slot) => {
      if (unsaved === 1) this.#host.log?.prolong(slot, this.times.get(slot));
    });
    this.#unsaved.fill(0);
  }

  /** Whether the time of a live slot is up. */
  isDue(slot: number): boolean {
    const deadline = this.times.deadline(slot);
    return deadline !== Infinity && deadline <= this.#settings.clock() && !this.#asking.has(slot);
  }

  /** Removes the entry of a due slot, unless `beforeExpire` keeps it. Returns whether it went. */
  expire(slot: number): boolean {
    if (this.#settings.beforeExpire !== undefined && this.#reprieve(slot)) return false;
    this.#host.remove(slot, 'expired');
    return true;
  }

  /** Expires due entries, earliest first, for as long as they are `wanted`. Returns how many. */
  purge(wanted: () => boolean = () => true): number {
    // A purge from inside `beforeExpire` would recurse once for every due entry.
    if (this.#heap.size === 0 || this.#asking.size > 0) return 0;
    // One reading, so that the loop ends whatever callbacks add.
    const now = this.#settings.clock();
    let count = 0;
    while (this.#heap.firstDeadline <= now && wanted()) {
      const slot = this.#heap.firstSlot;
      const deadline = this.times.deadline(slot);
      if (deadline > now) this.#heap.set(slot, deadline);
      else if (this.expire(slot)) count++;
    }
    return count;
  }

  /** One slice of background work. */
  wake(): void {
    const endAt = performance.now() + SLICE_MS;
    let left: number;
    do {
      left = BATCH;
      try {
        this.purge(() => left-- > 0);
      } catch (error) {
        this.#host.events.queueError(error);
      }
      this.#host.settle();
    } while (left < 0 && this.#alarm !== undefined && performance.now() < endAt);
    this.#setAlarm();
  }

  #setAlarm(): void {
    this.#alarm?.setBy(this.#heap.firstDeadline, this.#settings.clock);
  }

  /** Asks `beforeExpire`. Returns false if the slot still holds the same due entry afterwards. */
  #reprieve(slot: number): boolean {
    const { keys } = this.#host.table;
    const key = keys[slot] as K;
    const deadline = this.times.deadline(slot);
    const extraMs = this.#ask(slot, key);
    if (keys[slot] !== key || this.times.deadline(slot) !== deadline) return true;

    const now = this.#settings.clock();
    const until = now + extraMs;
    if (!(until > Math.max(now, deadline))) return false;
    const old = this.times.get(slot) ?? NO_TIMES;
    const isIdle = old.usedAt + old.idleMs < until;
    const times = orNone({
      ...old,
      expiresAt: old.expiresAt < until ? finiteOrNaN(until) : old.expiresAt,
      idleMs: isIdle && until === Infinity ? NaN : old.idleMs,
      usedAt: isIdle && until !== Infinity ? until - old.idleMs : old.usedAt,
    });
    this.#host.log?.prolong(slot, times);
    this.retime(slot, times);
    return true;
  }

  #ask(slot: number, key: K): number {
    const { beforeExpire } = this.#settings;
    this.#asking.add(slot);
    try {
      const value = this.#host.valueAt(slot);
      const extra = value === undefined ? undefined : beforeExpire?.(value, copyKey(key));
      return extra === undefined ? 0 : toMs('The result of beforeExpire', extra);
    } catch (error) {
      this.#host.events.queueError(error);
      return 0;
    } finally {
      this.#asking.delete(slot);
    }
  }
}
