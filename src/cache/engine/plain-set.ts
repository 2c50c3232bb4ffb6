// The one change that is not a transaction: a `set` without options, in a cache without files that
// nothing observes, which overwrites an entry or takes the place of a victim. As a transaction, an
// evicting `set` takes over twice as long, which is more than tuning could win back.

import type { Key } from '../../contract/key.ts';
import { ABSENT } from '../entries/hash-table.ts';
import { PlainEntry } from '../eviction/policy-entries.ts';
import { isOrdinaryKey } from '../writing/encoder.ts';
import { CHANGING, type State, VALID } from './state.ts';

/** Stores an entry between two transactions, or returns false and leaves that to one. */
export function setPlainly<K extends Key, V>(state: State<K, V>, key: K, value: V): boolean {
  const { entries, eviction } = state;
  const { table } = entries;
  const { columns: policy, user } = eviction;
  if (!entries.isPlain || policy === undefined || eviction.custom !== undefined) return false;
  if (user !== undefined && (user.hasQuota || user.mayHaveStrays)) return false;
  if (state.events.watchesEntries || value === undefined || !isOrdinaryKey(key)) return false;
  const present = table.findAgain(key);
  const hash = table.lastHash;
  if (present === ABSENT && table.size !== eviction.limits.maxEntries) return false;

  // The entries change in one call, which does all or nothing. After a throw, the policy is rebuilt from them.
  state.status = CHANGING;
  eviction.tellReads();
  if (user !== undefined) user.incoming = new PlainEntry(key, value);
  const slot = present === ABSENT ? policy.replaceVictim(key) : present;
  if (present !== ABSENT) {
    policy.onSet(key, slot, 1, false);
    entries.overwrite(slot, value);
  } else if (slot !== ABSENT) {
    entries.replace(slot, hash, key, value);
    state.counters.evictions++;
  }
  user?.settle();
  state.status = VALID;
  return slot !== ABSENT;
}
