import { compareKeys, type Key } from '../../contract/key.ts';
import type { KeyRange } from '../../contract/query.ts';
import { loadBTree } from '../../runtime/lazy-packages.ts';
import type { EntryIndex } from '../entries/entry-index.ts';

/** Keys are taken from the tree this many at a time, so that no cursor is held while it changes. */
const CHUNK = 128;

/** The keys in order. Created by the first query that needs it, and kept up from then on. */
export class KeyOrder<K extends Key> implements EntryIndex<K> {
  private readonly tree = new (loadBTree())<Key, undefined>(undefined, compareKeys);

  constructor(allKeys: () => Iterable<K>) {
    for (const key of allKeys()) this.tree.set(key, undefined);
  }

  onPut(_slot: number, key: K, isNew: boolean): void {
    if (isNew) this.tree.set(key, undefined);
  }

  onRemove(_slot: number, key: K | undefined): void {
    if (key !== undefined) this.tree.delete(key);
  }

  onMove(): void {
    // It knows no slots.
  }

  onClear(): void {
    this.tree.clear();
  }

  /** The keys in `range`. The cache may change meanwhile; no more come than it held at the start. */
  *scan(range: KeyRange, descending: boolean): Iterable<K> {
    let last: Key | undefined;
    for (let left = this.tree.size; left > 0; left -= CHUNK) {
      const chunk = descending ? this.before(last ?? range.lt, range) : this.after(last, range);
      yield* chunk as K[];
      if (chunk.length < CHUNK) return;
      last = chunk[CHUNK - 1];
    }
  }

  private after(last: Key | undefined, { gte, lt }: KeyRange): Key[] {
    const chunk: Key[] = [];
    for (const key of this.tree.keys(last ?? gte)) {
      if (chunk.length === CHUNK || (lt !== undefined && compareKeys(key, lt) >= 0)) break;
      if (last === undefined || compareKeys(key, last) > 0) chunk.push(key);
    }
    return chunk;
  }

  private before(end: Key | undefined, { gte }: KeyRange): Key[] {
    const chunk: Key[] = [];
    for (const [key] of this.tree.entriesReversed(end)) {
      if (chunk.length === CHUNK || (gte !== undefined && compareKeys(key, gte) < 0)) break;
      if (end === undefined || compareKeys(key, end) < 0) chunk.push(key);
    }
    return chunk;
  }
}
