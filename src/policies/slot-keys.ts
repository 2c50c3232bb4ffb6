import type { Limits } from './policy.ts';

/** What the entries that a policy knows of may really take. */
export interface Room extends Limits {
  /** Whether they nearly fill the log's share of the disk, so that compaction often copies those that stay. */
  readonly isCrowded?: boolean;
}

/** Which slots are in use, and by which keys. In a cache with a log, `keyAt` may read the disk. */
export interface SlotKeys<K> {
  readonly size: number;
  /** No slot from here on is in use. */
  readonly slotLimit: number;
  isLive(slot: number): boolean;
  /** `undefined` for a free slot, and for a key that is lost to damage. */
  keyAt(slot: number): K | undefined;
  /** What pins and the disk leave for these entries, whose sizes add up to `bytes`. Absent if they take nothing. */
  room?(bytes: number): Room | undefined;
}

/** The keys of a policy that is used by itself, and so has to keep them. */
export class ListedKeys<K> implements SlotKeys<K> {
  size = 0;
  readonly list: (K | undefined)[] = [];

  constructor(keys: readonly (K | undefined)[] = []) {
    keys.forEach((key, slot) => this.set(slot, key));
  }

  get slotLimit(): number {
    return this.list.length;
  }

  isLive(slot: number): boolean {
    return this.list[slot] !== undefined;
  }

  keyAt(slot: number): K | undefined {
    return this.list[slot];
  }

  set(slot: number, key: K | undefined): void {
    const { list } = this;
    this.size += Number(key !== undefined) - Number(list[slot] !== undefined);
    while (list.length < slot) list.push(undefined);
    list[slot] = key;
  }
}
