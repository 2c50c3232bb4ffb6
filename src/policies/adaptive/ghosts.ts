// A cache sees hits only on what it keeps, so by itself it could never learn that it evicts the
// wrong keys. A ghost is the hash, stamp and history of a victim, and shows when that returns.
//
// They are in groups of one cache line, and the table grows by splitting one group at a time
// (Litwin, "Linear Hashing", 1980), so it never pauses.

import { MAX_ENTRIES } from '../../contract/limits.ts';
import { INT_MASK, IntColumn } from '../../slots/column.ts';
import { expectState, type Image } from '../../slots/image.ts';
import { ageOf, bucketOf, countOf, HISTORY, levelFor, MAX_AGE } from './history.ts';
import type { Odds } from './odds.ts';
import type { Fields } from './saved.ts';
import { scoreOf } from './score.ts';

// A group has five hashes, then their stamps, then their states. A state is that of a row, with a size
// in place of its standing and of the fine bits of its cost.
const PLACES = 5;
const STAMPS = PLACES;
const HISTORIES = 2 * PLACES;
const GROUP_WORDS = 16;

/** Marks a place that is in use, since a history can be 0. */
const PRESENT = HISTORY + 1;

/** Sizes are kept in steps of an eighth of an octave. Step 0 says nothing. */
const SIZE_SHIFT = 14;
const SIZE_BITS = 0xff << SIZE_SHIFT;
const STEP_BITS = 5;

/** A key that stays away for longer than twice as many evictions is seldom worth its room. */
const GHOSTS_PER_ENTRY = 2;

/** Small caches get more, which costs next to nothing. */
const MIN_GROUPS = 8;

/** A table starts with one chunk at most, or its first few ghosts would each allocate another. */
const FIRST_GROUPS = 1024;

/** What stands for the state of a key that has no ghost. */
export const UNKNOWN = -1;

function groupsFor(entries: number): number {
  return Math.max(MIN_GROUPS, Math.ceil((entries * GHOSTS_PER_ENTRY) / PLACES));
}

function stepOf(size: number): number {
  return 1 + (scoreOf(size || 1) >> STEP_BITS);
}

/** The keys that were evicted of late. */
export class Ghosts {
  groups = 0;
  /** The stamp of the ghost that was found last. */
  stamp = 0;

  declare private readonly words: IntColumn;
  /** Where the ghost lies that was found last. */
  private found = 0;
  private foundStep = 0;

  constructor(entries: number, saved?: Fields) {
    this.words = saved?.ints('words') ?? new IntColumn();
    this.groups =
      saved?.integer('groups', MAX_ENTRIES) ?? Math.min(groupsFor(entries), FIRST_GROUPS);
    expectState(this.groups >= MIN_GROUPS);
  }

  image(): Image {
    return { words: this.words, groups: this.groups };
  }

  /** Whether the table is so much too large for `entries` that it had better start afresh. */
  dwarfs(entries: number): boolean {
    return this.groups > 4 * groupsFor(entries);
  }

  /** Takes a step towards the size that suits `entries`. */
  grow(entries: number): void {
    if (this.groups * PLACES < entries * GHOSTS_PER_ENTRY) this.split();
  }

  /** Remembers a victim, if need be in place of the ghost that is oldest for its count. */
  add(hash: number, stamp: number, state: number, size: number, clock: number): void {
    const start = this.groupOf(hash) * GROUP_WORDS;
    const chunk = this.words.writable(start);
    const first = start & INT_MASK;
    let place = first;
    for (let at = first, stalest = 0; at < first + PLACES; at++) {
      const other = chunk[at + HISTORIES];
      const age = ageOf(chunk[at + STAMPS], clock) >> levelFor(countOf(other));
      const staleness = other === 0 ? MAX_AGE : age;
      // Which is stalest is a toss-up, and a mask costs less than a branch that is guessed wrong.
      const isStaler = (stalest - staleness) >> 31;
      place += (at - place) & isStaler;
      stalest += (staleness - stalest) & isStaler;
    }
    chunk[place] = hash;
    chunk[place + STAMPS] = stamp;
    chunk[place + HISTORIES] = (state & ~SIZE_BITS) | (stepOf(size) << SIZE_SHIFT) | PRESENT;
  }

  /** The state of the ghost of `hash`, or {@link UNKNOWN}. The top two bits of `hash` do not count. */
  find(hash: number): number {
    const start = this.groupOf(hash) * GROUP_WORDS;
    const chunk = this.words.readable(start);
    const first = start & INT_MASK;
    for (let at = first; at < first + PLACES; at++) {
      if ((chunk[at] ^ hash) << 2 !== 0 || chunk[at + HISTORIES] === 0) continue;
      this.stamp = chunk[at + STAMPS];
      this.found = start + at - first;
      this.foundStep = (chunk[at + HISTORIES] & SIZE_BITS) >> SIZE_SHIFT;
      return chunk[at + HISTORIES] & ~SIZE_BITS;
    }
    return UNKNOWN;
  }

  /** The size that the ghost had which was found last: `likely` if that may be so, or else the most. */
  sizeOr(likely: number): number {
    const step = this.foundStep;
    if (step === 0 || step === stepOf(likely)) return likely;
    return Math.ceil((1 + (step & 7) / 8) * 2 ** (step >> 3)) - 1;
  }

  /** Removes the ghost of `hash` and returns its history, or {@link UNKNOWN}. */
  take(hash: number): number {
    const state = this.find(hash);
    if (state === UNKNOWN) return UNKNOWN;
    this.words.set(this.found + HISTORIES, 0);
    return state & HISTORY;
  }

  /** Tells `odds` that each ghost in `group` stands for `time` spent waiting. */
  expose(group: number, clock: number, time: number, odds: Odds): void {
    const chunk = this.words.readable(group * GROUP_WORDS);
    const first = (group * GROUP_WORDS) & INT_MASK;
    for (let at = first; at < first + PLACES; at++) {
      const history = chunk[at + HISTORIES];
      if (history !== 0) odds.expose(history, bucketOf(ageOf(chunk[at + STAMPS], clock)), time);
    }
  }

  private groupOf(hash: number): number {
    const mask = -1 >>> Math.clz32(this.groups);
    const group = hash & mask;
    return group < this.groups ? group : group & (mask >> 1);
  }

  /** Adds a group, and moves into it the ghosts that now belong there. */
  private split(): void {
    const words = this.words;
    const from = this.groupOf(this.groups) * GROUP_WORDS;
    const added = this.groups++;
    for (let place = 0; place < PLACES; place++) {
      if (this.groupOf(words.get(from + place)) !== added) continue;
      for (let word = place; word < HISTORIES + PLACES; word += PLACES) {
        words.set(added * GROUP_WORDS + word, words.get(from + word));
        words.set(from + word, 0);
      }
    }
  }
}
