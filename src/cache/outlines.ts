import type { Key } from '../contract/key.ts';
import type { Outline, TierAccess } from '../contract/tier-access.ts';
import type { Store } from './engine/store.ts';
import type { Entries, EntryView } from './entries/entries.ts';
import { ABSENT } from './entries/hash-table.ts';

/** Each of `entries` as the tables know it. `inspect` would read and decode every value. */
export function* outlines<K extends Key, V>(entries: Entries<K, V>): Iterable<Outline> {
  for (const slot of entries.table.live()) yield outlineAt(entries, slot);
}

/** That of the live entry of `key`. */
export function outlineOf<K extends Key, V>(
  store: Store<K, V>,
  key: K,
): ReturnType<TierAccess<V>['outlineOf']> {
  return store.engine.retrying(() => {
    const slot = store.find(key);
    if (slot === ABSENT) return undefined;
    const form = store.entries.stored?.formAt(slot);
    return {
      ...outlineAt(store.entries, slot),
      storedAs: form?.isStream ? 'stream' : form?.isRaw ? 'bytes' : 'value',
    };
  });
}

function outlineAt<K extends Key, V>(entries: EntryView<K, V>, slot: number): Outline {
  return {
    bytes: entries.sizes.at(slot),
    deadline: entries.deadlineAt(slot),
    tags: entries.tagsAt(slot) ?? [],
    isPinned: entries.pins.has(slot),
    readKey: () => entries.keyAt(slot),
  };
}
