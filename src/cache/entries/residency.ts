import { IntColumn } from '../../slots/column.ts';
import { SlotSet } from '../../slots/slot-set.ts';
import { heapAllowance } from './heap.ts';
import type { Residents } from './residents.ts';

/** Set beside a value's size by a hit, and cleared as the hand passes. */
const USED = 1 << 30;

/**
 * Which values of a cache with a log are in memory. A value is kept from its second read: many are read
 * only once, and V8's garbage collector would copy each of those twice. When they outgrow their share, a hand
 * goes round the slots and lets go of those that have had no hit since it last came by, and of their
 * keys. While the heap is short of room, it lets go of more than comes in.
 */
export class Residency<V> {
  /** The encoded size of the values in memory. */
  bytes = 0;

  declare private readonly residents: Residents<unknown, V>;
  declare private readonly owner: { readonly keepsKeys: boolean };
  declare private readonly maxBytes: number;
  private sizes = new IntColumn();
  /** The slots whose values have been read since the hand last came by. */
  private readonly seen = new SlotSet();
  /** Negative until room has first run out, since hits do not matter before. */
  private hand = -1;

  constructor(owner: Residency<V>['owner'], residents: Residents<unknown, V>, maxBytes: number) {
    this.owner = owner;
    this.residents = residents;
    this.maxBytes = maxBytes;
  }

  hasRoomFor(bytes: number): boolean {
    return this.bytes + bytes <= this.maxBytes;
  }

  /** Like `keep`, for a value that has been read from the log. Its first read is only noted. */
  offer(slot: number, value: V, bytes: number): void {
    if (this.seen.has(slot)) return this.keep(slot, value, bytes);
    if (!this.couldHold(bytes)) return;
    this.forgetKey(slot);
    try {
      this.seen.set(slot, true);
    } catch {
      // Without the memory to note it, the next read counts as the first.
    }
  }

  /** Holds `value`, whose encoding takes `bytes`, in a slot that holds none. */
  keep(slot: number, value: V, bytes: number): void {
    if (!this.couldHold(bytes)) return;
    try {
      const allowance = heapAllowance(bytes);
      if (this.bytes + bytes > allowance) {
        const target = Math.max(0, allowance - bytes, this.bytes - 2 * bytes);
        while (this.bytes > target) this.advance();
        if (this.bytes + bytes > allowance) return;
      }
      while (!this.hasRoomFor(bytes)) this.advance();
      this.sizes.writable(slot);
      this.residents.setValue(slot, value);
    } catch {
      // Without the memory to hold it, the value is as well off on disk.
      return;
    }
    this.sizes.set(slot, bytes | USED);
    this.bytes += bytes;
  }

  /** Notes a hit. */
  touch(slot: number): void {
    if (this.hand >= 0 && this.sizes.get(slot) !== 0)
      this.sizes.set(slot, this.sizes.get(slot) | USED);
  }

  /** Lets go of the value in `slot`, if it is in memory. */
  forget(slot: number): void {
    const size = this.sizes.get(slot);
    if (size === 0) return;
    this.residents.setValue(slot, undefined);
    this.sizes.set(slot, 0);
    this.bytes -= size & ~USED;
  }

  /** Like `forget`, for an entry that leaves its slot. The next one there has yet to be read. */
  vacate(slot: number): void {
    this.forget(slot);
    this.seen.set(slot, false);
  }

  /** Starts afresh, after the table has dropped all values. */
  clear(): void {
    this.bytes = 0;
    this.sizes = new IntColumn();
    this.seen.clear();
    this.hand = -1;
  }

  trim(slots: number): void {
    this.seen.trim(slots);
    this.sizes.truncate(slots);
  }

  private couldHold(bytes: number): boolean {
    return bytes <= this.maxBytes && this.maxBytes > 0;
  }

  private advance(): void {
    const slot = (this.hand = this.hand + 1 < this.sizes.length ? this.hand + 1 : 0);
    const size = this.sizes.get(slot);
    this.seen.set(slot, false);
    // An empty encoding keeps its bit, which is all that says that it is there.
    if (size > USED) return this.sizes.set(slot, size & ~USED);
    if (size !== 0) this.forgetKey(slot);
    this.forget(slot);
  }

  private forgetKey(slot: number): void {
    if (!this.owner.keepsKeys) this.residents.setKey(slot, undefined);
  }
}
