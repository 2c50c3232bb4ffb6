// Finds the very oldest entry, as LRU does, without a list that each hit would have to change.
//
// For every 16 slots a tree keeps a stamp that none of theirs is older than, for every 16 of those
// another, and so on up. A stamp only ever gets younger, so no request can make a bound wrong. It can
// only make one too old, which is corrected when a search ends there.

import { INT_MASK, IntColumn } from '../../slots/column.ts';
import type { Image } from '../../slots/image.ts';
import { ageOf, MAX_AGE } from './history.ts';
import { rowOf, type Rows, STAMP, STATE } from './rows.ts';
import type { Fields } from './saved.ts';

const FAN_BITS = 4;
const FAN = 2 ** FAN_BITS;

/** Enough for the most entries. */
const TREE_HEIGHT = 6;

/** Set in every bound, so that zero can say that nothing is known. Ages ignore this bit. */
const KNOWN = 1 << 31;

/** One search corrects so many bounds at most. A new tree is thus ready within 1/256 of a turnover. */
const MAX_CORRECTIONS = 16;

/** Bounds on the ages of entries. An entry that moves to another slot spoils them. */
export class Oldest {
  declare private readonly rows: Rows;
  declare private readonly levels: IntColumn[];
  /** The greatest age that `eldestUnder` has met. */
  private age = 0;

  constructor(rows: Rows, saved?: Fields) {
    this.rows = rows;
    this.levels = Array.from(
      { length: TREE_HEIGHT },
      (_, level) => saved?.ints(String(level)) ?? new IntColumn(),
    );
  }

  image(): Image {
    return Object.fromEntries(this.levels.entries());
  }

  /** The oldest slot, which is taken to be evicted next. Or -1, if finding it would take too long. */
  take(): number {
    const rows = this.rows;
    const top = Math.max(0, Math.ceil((32 - Math.clz32(rows.end - 1)) / FAN_BITS) - 2);
    for (let left = MAX_CORRECTIONS; left > 0; left--) {
      let block = 0;
      for (let level = top; level >= 0; level--) block = this.eldestUnder(level, block);
      const slot = this.search(block, this.age);
      for (let level = 0, node = block; level < top; level++) {
        this.eldestUnder(level, (node >>= FAN_BITS));
        this.bound(level + 1, node, this.age);
      }
      if (slot >= 0) return slot;
    }
    return -1;
  }

  /** The node of `level` with the oldest bound among the children of `parent`. */
  private eldestUnder(level: number, parent: number): number {
    const { clock, end } = this.rows;
    const first = parent * FAN;
    const last = Math.min(first + FAN - 1, (end - 1) >> (FAN_BITS * (level + 1)));
    const bounds = this.levels[level].readable(first);
    let eldest = first;
    let greatest = -1;
    for (let node = first; node <= last; node++) {
      const bound = bounds[node & INT_MASK];
      const age = bound === 0 ? MAX_AGE : ageOf(bound, clock);
      if (age <= greatest) continue;
      eldest = node;
      greatest = age;
    }
    this.age = greatest;
    return eldest;
  }

  /** The oldest slot of `block` if it has the age that was `promised`, or -1. Bounds those that stay. */
  private search(block: number, promised: number): number {
    const rows = this.rows;
    const chunk = rows.readable(block * FAN);
    let oldest = -1;
    let greatest = -1;
    let second = 0;
    for (let slot = block * FAN; slot < (block + 1) * FAN; slot++) {
      if (chunk[rowOf(slot) + STATE] === 0) continue;
      const age = ageOf(chunk[rowOf(slot) + STAMP], rows.clock);
      second = Math.max(second, Math.min(age, greatest));
      if (age <= greatest) continue;
      oldest = slot;
      greatest = age;
    }
    const isFound = greatest >= promised;
    this.bound(0, block, isFound ? second : Math.max(0, greatest));
    return isFound ? oldest : -1;
  }

  private bound(level: number, node: number, age: number): void {
    const bounds = this.levels[level];
    const bound = (this.rows.clock - age) | KNOWN;
    bounds.set(node, age === MAX_AGE ? 0 : bound);
  }
}
