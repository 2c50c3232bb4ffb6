import type { Limits } from '../contract/limits.ts';

export type { Limits };

/**
 * Chooses which entry leaves a full cache. An instance serves one cache.
 *
 * `slot` is a small integer that stays with an entry while it lives, also across restarts, so a
 * fast policy can keep its state in typed arrays. A simple one ignores it.
 */
export interface EvictionPolicy<K> {
  /** A hit. */
  onGet(key: K, slot: number): void;
  /**
   * An insert, for which room has been made, or an overwrite. `size` is 1 if nothing is measured.
   * `cost` is what a miss of the entry costs, and 1 unless the write gave another.
   */
  onSet(key: K, slot: number, size: number, isNew: boolean, cost?: number): void;
  /** Every removal, a victim's too. */
  onDelete(key: K, slot: number): void;
  /** Names the next victim. `undefined` refuses the write that needs the room. */
  evict(): K | undefined;

  /** Called before anything else, and whenever the limits change. */
  onResize?(limits: Limits): void;
  /** The keys, hottest first. */
  ranking?(): Iterable<K>;
  /** State is saved only for a policy with a name, and restored only under the same one. */
  readonly name?: string;
  /** The state to save, made of values that the default codec accepts. */
  snapshot?(): unknown;
  /** Takes over saved state, on a policy without entries. Rejects it by throwing, unchanged. */
  restore?(state: unknown): void;
}
