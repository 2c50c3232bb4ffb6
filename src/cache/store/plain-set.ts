// The one change that is not an operation: a `set` without options, in a cache without files that
// nothing observes, which overwrites an entry or takes the place of a victim.
//
// As an operation, an evicting `set` takes three times as long as this does, which is more than
// tuning could win back. It needs no undoing either: the entries change in one call, which does
// all or nothing, and a built-in policy that is told in vain still has an entry in the same slot.

import type { Key } from '../../contract/key.ts';
import { ABSENT } from '../entries/entry-table.ts';
import { isOrdinaryKey } from '../writing/encoder.ts';
import type { Parts } from './parts.ts';

/** Stores an entry between two operations, or returns false and leaves that to one. */
export function setPlainly<K extends Key, V>(parts: Parts<K, V>, key: K, value: V): boolean {
  const { entries, eviction } = parts;
  const { table } = entries;
  const policy = eviction.own;
  if (!entries.isPlain || policy === undefined || policy.isTorn) return false;
  if (parts.events.watchesEntries || value === undefined || !isOrdinaryKey(key)) return false;
  eviction.catchUp();
  const present = table.findAgain(key);
  const hash = table.lastHash;
  if (present !== ABSENT) {
    policy.onSet(key, present, 1, false);
    entries.overwrite(present, value);
    return true;
  }
  // Only then is the victim's slot the lowest that is free, which is the one that an operation takes.
  if (table.size !== eviction.limits.maxEntries || table.size !== table.slots.limit) return false;
  const victim = policy.replaceVictim(key);
  if (victim === ABSENT) return false;
  entries.replace(victim, hash, key, value);
  parts.counters.evictions++;
  return true;
}
