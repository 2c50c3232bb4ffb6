import { badOption } from '../../contract/checks.ts';
import { CacheError } from '../../contract/errors.ts';
import { compareKeys, type Key } from '../../contract/key.ts';
import { sortKeys, type Selection } from '../../contract/query.ts';
import { ABSENT } from '../entries/entry-table.ts';
import type { Store } from '../store/store.ts';

/** Answers queries with keys. It reads no values. */
export class Finder<K extends Key, V> {
  readonly #store: Store<K, V>;

  constructor(store: Store<K, V>) {
    this.#store = store;
  }

  /** The live keys that `selection` picks, in its order. They are the table's own. */
  find(selection: Selection<K>): K[] {
    return this.#pick(selection, this.#inOrder(selection));
  }

  /** Like `find`, in any order. That spares building the index for one large delete. */
  findUnordered(selection: Selection<K>): K[] {
    const { limit, order, tag } = selection;
    if (limit !== Infinity || order === 'hottest') return this.find(selection);
    const { entries } = this.#store;
    if (tag !== undefined) return this.#pick(selection, entries.tagged(tag));
    return entries.isOrdered ? this.find(selection) : this.#pick(selection, [...entries.keys()]);
  }

  #pick({ accepts, limit, tag }: Selection<K>, candidates: Iterable<K>): K[] {
    const store = this.#store;
    const found: K[] = [];
    store.assertOpen();
    for (const key of candidates) {
      if (found.length === limit) break;
      const slot = store.find(key);
      if (slot === ABSENT || (tag !== undefined && !store.entries.tagsAt(slot)?.includes(tag)))
        continue;
      if (accepts(key)) found.push(key);
    }
    return found;
  }

  #inOrder(selection: Selection<K>): Iterable<K> {
    const { order, tag, after } = selection;
    if (order === 'hottest') return this.#hottest(after);
    const { entries } = this.#store;
    if (tag !== undefined) return sortKeys(entries.tagged(tag), order);
    return entries.inOrder().scan(selection, order === 'desc');
  }

  #hottest(after: K | undefined): K[] {
    this.#store.assertOpen();
    const keys = this.#store.ranking();
    if (keys === undefined) {
      throw new CacheError('ERR_CACHE_OPTION', "order: 'hottest' needs a policy with ranking().");
    }
    if (after === undefined) return keys;
    const place = keys.findIndex((key) => compareKeys(key, after) === 0);
    if (place < 0) throw badOption('after', "a key in the cache when order is 'hottest'", after);
    return keys.slice(place + 1);
  }
}
