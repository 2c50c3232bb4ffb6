import { CacheError, show, tooLarge } from '../../contract/errors.ts';
import { isKey, type Key } from '../../contract/key.ts';
import { BUILT_IN_POLICIES, type PolicyName } from '../../policies/built-in.ts';
import type { EvictionPolicy, Limits } from '../../policies/policy.ts';
import { SlotPolicy } from '../../policies/slot-policy.ts';
import { ABSENT, type EntryTable } from '../entries/entry-table.ts';
import { GuardedPolicy } from './guarded-policy.ts';

/** A built-in policy hears of this many hits at a time, unless something needs its order sooner. */
const HIT_BATCH = 128;

/** What a policy is told of a write. */
export interface Admission<K> {
  readonly key: K;
  readonly slot: number;
  readonly size: number;
  readonly isNew: boolean;
}

/** The limits of a cache and its side of the conversation with the policy. */
export class Eviction<K extends Key, V> {
  readonly policy: EvictionPolicy<K>;
  /** The policy, if it is built in or derived from one that is. */
  readonly builtIn: SlotPolicy<K> | undefined;
  /** Whether the policy is an object that the user gave. */
  readonly isCustom: boolean;

  readonly #table: EntryTable<K, V>;
  readonly #hits: Int32Array;
  #waitingHits = 0;
  #limits: Limits;
  #failure: Error | undefined;

  constructor(table: EntryTable<K, V>, choice: PolicyName | EvictionPolicy<K>, limits: Limits) {
    const policy = typeof choice === 'string' ? new BUILT_IN_POLICIES[choice]<K>() : choice;
    this.isCustom = typeof choice !== 'string';
    this.policy = this.isCustom ? new GuardedPolicy(policy) : policy;
    this.builtIn = policy instanceof SlotPolicy ? (policy as SlotPolicy<K>) : undefined;
    this.#limits = limits;
    this.#table = table;
    this.#hits = new Int32Array(this.isCustom ? 0 : HIT_BATCH);
  }

  get limits(): Limits {
    return this.#limits;
  }

  /** Whether the cache holds more than its limits allow, as it may after they shrink. */
  get isOverfull(): boolean {
    const { maxEntries, maxBytes } = this.#limits;
    return this.#table.slots.size > maxEntries || this.#table.bytes > maxBytes;
  }

  /** Binds the policy to this cache. An `open` that is refused never gets this far. */
  start(): void {
    if (this.builtIn?.borrowKeys(this.#table.keys) === false) {
      const message = 'policy is an object that has been used already. Give each cache a new one.';
      throw new CacheError('ERR_CACHE_OPTION', message);
    }
    this.resize(this.#limits);
  }

  resize(limits: Limits): void {
    this.policy.onResize?.(limits);
    this.#limits = limits;
    this.#table.expectedEntries = limits.maxEntries;
  }

  /** Refuses, before anything is evicted, what would not fit even in an empty cache. */
  assertCanHold(what: string, entries: number, bytes: number): void {
    const { maxEntries, maxBytes } = this.#limits;
    if (bytes > maxBytes) throw tooLarge(what, bytes, `maxBytes (${maxBytes})`);
    if (entries <= maxEntries) return;
    const message = `${what} has ${entries} entries, more than maxEntries (${maxEntries}).`;
    throw new CacheError('ERR_CACHE_TOO_LARGE', message);
  }

  /** Whether something must go before the cache can grow by `entries` and `bytes`. */
  lacksRoom(entries: number, bytes: number): boolean {
    return (
      (entries > 0 && this.#table.slots.size + entries > this.#limits.maxEntries) ||
      (bytes > 0 && this.#table.bytes + bytes > this.#limits.maxBytes)
    );
  }

  /** The slot that the policy wants to evict, or `ABSENT` if it declines. */
  victim(): number {
    this.repair();
    if (!this.isCustom && this.builtIn !== undefined) return this.builtIn.evictSlot();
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

  /** The `count` hottest keys, in order, if the policy ranks them. */
  ranking(count = Infinity): K[] | undefined {
    this.repair();
    if (this.policy.ranking === undefined) return undefined;
    const keys: K[] = [];
    for (const key of this.policy.ranking()) if (keys.push(key) >= count) break;
    return keys;
  }

  /** Notes a hit for later, which needs no operation. Returns false if it cannot wait. */
  deferHit(slot: number): boolean {
    if (this.#waitingHits === this.#hits.length) return false;
    this.#hits[this.#waitingHits++] = slot;
    return true;
  }

  /** Tells the policy of the hits that have waited. Every operation begins with this. */
  catchUp(): void {
    const count = this.#waitingHits;
    this.#waitingHits = 0;
    if (count > 0 && !this.#isTorn) this.builtIn?.onHits(this.#hits, count);
  }

  hit(slot: number): void {
    if (this.#isTorn) return;
    try {
      this.policy.onGet(this.#table.keyAt(slot), slot);
    } catch (error) {
      this.#remind(slot);
      throw error;
    }
  }

  admit({ key, slot, size, isNew }: Admission<K>): void {
    if (this.#isTorn) return;
    try {
      this.policy.onSet(key, slot, size, isNew);
    } catch (error) {
      if (!isNew) this.#remind(slot);
      throw error;
    }
  }

  /** Undoes `admit` for a write that will not be applied. */
  revoke({ key, slot, isNew }: Admission<K>): void {
    if (this.#isTorn) return;
    try {
      if (isNew) this.policy.onDelete(key, slot);
      else this.policy.onSet(key, slot, this.#table.sizeAt(slot), false);
    } catch (error) {
      // The failure that led here is being thrown, and says more than a custom policy's.
      if (!(error instanceof CacheError)) throw error;
    }
  }

  /** Keeps a victim that will not go after all. A custom policy may have let go of it already. */
  spare(slot: number): void {
    if (this.builtIn !== undefined) return;
    const key = this.#table.keyAt(slot);
    const entry = { key, slot, size: this.#table.sizeAt(slot), isNew: true };
    this.revoke(entry);
    try {
      this.admit(entry);
    } catch {
      // As in `revoke`.
    }
  }

  /** Tells of a removal, which a custom policy cannot refuse. What it throws waits in `takeFailure`. */
  remove(key: K, slot: number): void {
    if (this.#isTorn) return;
    try {
      this.policy.onDelete(key, slot);
    } catch (error) {
      if (!(error instanceof CacheError)) throw error;
      this.#failure ??= error;
    }
  }

  /** The first failure of `remove` since the last call, if there was one. */
  takeFailure(): Error | undefined {
    const failure = this.#failure;
    this.#failure = undefined;
    return failure;
  }

  /**
   * Starts a built-in policy afresh if a throw has left it half changed. Only the order is lost. That
   * takes memory, so it waits until the order is needed, and the policy is told nothing meanwhile.
   */
  repair(): void {
    if (this.#isTorn) this.builtIn?.startOver(this.#table.slots, (s) => this.#table.sizeAt(s));
  }

  /** A custom policy that threw while moving an entry may have dropped it. An overwrite is safe. */
  #remind(slot: number): void {
    if (this.builtIn !== undefined) return;
    this.revoke({ key: this.#table.keyAt(slot), slot, size: 0, isNew: false });
  }

  get #isTorn(): boolean {
    return this.builtIn?.isTorn === true;
  }
}
