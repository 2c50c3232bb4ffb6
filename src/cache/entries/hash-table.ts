// Finds slots by the hashes of their keys. It holds no keys, so it can be saved and read by pages.
//
// This is linear hashing (Litwin, 1980) over pages. The low bits of a hash choose a page, and within
// it the high bits choose where linear probing starts. The table grows by splitting one page in two,
// and shrinks by merging them again, so neither ever takes more than a few microseconds.

import { CacheError } from '../../contract/errors.ts';
import { INT_MASK, IntColumn } from '../../slots/column.ts';
import { expectState, type Image, type SavedFields } from '../../slots/image.ts';
import { PAGE_WORDS } from '../../slots/page-directory.ts';

/** Returned in place of a slot for a key that has none. */
export const ABSENT = -1;

/** A cell is two words: a hash, and its slot plus one. */
const CELLS = PAGE_WORDS / 2;
const WRAP = PAGE_WORDS - 1;

/**
 * Pages start to split at this many entries each, where a miss still takes about five probes. It is
 * nine standard deviations short of a page that is full.
 */
const SPLIT_AT = 340;

/** They merge below this many, which leaves the result far from splitting again. */
const MERGE_BELOW = 64;

/** So many cells can be waited for at once. */
const MAX_STALE_CELLS = 16;

const leaving = new Int32Array(PAGE_WORDS);

/** Says whether a slot whose hash is right holds the key itself. */
export interface KeyJudge<K> {
  holds(slot: number, key: K): boolean;
}

/** The cells of one table. */
export class HashTable {
  private cells = new IntColumn();
  private pages = 1;
  /** The pages at the start of this round of splits, a power of two. */
  private round = 1;
  /**
   * The hashes and slots of the cells that `relist` has yet to free. In a large table each is a wait for
   * memory, and a run of evictions can overlap those. Whatever could meet such a cell sweeps first.
   */
  private readonly stale = new Int32Array(2 * MAX_STALE_CELLS);
  private staleWords = 0;

  static resume(saved: SavedFields): HashTable {
    const table = new HashTable();
    const pages = saved.integer('pages', 2 ** 20);
    expectState(pages > 0);
    const round = 1 << (31 - Math.clz32(pages));
    table.cells = saved.ints('cells');
    table.pages = pages;
    table.round = round;
    return table;
  }

  image(): Image {
    this.sweep();
    return { pages: this.pages, cells: this.cells };
  }

  /** The slot of `key`, or `ABSENT`. */
  find<K>(hash: number, key: K, judge: KeyJudge<K>): number {
    const first = pageOf(hash, this.pages, this.round) * PAGE_WORDS;
    const words = this.cells.readable(first);
    const start = first & INT_MASK;
    for (let at = home(hash), left = CELLS; left > 0; at = (at + 2) & WRAP, left--) {
      const slot = words[start + at + 1] - 1;
      if (slot === ABSENT) return slot;
      if (words[start + at] !== hash) continue;
      if (this.staleWords > 0) return this.findAfterSweep(hash, key, judge);
      if (judge.holds(slot, key)) return slot;
    }
    return ABSENT;
  }

  /** Lists `slot` under `hash`, in a table that then holds `entries`. */
  add(hash: number, slot: number, entries: number): void {
    if (entries > this.round * SPLIT_AT) this.split();
    this.sweep();
    const first = pageOf(hash, this.pages, this.round) * PAGE_WORDS;
    const words = this.cells.writable(first);
    const at = seek(words, first & INT_MASK, hash, slot);
    if (at < 0) throw pageIsFull();
    words[at] = hash;
    words[at + 1] = slot + 1;
  }

  /** Takes `slot` out, if it is there. */
  remove(hash: number, slot: number): void {
    const first = pageOf(hash, this.pages, this.round) * PAGE_WORDS;
    const words = this.cells.writable(first);
    const at = seek(words, first & INT_MASK, hash, slot);
    if (at >= 0 && words[at + 1] !== 0) vacate(words, at);
  }

  /** Lists `slot` under `hash` in place of `former`, or throws and changes nothing. */
  relist(slot: number, former: number, hash: number): void {
    if (this.staleWords === this.stale.length) this.sweep();
    this.cells.writable(pageOf(former, this.pages, this.round) * PAGE_WORDS);
    if (hash === former) return;
    const first = pageOf(hash, this.pages, this.round) * PAGE_WORDS;
    const words = this.cells.writable(first);
    const at = seek(words, first & INT_MASK, hash, ABSENT);
    if (at < 0) throw pageIsFull();
    words[at] = hash;
    words[at + 1] = slot + 1;
    this.stale[this.staleWords++] = former;
    this.stale[this.staleWords++] = slot;
  }

