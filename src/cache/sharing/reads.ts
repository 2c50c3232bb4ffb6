// An opener's reads count for eviction and idleness in all the others. A read takes no turn, so they
// are gathered, and go into the log with the next write or within a quarter of a second.

import type { Appender } from '../../aof/writing/appender.ts';
import type { Key } from '../../contract/key.ts';
import type { Parts } from '../store/parts.ts';

/** The most hits between two tellings. Under a heavier load these are a sample. */
const MAX_HITS = 2048;

/** The reads that the log has yet to hear of. */
export class Reads<K extends Key, V> {
  /** Whether any entry has a newer time of use than the log knows. */
  hasUses = false;

  readonly #parts: Parts<K, V>;
  readonly #slots = new Int32Array(MAX_HITS);
  /** These tell an entry from whichever has its slot by the time of telling. */
  readonly #orders = new Float64Array(MAX_HITS);
  #count = 0;

  constructor(parts: Parts<K, V>) {
    this.#parts = parts;
  }

  get hasHits(): boolean {
    return this.#count > 0;
  }

  noteHits(slots: ArrayLike<number>, count: number): void {
    const { entries, eviction } = this.#parts;
    const room = MAX_HITS - this.#count;
    if (count > room && eviction.journal?.isInexact === false) eviction.journal.giveUp();
    for (let i = 0; i < Math.min(count, room); i++) {
      this.#slots[this.#count] = slots[i];
      this.#orders[this.#count++] = orderOf(entries.table, slots[i]);
    }
  }

  /** Leaves the hits in the buffer, where they share a write with whatever the turn is for. */
  tellHits(log: Appender): void {
    const { table } = this.#parts.entries;
    const count = this.#count;
    this.#count = 0;
    log.begin();
    try {
      for (let i = 0; i < count; i++) {
        if (orderOf(table, this.#slots[i]) === this.#orders[i]) log.hit(this.#slots[i], NaN);
      }
    } catch (error) {
      log.undo();
      throw error;
    }
  }

  tellUses(log: Appender): void {
    this.hasUses = false;
    this.#parts.entries.deadlines?.saveUses((slot, times) => log.prolong(slot, times));
  }
}

/** A miss has no slot, and stays true whatever is written. */
function orderOf(table: { orderAt(slot: number): number }, read: number): number {
  return read < 0 ? 0 : table.orderAt(read);
}
