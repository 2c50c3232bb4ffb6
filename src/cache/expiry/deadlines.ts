import type { Times } from '../../aof/format/record.ts';
import type { Duration } from '../../contract/duration.ts';
import { IntColumn } from '../../slots/column.ts';
import type { Image, SavedFields } from '../../slots/image.ts';
import type { Details, EntryIndex } from '../entries/entry-index.ts';
import { DeadlineTree } from './deadline-tree.ts';
import { TimeTable } from './time-table.ts';

/** A busy entry is logged this often in the time that it may be idle, however often it is used. */
const LOGGED_USES_PER_IDLE = 32;

/** What {@link Deadlines} needs to know about a hit. */
export interface UseSettings {
  readonly clock: () => number;
  readonly timestamps: boolean;
  readonly beforeExpire: unknown;
}

/** How a cache treats time. */
export interface ExpirySettings<K, V> extends UseSettings {
  readonly background: boolean;
  readonly beforeExpire: ((value: V, key: K) => Duration | undefined) | undefined;
}

/** The times of a cache's entries, and the order in which they fall due. */
export class Deadlines implements EntryIndex<unknown> {
  times = new TimeTable();

  declare private readonly settings: UseSettings;
  private tree = new DeadlineTree();
  /** How many slots have a deadline.  */
  private count = 0;
  /** A bit for each slot that has been used since its times were logged. */
  private unsaved = new IntColumn();

  constructor(settings: UseSettings) {
    this.settings = settings;
  }

  /** No entry falls due before this. */
  get earliest(): number {
    return this.count === 0 ? Infinity : this.tree.earliest;
  }

  image(): Image {
    return { times: this.times.image(), tree: this.tree.image(), count: this.count };
  }

  resume(saved: SavedFields): void {
    this.times.resume(saved.part('times'));
    this.tree.resume(saved.part('tree'));
    this.count = saved.integer('count');
  }

  /** The slot that fell due first, if any has by `now`, and otherwise -1. Those that are `isTaken` drop out until `restore`. */
  firstDue(now: number, goesOn?: () => boolean, isTaken?: (slot: number) => boolean): number {
    const deadlineOf = (slot: number): number => {
      const deadline = this.times.deadline(slot);
      return deadline <= now && isTaken?.(slot) ? Infinity : deadline;
    };
    while (this.tree.earliest <= now && goesOn?.() !== false) {
      const slot = this.tree.first(deadlineOf);
      if (slot >= 0) return deadlineOf(slot) <= now ? slot : -1;
    }
    return -1;
  }

  /** Has `slot` fall due again, since it has not been removed after all. */
  restore(slot: number): void {
    const deadline = this.times.deadline(slot);
    if (deadline !== Infinity) this.tree.allow(slot, deadline);
  }

  /** Whether any slot may have been used since its times were logged. */
  get hasUnsaved(): boolean {
    return this.unsaved.length > 0;
  }

  /** How many have. */
  countUnsaved(): number {
    let count = 0;
    for (let word = 0; word < this.unsaved.length; word++)
      for (let bits = this.unsaved.get(word); bits !== 0; bits &= bits - 1) count++;
    return count;
  }

  /** Replaces the times of a slot. */
  set(slot: number, times: Times | undefined): void {
    const had = this.times.deadline(slot) !== Infinity;
    this.times.set(slot, times);
    const deadline = times === undefined ? Infinity : this.times.deadline(slot);
    if (deadline !== Infinity) this.tree.allow(slot, deadline);
    this.count += Number(deadline !== Infinity) - Number(had);
    const unsaved = this.unsaved.get(slot >>> 5);
    if (unsaved !== 0) this.unsaved.set(slot >>> 5, unsaved & ~(1 << slot));
  }

  /** Whether the time of a hit on `slot` matters. */
  tracksUse(slot: number): boolean {
    return this.settings.timestamps || !Number.isNaN(this.times.idleMs.get(slot));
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

  /** Whether `slot` has been used since its times were logged. */
  isUnsaved(slot: number): boolean {
    return (this.unsaved.get(slot >>> 5) & (1 << slot)) !== 0;
  }

  /** Has `saveUses` log the times of `slot`. */
  noteUnsaved(slot: number): void {
    this.unsaved.set(slot >>> 5, this.unsaved.get(slot >>> 5) | (1 << slot));
  }

  /** A time of use that lies ahead is a reprieve, which stays, or else the clock has been put back. */
  setUsedAt(slot: number, usedAt: number): boolean {
    const isEarlier = usedAt < this.times.usedAt.get(slot);
    if (isEarlier && this.settings.beforeExpire !== undefined) return false;
    this.times.usedAt.set(slot, usedAt);
    if (isEarlier) this.tree.allow(slot, this.times.deadline(slot));
    return true;
  }

  /** Hands `save` each slot that has been used since its times were logged. */
  saveUses(save: (slot: number, times: Times | undefined) => void): void {
    for (let word = 0; word < this.unsaved.length; word++) {
      for (let bits = this.unsaved.get(word); bits !== 0; bits &= bits - 1) {
        const slot = 32 * word + 31 - Math.clz32(bits & -bits);
        save(slot, this.times.get(slot));
      }
    }
    this.unsaved = new IntColumn();
  }

  onPut(slot: number, _key: unknown, _isNew: boolean, { times }: Details): void {
    this.set(slot, times);
  }

  onRemove(slot: number): void {
    this.set(slot, undefined);
  }

  onMove(from: number, to: number): void {
    const times = this.times.get(from);
    if (times !== undefined) this.set(to, times);
    this.set(from, undefined);
  }

  onClear(): void {
    this.times = new TimeTable();
    this.tree = new DeadlineTree();
    this.count = 0;
    this.unsaved = new IntColumn();
  }

  trim(slots: number): void {
    this.times.trim(slots);
    this.tree.trim(slots);
  }
}
