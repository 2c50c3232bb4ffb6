import { checkFields } from '../contract/checks.ts';
import { CacheError } from '../contract/errors.ts';
import type { Key } from '../contract/key.ts';
import { checkDefaults, type Lifetimes } from './expiry/lifetimes.ts';
import { savePolicyState } from './eviction/policy-state.ts';
import { checkLimits } from './options/settings.ts';
import type { Store } from './store/store.ts';

/** Changes the limits and default lifetimes of an open cache, or throws and leaves them. */
export function configure<K extends Key, V>(
  store: Store<K, V>,
  lifetimes: Lifetimes<K, V>,
  options: unknown,
): void {
  const { eviction } = store;
  store.assertOpen();
  eviction.guard?.assertIdle();
  const given = checkFields('the options', options, ['maxEntries', 'maxBytes', 'ttl', 'idle']);
  const defaults = checkDefaults(given, lifetimes.defaults);
  const before = eviction.limits;
  const limits = checkLimits(given, before);
  if (limits.maxBytes !== Infinity && !store.table.isMeasured) measureAll(store);

  if (limits.maxEntries !== before.maxEntries || limits.maxBytes !== before.maxBytes) {
    eviction.resize(limits);
    store.revision++;
    try {
      if (!store.trim()) throw cannotShrink();
    } catch (error) {
      eviction.resize(before);
      throw error;
    }
    // The hits that follow can be replayed exactly only from a state under these limits.
    if (store.hitLog !== undefined) savePolicyState(store);
    store.settle();
  }
  lifetimes.defaults = defaults;
}

/** A memory-only cache measures nothing until it first has a limit in bytes. */
function measureAll<K extends Key, V>({ table, encoder, eviction }: Store<K, V>): void {
  const { policy } = eviction;
  // Coldest first, since a policy may take each new size for a write.
  const keys = policy.ranking ? [...policy.ranking()].reverse() : [...table.slots.keys()];
  table.measure();
  for (const [key, slot] of table.slots)
    table.resize(slot, encoder.measure(key, table.values[slot] as V));
  for (const key of keys) {
    const slot = table.slots.get(key);
    if (slot !== undefined) policy.onSet(key, slot, table.sizeAt(slot), false);
  }
}

function cannotShrink(): CacheError {
  const message = 'The cache holds more than the new limits allow, and its policy evicts nothing.';
  return new CacheError('ERR_CACHE_FULL', message);
}
