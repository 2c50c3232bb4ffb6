import type { Times } from '../../aof/format/record.ts';

/** What an entry has beside its key and value. */
export interface Details {
  readonly times: Times | undefined;
  readonly tags: readonly string[] | undefined;
  /** What a miss of it costs. */
  readonly cost: number;
  readonly isPinned: boolean;
}

/** A structure that mirrors the entries, such as the deadlines or the order of the keys. */
export interface EntryIndex<K> {
  onPut(slot: number, key: K, isNew: boolean, details: Details): void;
  onRemove(slot: number): void;
  /** The entry goes on in another slot. */
  onMove(from: number, to: number): void;
  onClear(): void;
}
