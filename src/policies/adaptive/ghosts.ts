// A cache sees hits only on what it keeps, so by itself it could never learn that it evicts the
// wrong keys. A ghost is the row of a victim, and shows when that returns.
//
// They are in groups of one cache line, and the table grows by splitting one group at a time
// (Litwin, "Linear Hashing", 1980), so it never pauses.

import { MAX_ENTRIES } from '../../contract/limits.ts';
import { INT_MASK, IntColumn } from '../../slots/column.ts';
import { expectState, type Image } from '../../slots/image.ts';
import { ageOf, countOf, levelFor, MAX_AGE } from './history.ts';
import { HASH, ROW_WORDS, STAMP, STATE } from './rows.ts';
import type { Fields } from './saved.ts';

const PLACES = 4;
const GROUP_WORDS = PLACES * ROW_WORDS;

/** A key that stays away for much longer than this many cachefuls of evictions is seldom worth its room. */
const GHOSTS_PER_ENTRY = 1.6;

/** A table starts with this many at least, which cost next to nothing, and with one chunk at most. */
const FIRST_GROUPS = { least: 8, most: 1024 };

/** Stands for the place of a key that has no ghost. */
export const NO_GHOST = -1;

function groupsFor(entries: number): number {
  return Math.max(FIRST_GROUPS.least, Math.ceil((entries * GHOSTS_PER_ENTRY) / PLACES));
}

/** The keys that were evicted of late. */
export class Ghosts {
  /** A row for each place, as for an entry. A free place has the state 0. */
  declare readonly words: IntColumn;
  private groups = 0;

  constructor(entries: number, saved?: Fields) {
    this.words = saved?.ints('words') ?? new IntColumn();
    this.groups =
      saved?.integer('groups', MAX_ENTRIES) ?? Math.min(groupsFor(entries), FIRST_GROUPS.most);
    expectState(this.groups >= FIRST_GROUPS.least);
  }

  get places(): number {
    return this.groups * PLACES;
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
    if (this.places < entries * GHOSTS_PER_ENTRY) this.split();
  }

  /** Remembers the row of a victim, if need be in place of the ghost that is oldest for its count. */
  add(source: Int32Array, row: number, clock: number): void {
    const start = this.groupOf(source[row + HASH]) * GROUP_WORDS;
    const chunk = this.words.writable(start);
    const first = start & INT_MASK;
    let place = first;
    for (let at = first, stalest = 0; at < first + GROUP_WORDS; at += ROW_WORDS) {
      const state = chunk[at + STATE];
      const age = ageOf(chunk[at + STAMP], clock) >> levelFor(countOf(state));
      const staleness = state === 0 ? MAX_AGE : age;
      // Which is stalest is a toss-up, and a mask costs less than a branch that is guessed wrong.
      const isStaler = (stalest - staleness) >> 31;
      place += (at - place) & isStaler;
      stalest += (staleness - stalest) & isStaler;
    }
    for (let word = 0; word < ROW_WORDS; word++) chunk[place + word] = source[row + word];
  }

  /** Where in `words` the ghost of `hash` lies, or {@link NO_GHOST}. The top bit of `hash` does not count. */
  find(hash: number): number {
    const start = this.groupOf(hash) * GROUP_WORDS;
    const chunk = this.words.readable(start);
    for (let at = start; at < start + GROUP_WORDS; at += ROW_WORDS) {
      const row = at & INT_MASK;
      if ((chunk[row + HASH] ^ hash) << 1 === 0 && chunk[row + STATE] !== 0) return at;
    }
    return NO_GHOST;
  }

  private groupOf(hash: number): number {
    const round = 1 << (31 - Math.clz32(this.groups));
    const group = hash & (2 * round - 1);
    return group < this.groups ? group : group - round;
  }

  /** Adds a group, which takes its share of the ghosts of an earlier one, each in the same place. */
  private split(): void {
    const { words } = this;
    const added = this.groups++;
    const distance = (1 << (31 - Math.clz32(added))) * GROUP_WORDS;
    for (let to = added * GROUP_WORDS; to < this.groups * GROUP_WORDS; to += ROW_WORDS) {
      const from = to - distance;
      if (words.get(from + STATE) === 0 || this.groupOf(words.get(from + HASH)) !== added) continue;
      for (let word = 0; word < ROW_WORDS; word++) words.set(to + word, words.get(from + word));
      words.set(from + STATE, 0);
    }
  }
}
