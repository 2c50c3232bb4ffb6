// A cache that has shrunk is left with its entries scattered over many slots, and so over many pages.
// This moves them down to the lowest, a few at a time, and gives back the memory above.

import { nodeSystem } from '../../aof/platform/node-system.ts';
import type { Timers } from '../../aof/platform/system.ts';
import { USUAL_THRESHOLDS, type Thresholds } from '../../aof/thresholds.ts';
import type { Key } from '../../contract/key.ts';
import type { Operation } from './operation.ts';
import type { Parts } from './parts.ts';
import { hinting, Move } from './steps.ts';

/** A move reads a frame, and a writer that pays for a rewrite takes eight steps at a time. */
const MOVES_PER_STEP = 8;

/** How long the background may hold the event loop. */
const SLICE_MS = 2;

const RETRIM_MS = 200;

/** When to pack, and by which clock. */
export interface Packing {
  readonly timers: Timers;
  readonly thresholds: Thresholds;
}

/** For a cache without files. */
export const USUAL_PACKING: Packing = { timers: nodeSystem.timers, thresholds: USUAL_THRESHOLDS };

/** Keeps the slots of one cache dense. */
export class Packer<K extends Key, V> {
  readonly #parts: Parts<K, V>;
  readonly #operation: Operation<K, V>;
  readonly #timers: Timers;
  readonly #thresholds: Thresholds;
  #state: 'idle' | 'packing' | 'stopped' = 'idle';
  #isScheduled = false;
  /** After a failure, nothing is tried until the cache has shrunk below this. */
  #retryBelow = Infinity;

  constructor(parts: Parts<K, V>, operation: Operation<K, V>, { timers, thresholds }: Packing) {
    this.#timers = timers;
    this.#thresholds = thresholds;
    this.#parts = parts;
    this.#operation = operation;
  }

  /** Starts to pack in the background, if that is due. */
  check(): void {
    if (this.#isScheduled || !this.#isDue()) return;
    Packer.#schedule(new WeakRef(this), this.#timers);
    this.#isScheduled = true;
  }

  stop(): void {
    this.#state = 'stopped';
  }

  /** Does all the packing that is due, and yields after every few moves. */
  *steps(): Generator<void> {
    while (this.#isDue()) {
      this.#state = 'packing';
      try {
        if (!this.#operation.runIfFree(() => this.#step())) return;
      } catch (error) {
        this.#retryBelow = this.#parts.entries.size / 2;
        this.#operation.report(error);
      }
      yield;
    }
  }

  /** Static, so that the timer does not keep a dropped cache alive. */
  static #schedule<K extends Key, V>(weak: WeakRef<Packer<K, V>>, timers: Timers): void {
    timers.after(0, () => {
      const packer = weak.deref();
      if (packer === undefined) return;
      const endAt = timers.nowMs() + SLICE_MS;
      const steps = packer.steps();
      let isDone = false;
      while (!isDone && timers.nowMs() < endAt) isDone = steps.next().done === true;
      packer.#isScheduled = false;
      if (!isDone) packer.check();
    });
  }

  #isDue(): boolean {
    const { entries, log } = this.#parts;
    const { size, slotLimit } = entries;
    const isSparse =
      slotLimit >= this.#thresholds.packedSlots && size < slotLimit * this.#thresholds.sparseShare;
    if (this.#state === 'idle' ? !isSparse : this.#state === 'stopped') return false;
    return size < this.#retryBelow && log?.records.isFailing !== true;
  }

  #step(): void {
    const { entries, eviction } = this.#parts;
    const { table } = entries;
    for (let left = MOVES_PER_STEP; left > 0; left--) {
      const highest = table.slots.highestTaken();
      // A policy that the user gave has been promised that slots stay.
      if (highest >= table.size && !eviction.isCustom) this.#operation.take(new Move(highest));
      else if (!table.shrink()) return this.#finish();
    }
  }

  /** No column gives back memory during a checkpoint, so packing has to end once more after it. */
  static #trimLater<K extends Key, V>(weak: WeakRef<Packer<K, V>>, timers: Timers): void {
    timers.after(RETRIM_MS, () => {
      const packer = weak.deref();
      if (packer === undefined || packer.#state !== 'idle') return;
      packer.#state = 'packing';
      packer.check();
    });
  }

  #finish(): void {
    const { entries, eviction, log } = this.#parts;
    // A policy may forget some history, which a replay has to do at the same point.
    this.#operation.take(hinting((records) => records.trim()));
    if (log?.records.isFailing) eviction.journal?.giveUp();
    entries.trim();
    eviction.trim();
    if (entries.table.isFrozen) Packer.#trimLater(new WeakRef(this), this.#timers);
    this.#retryBelow =
      entries.size < entries.slotLimit * this.#thresholds.sparseShare ? entries.size / 2 : Infinity;
    if (this.#state === 'packing') this.#state = 'idle';
  }
}
