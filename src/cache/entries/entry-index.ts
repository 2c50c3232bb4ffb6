import type { Times } from '../../aof/format/record.ts';

/** What an entry has beside its key and value. */
export interface Details {
  readonly times: Times | undefined;
  readonly tags: readonly string[] | undefined;
}

/** A structure that mirrors the entries, such as the deadlines or the order of the keys. */
export interface EntryIndex<K> {
  onPut(slot: number, key: K, isNew: boolean, details: Details): void;
  onRemove(slot: number, key: K): void;
  onClear(): void;
}
