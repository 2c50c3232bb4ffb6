import type { Limits } from '../../contract/limits.ts';
import { FloatColumn } from '../../slots/column.ts';
import type { Places } from './places.ts';

/**
 * What each entry counts towards `maxBytes`. With a log and no `sizeOf`, that is what it takes there.
 * A cache without files measures nothing until it has a reason, and each entry counts as 1.
 */
export class Sizes {
  declare private readonly places: Places | undefined;
  private own: FloatColumn | undefined;
  private ownTotal = 0;

  constructor({ sizeOf, limits }: { sizeOf: unknown; limits: Limits }, places: Places | undefined) {
    this.places = places;
    if (sizeOf !== undefined || (!places && limits.maxBytes !== Infinity))
      this.own = new FloatColumn();
  }

  get isMeasured(): boolean {
    return this.own !== undefined || this.places !== undefined;
  }

  get total(): number {
    return this.own === undefined ? (this.places?.bytes ?? 0) : this.ownTotal;
  }

  at(slot: number): number {
    return this.own === undefined ? (this.places?.sizeAt(slot) ?? 1) : this.own.get(slot);
  }

  /** Starts to measure, given the size of every entry and their sum. */
  adopt(sizes: FloatColumn, total: number): void {
    this.own = sizes;
    this.ownTotal = total;
  }

  set(slot: number, size: number): void {
    if (this.own === undefined) return;
    const before = this.own.get(slot);
    this.own.set(slot, size);
    this.ownTotal += size - before;
  }

  clear(): void {
    this.own &&= new FloatColumn();
    this.ownTotal = 0;
  }

  trim(slots: number): void {
    this.own?.truncate(slots);
  }
}
