// The two commonest calls, for a cache that uses no feature which would have a say in them. Each
// does what the general way does, and takes a fifth to a third less time. The model test runs both.

import type { Key } from '../contract/key.ts';
import { MAX_ENTRIES } from '../contract/limits.ts';
import type { EvictionPolicy } from '../policies/policy.ts';
import { isOrdinaryKey } from './writing/encoder.ts';
import type { Counters } from './stats.ts';
import type { Store } from './store/store.ts';

/** Shortcuts through one store. It holds what it needs itself, to spare each call the way there. */
export class FastLane<K extends Key, V> {
  readonly #store: Store<K, V>;
  readonly #slots: Map<K, number>;
  readonly #keys: (K | undefined)[];
  readonly #values: (V | undefined)[];
  readonly #policy: EvictionPolicy<K>;
  readonly #counters: Counters;

  constructor(store: Store<K, V>) {
    this.#store = store;
    this.#slots = store.table.slots;
    this.#keys = store.table.keys;
    this.#values = store.table.values;
    this.#policy = store.eviction.policy;
    this.#counters = store.counters;
  }

  /** Like the store's `get`. */
  get(key: K): V | undefined {
    if (this.#store.watchesReads) return this.#store.get(key);
    const slot = this.#slots.get(key);
    if (slot === undefined && typeof key === 'string') {
      this.#counters.misses++;
      return undefined;
    }
    const value = slot === undefined ? undefined : this.#values[slot];
    if (slot === undefined || value === undefined) return this.#store.get(key);
    this.#policy.onGet(key, slot);
    this.#counters.hits++;
    return value;
  }

  /** Stores an entry that has no times or tags. Returns false if it must go the general way. */
  set(key: K, value: V): boolean {
    const store = this.#store;
    if (store.watchesWrites || value === undefined || !isOrdinaryKey(key)) return false;
    const slots = this.#slots;
    const present = slots.get(key);
    const slot = present ?? this.#freeSlot();
    if (slot < 0) return false;
    this.#policy.onSet(key, slot, 1, present === undefined);
    if (present === undefined) store.table.insert(slot, key);
    this.#values[slot] = value;
    return true;
  }

  /** A slot for a new key, taken from a victim if the cache is full, or -1. */
  #freeSlot(): number {
    const { eviction, table } = this.#store;
    const { size } = this.#slots;
    if (size < eviction.limits.maxEntries) return size < MAX_ENTRIES ? table.claim() : -1;
    const slot = eviction.victim();
    if (slot < 0) return -1;
    const victim = this.#keys[slot] as K;
    table.remove(slot);
    this.#policy.onDelete(victim, slot);
    this.#counters.evictions++;
    return slot;
  }
}
