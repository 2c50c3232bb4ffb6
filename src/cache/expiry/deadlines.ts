import type { Times } from '../../aof/format/record.ts';
import { fitting } from '../../slots/arrays.ts';
import type { Details, EntryIndex } from '../entries/entry-index.ts';
import { DeadlineHeap } from './deadline-heap.ts';
import { TimeTable } from './time-table.ts';

/** A busy entry is logged this often in the time that it may be idle, however often it is used. */
const LOGGED_USES_PER_IDLE = 32;

/** What {@link Deadlines} needs to know about a hit. */
export interface UseSettings {
  readonly clock: () => number;
  readonly timestamps: boolean;
  readonly beforeExpire: unknown;
}

/**
 * The times of a cache's entries, and the order in which they fall due. The heap may hold an idle
 * entry's deadline too early, since a hit does not move it, and corrects that when it comes up.
 */
export class Deadlines implements EntryIndex<unknown> {
  times = new TimeTable();

  readonly #settings: UseSettings;
  #heap = new DeadlineHeap();
  /** 1 for a slot that has been used since its times were logged. */
  #unsaved = new Uint8Array(0);

  constructor(settings: UseSettings) {
    this.#settings = settings;
  }

  /** No entry falls due before this. */
  get earliest(): number {
    return this.#heap.firstDeadline;
  }

  /** The slot that fell due first, if any has by `now`, and otherwise -1. */
  firstDue(now: number, goesOn: () => boolean): number {
    const heap = this.#heap;
    while (heap.firstDeadline <= now && goesOn()) {
      const slot = heap.firstSlot;
      const deadline = this.times.deadline(slot);
      if (deadline <= now) return slot;
      heap.set(slot, deadline);
    }
    return -1;
  }

  /** Finds the memory that `set` will need. */
  reserve(slot: number, times: Times): void {
    this.times.reserve(slot, times);
    if (!Number.isNaN(times.expiresAt) || !Number.isNaN(times.idleMs)) this.#heap.reserve(slot);
  }

  /** Replaces the times of a slot. */
  set(slot: number, times: Times | undefined): void {
    this.times.set(slot, times);
    this.#heap.set(slot, this.times.deadline(slot));
    if (slot < this.#unsaved.length) this.#unsaved[slot] = 0;
  }

  /** Whether the time of a hit on `slot` matters. */
  tracksUse(slot: number): boolean {
    return this.#settings.timestamps || !Number.isNaN(this.times.idleMs.get(slot));
  }

  /**
   * Notes a hit at `now`. Returns whether the log should hear of it, which is whenever the time
   * enters a new step of the entry's idle limit. So a kill costs an entry one step at most.
   */
  touch(slot: number, now: number): boolean {
    const stepMs = this.times.idleMs.get(slot) / LOGGED_USES_PER_IDLE;
    const steps = Math.floor(now / stepMs) - Math.floor(this.times.usedAt.get(slot) / stepMs);
    this.noteUnsaved(slot);
    return this.setUsedAt(slot, now) && Math.abs(steps) >= 1;
  }

  /** Has `saveUses` log the times of `slot`. */
  noteUnsaved(slot: number): void {
    (this.#unsaved = fitting(this.#unsaved, slot))[slot] = 1;
  }

  /** A time of use that lies ahead is a reprieve, which stays, or else the clock has been put back. */
  setUsedAt(slot: number, usedAt: number): boolean {
    const isEarlier = usedAt < this.times.usedAt.get(slot);
    if (isEarlier && this.#settings.beforeExpire !== undefined) return false;
    this.times.usedAt.set(slot, usedAt);
    if (isEarlier) this.#heap.set(slot, this.times.deadline(slot));
    return true;
  }

  /** Hands `save` each slot that has been used since its times were logged. */
  saveUses(save: (slot: number, times: Times | undefined) => void): void {
    this.#unsaved.forEach((unsaved, slot) => {
      if (unsaved === 1) save(slot, this.times.get(slot));
    });
    this.#unsaved.fill(0);
  }

  onPut(slot: number, _key: unknown, _isNew: boolean, { times }: Details): void {
    this.set(slot, times);
  }

  onRemove(slot: number): void {
    this.set(slot, undefined);
  }

  onClear(): void {
    this.times = new TimeTable();
    this.#heap = new DeadlineHeap();
    this.#unsaved = new Uint8Array(0);
  }

  rebuild(): void {
    this.#heap.rebuild((slot) => this.times.deadline(slot));
  }
}
