import { badOption } from '../../contract/checks.ts';
import { CacheError } from '../../contract/errors.ts';
import { compareKeys, type Key } from '../../contract/key.ts';
import type { Selection } from '../../contract/query.ts';
import type { Store } from '../engine/store.ts';
import { ABSENT } from '../entries/hash-table.ts';

/** Answers queries with keys. It reads no values. */
export class Finder<K extends Key, V> {
  declare private readonly store: Store<K, V>;

  constructor(store: Store<K, V>) {
    this.store = store;
  }

  /** The live keys that `selection` picks, in its order. They are the table's own. */
  find(selection: Selection<K>): K[] {
    const pick = (): K[] => this.pick(selection, this.inOrder(selection));
    return this.store.steadily(() => this.store.engine.retrying(pick));
  }

  /** Like `find`, in any order. */
  findUnordered(selection: Selection<K>): K[] {
    if (isPartial(selection) || selection.order === 'hottest') return this.find(selection);
    const { entries, engine } = this.store;
    return engine.retrying(() => this.pick(selection, entries.listings.all(selection.tag)));
  }

  private pick({ accepts, limit, tag }: Selection<K>, candidates: Iterable<K>): K[] {
    const store = this.store;
    const found: K[] = [];
    store.assertOpen();
    for (const key of candidates) {
      if (found.length === limit) break;
      const slot = store.find(key);
      if (slot === ABSENT || (tag !== undefined && !store.reader.tagsAt(slot)?.includes(tag)))
        continue;
      if (accepts(key)) found.push(key);
    }
    return found;
  }

  private inOrder(selection: Selection<K>): Iterable<K> {
    const { order, tag, after } = selection;
    if (order === 'hottest') return this.hottest(after, selection.limit);
    const { entries, logged } = this.store.engine.state;
    const before = entries.listings.sortedKeys;
    const keys = entries.listings.inOrder(tag, selection, order, isPartial(selection));
    // That is as much a reason for a checkpoint as records that the next open would replay.
    logged.tailRecords += entries.listings.sortedKeys - before;
    return keys;
  }

  /** The ranking is asked for about as many keys as are wanted, and for more if those will not do. */
  private *hottest(after: K | undefined, limit: number): Iterable<K> {
    const seen = new Set<K>();
    let isSkipping = after !== undefined;
    for (let count = limit + 1, isAll = false; !isAll; count *= 4) {
      const keys = this.ranking(count);
      isAll = keys.length < count;
      for (const key of keys) {
        if (seen.has(key)) continue;
        if (!isAll) seen.add(key);
        if (!isSkipping) yield key;
        else if (after !== undefined && compareKeys(key, after) === 0) isSkipping = false;
      }
    }
    if (isSkipping) throw badOption('after', "a key in the cache when order is 'hottest'", after);
  }

  private ranking(count: number): K[] {
    const keys = this.store.ranking(count);
    if (keys !== undefined) return keys;
    throw new CacheError('ERR_CACHE_OPTION', "order: 'hottest' needs a policy with ranking().");
  }
}

/** Whether a query can end before it has seen every key, if it has them in order. */
function isPartial<K>({ gte, lt, limit }: Selection<K>): boolean {
  return gte !== undefined || lt !== undefined || limit !== Infinity;
}
