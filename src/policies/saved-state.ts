import { MAX_ENTRIES } from '../contract/limits.ts';
import { expectState, SavedFields } from '../slots/image.ts';
import type { SlotKeys } from './slot-keys.ts';
import { ListedKeys } from './slot-keys.ts';

/** A snapshot of a built-in policy, with the keys that it orders. */
export class SavedState<K> extends SavedFields {
  /** One more than the highest slot in use. */
  readonly slots: number;
  readonly keys: SlotKeys<K>;

  /** `keys` are the cache's own, for a snapshot that was taken without them. */
  constructor(state: unknown, keys?: SlotKeys<K>) {
    super(state);
    this.slots = this.integer('slots', MAX_ENTRIES);
    const listed = (state as { keys?: unknown }).keys;
    expectState(keys !== undefined || Array.isArray(listed));
    this.keys = keys ?? new ListedKeys(listed as (K | undefined)[]);
  }

  /** How many slots are in use. */
  get entries(): number {
    return this.keys.size;
  }

  isLive(slot: number): boolean {
    return slot >= 0 && this.keys.isLive(slot);
  }
}
