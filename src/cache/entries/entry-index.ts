import type { Times } from '../../aof/format/record.ts';

/** What an entry has beside its key and value. */
export interface Details {
  readonly times: Times | undefined;
  readonly tags: readonly string[] | undefined;
}

/**
 * A structure that mirrors the entries, such as the deadlines or the order of the keys. A call
 * may be repeated after a throw.
 */
export interface EntryIndex<K> {
  onPut(slot: number, key: K, isNew: boolean, details: Details): void;
  onRemove(slot: number, key: K): void;
  onClear(): void;
  /** Mends whatever a call that threw may have left half changed. `keys` are those in the table. */
  rebuild?(keys: Iterable<K>): void;
}
