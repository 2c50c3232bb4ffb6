import type { Times } from '../../aof/format/record.ts';

/** What an entry has beside its key and value. */
export interface Details {
  readonly times: Times | undefined;
  readonly tags: readonly string[] | undefined;
  /** What a miss of it costs. */
  readonly cost: number;
  readonly isPinned: boolean;
}

/**
 * A structure that mirrors the entries, such as the deadlines or the order of the keys. `key`
 * is given to the last two if it is in memory.
 */
export interface EntryIndex<K> {
  onPut(slot: number, key: K, isNew: boolean, details: Details): void;
  onRemove(slot: number, key: K | undefined): void;
  /** The entry goes on in another slot. */
  onMove(from: number, to: number, key: K | undefined): void;
  onClear(): void;
}
