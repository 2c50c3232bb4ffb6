import type { Key } from '../contract/key.ts';
import type { Outline } from '../contract/tier-access.ts';
import type { Entries } from './entries/entries.ts';

/** Each of `entries` as the tables know it. `inspect` would read and decode every value. */
export function* outlines<K extends Key, V>(entries: Entries<K, V>): Iterable<Outline> {
  for (const slot of entries.table.live()) {
    yield {
      bytes: entries.sizes.at(slot),
      deadline: entries.deadlineAt(slot),
      tags: entries.tagsAt(slot) ?? [],
      readKey: () => entries.keyAt(slot),
    };
  }
}
