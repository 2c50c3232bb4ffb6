// A cache that has shrunk is left with its entries scattered over many slots, and so over many pages.
// This moves them down to the lowest, one at a time, and gives back the memory above.

import { Kind } from '../../aof/format/record.ts';
import type { Thresholds } from '../../aof/thresholds.ts';
import type { Key } from '../../contract/key.ts';
import { Intent, type Batch } from '../engine/batch.ts';
import type { Engine } from '../engine/engine.ts';

/** Keeps the slots of one cache dense. */
export class Packer<K extends Key, V> {
  declare private readonly engine: Engine<K, V>;
  declare private readonly thresholds: Thresholds;
  private isPacking = false;
  /** After a failure, or packing that has not helped, nothing is tried until the cache has shrunk below this. */
  private retryBelow = Infinity;

  constructor(engine: Engine<K, V>, thresholds: Thresholds) {
    this.engine = engine;
    this.thresholds = thresholds;
  }

  get isDue(): boolean {
    const { entries, log } = this.engine.state;
    const { size, slotLimit } = entries;
    const isSparse =
      slotLimit >= this.thresholds.packedSlots && size < slotLimit * this.thresholds.sparseShare;
    return (
      (this.isPacking || isSparse) && size < this.retryBelow && log?.health.takesWrites !== false
    );
  }

  /** Does one step, if packing is due, and returns whether it was. No column gives back memory during a checkpoint. */
  step(): boolean {
    const { engine } = this;
    const { entries, eviction } = engine.state;
    const { table } = entries;
    if (!this.isDue || table.isFrozen) return false;
    this.isPacking = true;
    try {
      const highest = table.slots.highestTaken();
      // A policy that the user gave has been promised that slots stay.
      if (highest >= table.size && !eviction.custom)
        engine.transact(Intent.upkeep, entries.footprintAt(highest), (batch) => this.move(batch));
      else if (!engine.consult(() => table.shrink())) this.finish();
    } catch (error) {
      this.retryBelow = entries.size / 2;
      throw error;
    }
    return true;
  }

  private move(batch: Batch<K, V>): void {
    const { entries } = this.engine.state;
    const { slots, size } = entries.table;
    const from = slots.highestTaken();
    if (from < size) return;
    // A record says which slot it belongs to, so the log needs a copy.
    const copy = entries.copyOf(entries.stored?.recordAt(from), from, slots.lowestFree());
    batch.add(copy);
    slots.take(copy.slot);
  }

  private finish(): void {
    const { entries } = this.engine.state;
    // A policy may forget some history, which a replay has to do at the same point.
    const isTrimmed = this.engine.transact(Intent.upkeep, 0, (batch) => {
      // Making room for this very transaction may have begun a checkpoint. Then a later step trims.
      if (!entries.table.isFrozen) batch.add({ kind: Kind.Trim });
      return batch.changes.length > 0;
    });
    if (!isTrimmed) return;
    this.retryBelow =
      entries.size < entries.slotLimit * this.thresholds.sparseShare ? entries.size / 2 : Infinity;
    this.isPacking = false;
  }
}
