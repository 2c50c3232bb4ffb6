import type { Key } from '../../contract/key.ts';
import { ABSENT } from '../entries/entry-table.ts';
import type { Store } from '../store/store.ts';

/**
 * Yields what `read` makes of each of `keys` that is still live when its turn comes. The default is
 * the keys that are present now, so that a loop ends whatever its body does to the cache.
 */
export function walk<K extends Key, V, T>(
  store: Store<K, V>,
  read: (key: K, slot: number) => T | undefined,
  given?: readonly K[],
): IterableIterator<T> {
  store.assertOpen();
  const keys = given ?? store.entries.listings.byInsertion();
  return (function* () {
    for (const key of keys) {
      const slot = store.find(key);
      const item = slot === ABSENT ? undefined : read(key, slot);
      if (item !== undefined) yield item;
      // Before the next key is read, the cache may have been closed, or changed by another opener.
      if (given === undefined) store.assertOpen();
    }
  })();
}
