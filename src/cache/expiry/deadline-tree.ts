// Finds the slot with the earliest deadline.
//
// For every 16 slots the tree keeps a time before which none of them is due, for every 16 of those
// another, and so on up. A bound may be too early, so a deadline that is put off or removed costs
// nothing; the bound is corrected when its time comes. That takes half a byte for each slot.

import { FLOAT_MASK, FloatColumn } from '../../slots/column.ts';
import type { Image, SavedFields } from '../../slots/image.ts';
import { ZERO_TIME } from './time-table.ts';

const FAN_BITS = 4;
const FAN = 2 ** FAN_BITS;

/** Enough levels for the most entries. */
const MAX_HEIGHT = 6;

/** Lower bounds on the deadlines of slots. In the columns, zero stands for `Infinity`. */
export class DeadlineTree {
  /** No slot is due before this. */
  earliest = Infinity;

  /** From the bounds of slots up to a level that has only `FAN` bounds. */
  private levels = [new FloatColumn()];

  image(): Image {
    return {
      ...Object.fromEntries(this.levels.entries()),
      height: this.levels.length,
      earliest: this.earliest,
    };
  }

  resume(saved: SavedFields): void {
    const length = Math.max(1, saved.integer('height', MAX_HEIGHT));
    this.levels = Array.from({ length }, (_, level) => saved.floats(String(level)));
    this.earliest = saved.bound('earliest');
  }

  /** Has the bounds allow for `deadline` in `slot`. From the top down, so that it can stop anywhere. */
  allow(slot: number, deadline: number): void {
    const levels = this.levels;
    const bound = deadline === 0 ? ZERO_TIME : deadline;
    while (slot >>> (FAN_BITS * (levels.length + 1)) > 0) this.grow();
    const lowest = levels[0].get(slot >>> FAN_BITS) || Infinity;

    if (bound >= lowest) return;
    this.earliest = Math.min(this.earliest, bound);
    for (let level = levels.length - 1; level >= 0; level--) {
      const index = slot >>> (FAN_BITS * (level + 1));
      if (bound < (levels[level].get(index) || Infinity)) levels[level].set(index, bound);
    }
  }

  /**
   * The slot that `earliest` is the deadline of. If there is none, corrects the bounds that led to
   * that time, and returns -1.
   */
  first(deadlineOf: (slot: number) => number): number {
    const levels = this.levels;
    let index = 0;
    for (let level = levels.length - 1; level >= 0; level--)
      index = least(levels[level], index * FAN);
    let found = -1;
    let bound = Infinity;
    for (let slot = index * FAN; slot < (index + 1) * FAN; slot++) {
      const deadline = deadlineOf(slot) || ZERO_TIME;
      if (deadline < bound) [found, bound] = [slot, deadline];
    }
    if (bound <= this.earliest) return found;
    for (const bounds of levels) {
      bounds.set(index, bound === Infinity ? 0 : bound);
      bound = bounds.get(least(bounds, index & -FAN)) || Infinity;
      index >>>= FAN_BITS;
    }
    this.earliest = bound;
    return -1;
  }

  /** Forgets the bounds of the pages that hold no slot below `slots`. Those above are corrected in time. */
  trim(slots: number): void {
    this.levels[0].truncate(Math.ceil(slots / FAN));
  }

  private grow(): void {
    const top = new FloatColumn();
    if (this.earliest !== Infinity) top.set(0, this.earliest);
    this.levels.push(top);
  }
}

/** The index of the least of the `FAN` bounds from `start` on. */
function least(bounds: FloatColumn, start: number): number {
  const chunk = bounds.readable(start);
  const offset = start & FLOAT_MASK;
  let found = 0;
  let best = Infinity;
  for (let i = 0; i < FAN; i++) {
    const bound = chunk[offset + i];
    if (bound === 0 || bound >= best) continue;
    found = i;
    best = bound;
  }
  return start + found;
}
