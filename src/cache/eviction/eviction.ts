import { CacheError, show, tooLarge } from '../../contract/errors.ts';
import { isKey, type Key } from '../../contract/key.ts';
import { MAX_ENTRIES } from '../../contract/limits.ts';
import { BUILT_IN_POLICIES, type PolicyName } from '../../policies/built-in.ts';
import type { EvictionPolicy, Limits } from '../../policies/policy.ts';
import { SlotPolicy } from '../../policies/slot-policy.ts';
import type { Write } from '../writing/encoder.ts';
import { ABSENT, type EntryTable } from '../entries/entry-table.ts';
import { GuardedPolicy } from './guarded-policy.ts';

/** The limits of a cache and its side of the conversation with the policy. */
export class Eviction<K extends Key, V> {
  readonly policy: EvictionPolicy<K>;
  /** Present if the policy is a user's object, whose code may throw or call back. */
  readonly guard: GuardedPolicy<K> | undefined;
  /** The policy, if it is built in or derived from one that is. */
  readonly builtIn: SlotPolicy<K> | undefined;
  limits: Limits;

  readonly #table: EntryTable<K, V>;

  constructor(table: EntryTable<K, V>, choice: PolicyName | EvictionPolicy<K>, limits: Limits) {
    const policy = typeof choice === 'string' ? new BUILT_IN_POLICIES[choice]<K>() : choice;
    this.guard = typeof choice === 'string' ? undefined : new GuardedPolicy(policy);
    this.policy = this.guard ?? policy;
    this.builtIn = policy instanceof SlotPolicy ? (policy as SlotPolicy<K>) : undefined;
    this.limits = limits;
    this.#table = table;
  }

  /** Binds the policy to this cache. An `open` that is refused never gets this far. */
  start(): void {
    if (this.builtIn?.borrowKeys(this.#table.keys) === false) {
      const message = 'policy is an object that has been used already. Give each cache a new one.';
      throw new CacheError('ERR_CACHE_OPTION', message);
    }
    this.resize(this.limits);
  }

  resize(limits: Limits): void {
    this.policy.onResize?.(limits);
    this.limits = limits;
    this.#table.expectedEntries = limits.maxEntries;
  }

  /** Refuses, before anything is evicted, what would not fit even in an empty cache. */
  assertCanHold(what: string, entries: number, bytes: number): void {
    const { maxEntries, maxBytes } = this.limits;
    if (bytes > maxBytes) throw tooLarge(what, bytes, `maxBytes (${maxBytes})`);
    if (entries <= maxEntries) return;
    const message = `${what} has ${entries} entries, more than maxEntries (${maxEntries}).`;
    throw new CacheError('ERR_CACHE_TOO_LARGE', message);
  }

  /** Whether something must go before the cache can grow by `entries` and `bytes`. */
  lacksRoom(entries: number, bytes: number): boolean {
    return (
      (entries > 0 && this.#table.slots.size + entries > this.limits.maxEntries) ||
      (bytes > 0 && this.#table.bytes + bytes > this.limits.maxBytes)
    );
  }

  /** Whether the cache holds more than its limits allow, as it may after they shrink. */
  get isOverfull(): boolean {
    const { maxEntries, maxBytes } = this.limits;
    return this.#table.slots.size > maxEntries || this.#table.bytes > maxBytes;
  }

  /** The slot that the policy wants to evict, or `ABSENT` if it declines. */
  victim(): number {
    if (this.guard === undefined && this.builtIn !== undefined) return this.builtIn.evictSlot();
    const key = this.policy.evict();
    if (key === undefined) return ABSENT;
    const slot = isKey(key) ? this.#table.find(key) : ABSENT;
    if (slot !== ABSENT) return slot;
    const message = `The eviction policy chose ${show(key)}, which is not in the cache.`;
    throw new CacheError('ERR_CACHE_POLICY', message);
  }

  /** Like `victim`, for a write that cannot go on without one. */
  requireVictim(): number {
    const slot = this.victim();
    if (slot !== ABSENT) return slot;
    throw new CacheError(
      'ERR_CACHE_FULL',
      'The cache is full and its policy evicts nothing. Delete entries or raise the limit.',
    );
  }

  /** Gives `write` its slot, which is `present` for an overwrite, and tells the policy. */
  admit(write: Write<K, V>, present: number): void {
    const table = this.#table;
    write.isNew = present === ABSENT;
    write.slot = write.isNew ? table.claim() : present;
    if (!write.isNew && typeof write.key === 'object') write.key = table.keyAt(present);
    try {
      if (write.slot >= MAX_ENTRIES) throw beyondCapacity();
      this.policy.onSet(write.key, write.slot, write.size, write.isNew);
    } catch (error) {
      if (write.isNew) table.release(write.slot);
      throw error;
    }
  }

  /** Undoes `admit` for a write that will not be applied. */
  revoke({ key, slot, isNew }: Write<K, V>): void {
    try {
      if (isNew) this.policy.onDelete(key, slot);
      else this.policy.onSet(key, slot, this.#table.sizeAt(slot), false);
    } catch {
      // The failure that led here is being thrown, and says more.
    }
    if (isNew) this.#table.release(slot);
  }
}

function beyondCapacity(): CacheError {
  const message = `A cache holds ${MAX_ENTRIES} entries at most. Set maxEntries to evict instead.`;
  return new CacheError('ERR_CACHE_FULL', message);
}
