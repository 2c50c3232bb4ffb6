// Reading the entry in a slot, and what a hit sets off.

import { codeOf } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import { DELETED } from '../../policies/slot-policy.ts';
import type { Entries } from '../entries/entries.ts';
import { ABSENT } from '../entries/entry-table.ts';
import type { Sharing } from '../sharing/sharing.ts';
import type { Operation } from './operation.ts';
import { readOrReport, type Parts } from './parts.ts';
import { hinting } from './steps.ts';

/** Who else hears of hits. */
export interface Hearers<K extends Key, V> {
  /** Whether the log does, of every one. */
  readonly logsHits: boolean;
  readonly sharing: Sharing<K, V> | undefined;
}

/** The values and tags of one store, by slot. */
export class Reader<K extends Key, V> {
  readonly logsHits: boolean;

  readonly #parts: Parts<K, V>;
  readonly #entries: Entries<K, V>;
  readonly #operation: Operation<K, V>;
  readonly #clock: () => number;
  readonly #sharing: Sharing<K, V> | undefined;

  constructor(
    parts: Parts<K, V>,
    operation: Operation<K, V>,
    clock: () => number,
    hearers: Hearers<K, V>,
  ) {
    this.#parts = parts;
    this.#entries = parts.entries;
    this.#operation = operation;
    this.#clock = clock;
    this.logsHits = hearers.logsHits;
    this.#sharing = hearers.sharing;
  }

  /** The value in `slot`, which may be `ABSENT`. That counts as a hit or a miss. */
  get(slot: number): V | undefined {
    const value = slot === ABSENT ? undefined : this.#entries.table.residents.valueAt(slot);
    if (value === undefined) return this.#getFromDisk(slot);
    this.#use(slot);
    return value;
  }

  /** Tells a policy that learns that `key` has been asked for in vain. */
  noteMiss(key: K): void {
    const miss = this.#parts.eviction.builtIn?.missOf?.(key);
    if (miss !== undefined) this.#tell(miss);
  }

  /** Likewise of a key that is about to be deleted, if it has no entry. */
  noteDelete(key: K): void {
    const miss = this.#parts.eviction.builtIn?.missOf?.(key);
    if (miss !== undefined && this.#entries.slotOf(key) === ABSENT) this.#tell(miss | DELETED);
  }

  /** The value in `slot`. One that cannot be read from the log is reported, and is a miss. */
  valueAt(slot: number): V | undefined {
    const resident = this.#entries.table.residents.valueAt(slot);
    return resident !== undefined ? resident : this.#load(slot, false);
  }

  /** Like `valueAt`, but throws if the disk fails, as it may well work the next time. */
  requireValueAt(slot: number): V | undefined {
    try {
      return this.#entries.valueAt(slot, false);
    } catch (error) {
      if (codeOf(error) !== 'ERR_CACHE_DAMAGED') throw error;
      return this.valueAt(slot);
    }
  }

  /** The tags in `slot`. Those that cannot be read from the log are reported. */
  tagsAt(slot: number): readonly string[] | undefined {
    return readOrReport(this.#parts, () => this.#entries.tagsAt(slot));
  }

  #tell(miss: number): void {
    if (this.#operation.isInside) return;
    if (this.logsHits || !this.#parts.eviction.deferHit(miss))
      this.#operation.runUnlogged(this.#missNow, miss);
  }

  /** Most hits change nothing but the policy's order, and that can wait for the next operation. */
  #use(slot: number): void {
    const { eviction, counters } = this.#parts;
    const entries = this.#entries;
    const isUrgent =
      this.logsHits || this.#operation.isInside || entries.deadlines?.tracksUse(slot);
    entries.residency?.touch(slot);
    if (isUrgent || !eviction.deferHit(slot)) this.#operation.runUnlogged(this.#useNow, slot);
    counters.hits++;
  }

  readonly #useNow = (slot: number): void => {
    this.#parts.eviction.hit(slot);
    const { deadlines } = this.#entries;
    const usedAt = deadlines?.tracksUse(slot) ? this.#clock() : NaN;
    const leftMs = this.#sharing ? this.#entries.deadlineAt(slot) - usedAt : NaN;
    const isNews = !Number.isNaN(usedAt) && deadlines?.touch(slot, usedAt) === true;
    if (!this.logsHits) this.#parts.eviction.audience?.noteHits([slot], 1);
    if (this.logsHits) this.#logHit(slot, usedAt);
    else if (this.#sharing && !Number.isNaN(usedAt))
      this.#sharing.noteUse(isNews ? leftMs : Infinity);
    else if (isNews) this.#logUse(slot);
  };

  readonly #missNow = (miss: number): void => {
    const { eviction } = this.#parts;
    eviction.miss(miss);
    if (this.logsHits) this.#logHit(miss, NaN);
    else eviction.audience?.noteHits([miss], 1);
  };

  // A method that makes a closure allocates on every call, so the next three are off the hot paths.

  #logHit(slot: number, usedAt: number): void {
    this.#operation.add(hinting((log) => log.hit(slot, usedAt)));
  }

  #logUse(slot: number): void {
    this.#operation.add(hinting((log) => log.prolong(slot, this.#entries.timesAt(slot))));
  }

  #load(slot: number, hot: boolean): V | undefined {
    const value = readOrReport(this.#parts, () => this.#entries.valueAt(slot, hot));
    if (value === undefined) this.#operation.settle();
    return value;
  }

  #getFromDisk(slot: number): V | undefined {
    const { revision } = this.#entries;
    const value = slot === ABSENT ? undefined : this.#load(slot, true);
    if (value === undefined) this.#parts.counters.misses++;
    // A codec may have changed the cache, and the slot be another entry's by now.
    else if (revision !== this.#entries.revision) this.#parts.counters.hits++;
    else this.#use(slot);
    return value;
  }
}
