import type { Key } from '../../contract/key.ts';
import type { EntryTable } from './entry-table.ts';
import { ABSENT } from './hash-table.ts';

/**
 * The entries that a table has at one moment, to be visited in order of insertion. It reads no key,
 * and sorts only as far as it is asked, so a loop that ends early costs one pass over three columns.
 */
export class Roster<K extends Key> {
  declare private readonly table: EntryTable<K, unknown>;
  /** These two are by slot. */
  declare private readonly orders: Float64Array;
  declare private readonly hashes: Int32Array;
  /** The slots from `#from` up to `#to` are left: in order, or else as a heap. */
  declare private readonly slots: Int32Array;
  declare private readonly isSorted: boolean;
  declare private readonly lastOrder: number;
  private from = 0;
  private to = 0;

  constructor(table: EntryTable<K, unknown>) {
    const { limit } = table.slots;
    const [orders, hashes, slots] = [
      new Float64Array(limit),
      new Int32Array(limit),
      new Int32Array(limit),
    ];
    let [count, last, isSorted] = [0, 0, true];
    for (let slot = 0; slot < limit; slot++) {
      const order = (orders[slot] = table.orderAt(slot));
      if (order === 0) continue;
      hashes[slot] = table.hashAt(slot);
      slots[count++] = slot;
      if (order < last) isSorted = false;
      else last = order;
    }
    this.table = table;
    this.orders = orders;
    this.hashes = hashes;
    this.slots = slots;
    this.isSorted = isSorted;
    this.lastOrder = last;
    this.to = count;
    for (let at = isSorted ? -1 : (count >> 1) - 1; at >= 0; at--) this.sink(at, slots[at]);
  }

  /** The present slot of the next entry whose key the table still has, or `ABSENT` at the end. */
  next(): number {
    while (this.from < this.to) {
      const slot = this.take();
      const order = this.orders[slot];
      const table = this.table;
      if (table.orderAt(slot) === order) return slot;
      // It has moved, or has gone and may have been set again.
      const isSame = (other: number): boolean =>
        table.orderAt(other) === order || table.orderAt(other) > this.lastOrder;
      const present = table.findByHash(this.hashes[slot], isSame);
      if (present !== ABSENT) return present;
    }
    return ABSENT;
  }

  private take(): number {
    if (this.isSorted) return this.slots[this.from++];
    const first = this.slots[0];
    this.sink(0, this.slots[--this.to]);
    return first;
  }

  private sink(at: number, slot: number): void {
    const [slots, orders, count] = [this.slots, this.orders, this.to];
    for (let child = 2 * at + 1; child < count; at = child, child = 2 * at + 1) {
      if (child + 1 < count && orders[slots[child + 1]] < orders[slots[child]]) child++;
      if (orders[slot] <= orders[slots[child]]) break;
      slots[at] = slots[child];
    }
    slots[at] = slot;
  }
}
