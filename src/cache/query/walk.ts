import type { Key } from '../../contract/key.ts';
import type { Store } from '../engine/store.ts';
import { ABSENT } from '../entries/hash-table.ts';

/**
 * Yields what `read` makes of each of `given` that is still live when it is reached. The default is
 * the keys that are present now, so that a loop ends whatever its body does to the cache.
 */
export function walk<K extends Key, V, T>(
  store: Store<K, V>,
  read: (key: K, slot: number) => T | undefined,
  given?: readonly K[],
): IterableIterator<T> {
  const { engine } = store;
  const itemOf = (key: K): T | undefined =>
    engine.retrying(() => {
      const slot = store.find(key);
      return slot === ABSENT ? undefined : read(key, slot);
    });
  store.assertOpen();
  const slots = given ? [] : engine.retrying(() => store.entries.listings.slotsByInsertion());
  return (function* () {
    for (const key of given ?? []) {
      const item = itemOf(key);
      if (item !== undefined) yield item;
    }
    for (const slot of slots) {
      const key = engine.retrying(() => store.entries.keyAt(slot));
      const item = key === undefined ? undefined : itemOf(key);
      if (item !== undefined) yield item;
      // Before the next key is read, the cache may have been closed, or changed by another opener.
      store.assertOpen();
    }
  })();
}
