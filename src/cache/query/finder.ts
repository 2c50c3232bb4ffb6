import { badOption } from '../../contract/checks.ts';
import { CacheError } from '../../contract/errors.ts';
import { compareKeys, type Key } from '../../contract/key.ts';
import { sortKeys, type Selection } from '../../contract/query.ts';
import { ABSENT } from '../entries/entry-table.ts';
import type { Store } from '../store/store.ts';
import { KeyOrder } from './key-order.ts';

/** Answers queries with keys. It reads no values. */
export class Finder<K extends Key, V> {
  readonly #store: Store<K, V>;
  #order: KeyOrder<K> | undefined;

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
    if (tag !== undefined) return this.#pick(selection, this.#tagged(tag));
    if (this.#order !== undefined) return this.find(selection);
    return this.#pick(selection, [...this.#store.table.slots.keys()]);
  }

  #pick({ accepts, limit, tag }: Selection<K>, candidates: Iterable<K>): K[] {
    const store = this.#store;
    const found: K[] = [];
    store.assertOpen();
    for (const key of candidates) {
      if (found.length === limit) break;
      const slot = store.find(key);
      if (slot === ABSENT || (tag !== undefined && !store.tags?.tagsOf(slot)?.includes(tag)))
        continue;
      if (accepts(key)) found.push(key);
    }
    return found;
  }

  #inOrder(selection: Selection<K>): Iterable<K> {
    const { order, tag, after } = selection;
    if (order === 'hottest') return this.#hottest(after);
    if (tag !== undefined) return sortKeys(this.#tagged(tag), order);
    if (this.#order === undefined) {
      this.#order = new KeyOrder(this.#store.table.slots.keys());
      this.#store.indexes.push(this.#order);
    }
    return this.#order.scan(selection, order === 'desc');
  }

  #tagged(tag: string): K[] {
    const { tags, table } = this.#store;
    return Array.from(tags?.slotsOf(tag) ?? [], (slot) => table.keyAt(slot));
  }

  #hottest(after: K | undefined): K[] {
    const { policy } = this.#store.eviction;
    if (policy.ranking === undefined) {
      throw new CacheError('ERR_CACHE_OPTION', "order: 'hottest' needs a policy with ranking().");
    }
    const keys = [...policy.ranking()];
    if (after === undefined) return keys;
    const place = keys.findIndex((key) => compareKeys(key, after) === 0);
    if (place < 0) throw badOption('after', "a key in the cache when order is 'hottest'", after);
    return keys.slice(place + 1);
  }
}