  /** Merges two pages, if `entries` need no more. Returns whether it did. */
  shrink(entries: number): boolean {
    const last = this.pages - 1;
    const round = last < this.round ? this.round / 2 : this.round;
    if (last === 0 || entries >= 2 * round * MERGE_BELOW) {
      this.cells.truncate(this.pages * PAGE_WORDS);
      return false;
    }
    this.deal(last, last - round, last - round, 0);
    this.pages = last;
    this.round = round;
    return true;
  }

  private findAfterSweep<K>(hash: number, key: K, judge: KeyJudge<K>): number {
    this.sweep();
    return this.find(hash, key, judge);
  }

  /** It needs no memory: the pages were made writable by `relist`, and `image` comes before a freeze. */
  private sweep(): void {
    const stale = this.stale;
    for (let at = 0; at < this.staleWords; at += 2) {
      const first = pageOf(stale[at], this.pages, this.round) * PAGE_WORDS;
      this.cells.prefetch(first + home(stale[at]));
    }
    for (; this.staleWords > 0; this.staleWords -= 2)
      this.remove(stale[this.staleWords - 2], stale[this.staleWords - 1]);
  }

  private split(): void {
    const round = this.round;
    this.deal(this.pages - round, this.pages - round, this.pages, round);
    if (++this.pages === 2 * round) this.round = 2 * round;
  }

  /** Empties the page `from` into `low`, or into `high` where a hash has `bit`. */
  private deal(from: number, low: number, high: number, bit: number): void {
    const cells = this.cells;
    this.sweep();
    // All three first, since nothing may fail once cells are on the move, and a chunk may be replaced.
    for (const page of [from, low, high]) cells.writable(page * PAGE_WORDS);
    const [source, lows, highs] = [from, low, high].map((page) =>
      cells.writable(page * PAGE_WORDS),
    );
    const start = (from * PAGE_WORDS) & INT_MASK;
    for (let at = 0; at < PAGE_WORDS; at++) {
      leaving[at] = source[start + at];
      source[start + at] = 0;
    }
    for (let cell = 0; cell < PAGE_WORDS; cell += 2) {
      if (leaving[cell + 1] === 0) continue;
      const isHigh = (leaving[cell] & bit) !== 0;
      const words = isHigh ? highs : lows;
      const first = ((isHigh ? high : low) * PAGE_WORDS) & INT_MASK;
      let at = (leaving[cell] >>> 23) << 1;
      for (let left = CELLS; --left > 0 && words[first + at + 1] !== 0;) at = (at + 2) & WRAP;
      words[first + at] = leaving[cell];
      words[first + at + 1] = leaving[cell + 1];
    }
  }
}

function pageOf(hash: number, pages: number, round: number): number {
  const page = hash & (2 * round - 1);
  return page < pages ? page : page - round;
}

/** Where in its page the probing for `hash` starts. */
function home(hash: number): number {
  return (hash >>> 23) << 1;
}

/** The index of the cell that lists `slot` under `hash`, or else of the first free one, or else -1. */
function seek(words: Int32Array, start: number, hash: number, slot: number): number {
  for (let at = home(hash), left = CELLS; left > 0; at = (at + 2) & WRAP, left--) {
    const listed = words[start + at + 1];
    if (listed === 0 || (listed === slot + 1 && words[start + at] === hash)) return start + at;
  }
  return -1;
}

/** Frees the cell at `index`. Later ones move back into the hole, so no probe gets longer. */
function vacate(words: Int32Array, index: number): void {
  const start = index & ~WRAP;
  let hole = index & WRAP;
  let at = (hole + 2) & WRAP;
  for (let left = CELLS; --left > 0 && words[start + at + 1] !== 0; at = (at + 2) & WRAP) {
    const probes = (at - ((words[start + at] >>> 23) << 1)) & WRAP;
    if (probes < ((at - hole) & WRAP)) continue;
    words[start + hole] = words[start + at];
    words[start + hole + 1] = words[start + at + 1];
    hole = at;
  }
  words[start + hole] = words[start + hole + 1] = 0;
}

function pageIsFull(): CacheError {
  return new CacheError('ERR_CACHE_FULL', 'Too many keys have the same hash.');
}
