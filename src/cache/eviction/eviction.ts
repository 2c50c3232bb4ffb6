import { CacheError, show, tooLarge } from '../../contract/errors.ts';
import { isKey, type Key } from '../../contract/key.ts';
import { BUILT_IN_POLICIES, type PolicyName } from '../../policies/built-in.ts';
import type { EvictionPolicy, Limits } from '../../policies/policy.ts';
import { SlotPolicy } from '../../policies/slot-policy.ts';
import type { Entries } from '../entries/entries.ts';
import { ABSENT } from '../entries/entry-table.ts';
import { LostPage } from '../persistence/lost-page.ts';
import { GuardedPolicy } from './guarded-policy.ts';
import { Journal } from './journal.ts';

/** A built-in policy hears of this many hits at a time, unless something needs its order sooner. */
const HIT_BATCH = 128;

/** What a policy is told of a write. */
export interface Admission<K> {
  readonly key: K;
  readonly slot: number;
  readonly size: number;
  readonly isNew: boolean;
  readonly cost: number;
}

/**
 * The limits of a cache and its side of the conversation with the policy.
 *
 * A built-in policy that a throw has left half changed is told nothing more, and starts afresh when
 * its order is next needed. If the cause was a page that could not be read, the call goes on.
 */
export class Eviction<K extends Key, V> {
  readonly policy: EvictionPolicy<K>;
  /** The policy, if it is built in or derived from one that is. */
  readonly builtIn: SlotPolicy<K> | undefined;
  /** The policy, if the cache has made it. Nobody sees what it is told, so it needs fewer keys. */
  readonly own: SlotPolicy<K> | undefined;
  /** Whether the policy is an object that the user gave. */
  readonly isCustom: boolean;
  /** Present if checkpoints hold the policy's state. Otherwise it is saved as its `snapshot`. */
  readonly journal: Journal | undefined;
  /** Is told of the hits that the policy has had, so that the log may hear of them. */
  audience: Pick<Journal, 'noteHits'> | undefined;

  readonly #entries: Entries<K, V>;
  readonly #hits: Int32Array;
  #waitingHits = 0;
  #limits: Limits;
  /** Whether the policy may have been told of other limits than those in force. */
  #hasProposed = false;
  #failure: Error | undefined;

  constructor(entries: Entries<K, V>, choice: PolicyName | EvictionPolicy<K>, limits: Limits) {
    const policy = typeof choice === 'string' ? new BUILT_IN_POLICIES[choice]<K>() : choice;
    this.isCustom = typeof choice !== 'string';
    this.policy = this.isCustom ? new GuardedPolicy(policy) : policy;
    this.builtIn = policy instanceof SlotPolicy ? (policy as SlotPolicy<K>) : undefined;
    const isImaged =
      policy.snapshot === SlotPolicy.prototype.snapshot && entries.stored !== undefined;
    this.journal = this.builtIn && isImaged ? new Journal() : undefined;
    this.audience = this.journal;
    this.own = this.isCustom ? undefined : this.builtIn;
    this.#limits = limits;
    this.#entries = entries;
    this.#hits = new Int32Array(this.isCustom ? 0 : HIT_BATCH);
    if (this.isCustom) entries.keepsKeys = true;
  }

  get limits(): Limits {
    return this.#limits;
  }

  /** Whether the cache holds more than `limits` allow. */
  exceeds({ maxEntries, maxBytes }: Limits): boolean {
    return this.#entries.size > maxEntries || this.#entries.sizes.total > maxBytes;
  }

  /** Binds the policy to this cache. An `open` that is refused never gets this far. */
  start(): void {
    if (this.builtIn?.borrowKeys(this.#entries) === false) {
      const message = 'policy is an object that has been used already. Give each cache a new one.';
      throw new CacheError('ERR_CACHE_OPTION', message);
    }
    this.policy.onResize?.(this.#limits);
  }

  /** Puts `limits` in force, whatever the policy makes of them. */
  resize(limits: Limits): void {
    try {
      this.propose(limits);
    } finally {
      this.adopt(limits);
    }
  }

  /** Has the policy work under `limits`, until they are adopted or the operation is undone. */
  propose(limits: Limits): void {
    this.#hasProposed = true;
    this.policy.onResize?.(limits);
    this.journal?.noteLimits(limits);
  }

  /** Puts in force the limits that were proposed. */
  adopt(limits: Limits): void {
    this.#limits = limits;
    this.#hasProposed = false;
  }

  /** Takes back a proposal, if there is one. */
  withdraw(): void {
    if (!this.#hasProposed) return;
    if (this.#isTorn) this.builtIn?.onResize(this.#limits);
    else this.#quietly(() => this.policy.onResize?.(this.#limits));
    this.journal?.noteLimits(this.#limits);
    this.#hasProposed = false;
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
    const { maxEntries, maxBytes } = this.#limits;
    return (
      (entries > 0 && this.#entries.size + entries > maxEntries) ||
      (bytes > 0 && maxBytes !== Infinity && this.#entries.sizes.total + bytes > maxBytes)
    );
  }

  /** The slot that the policy wants to evict, or `ABSENT` if it declines. */
  victim(): number {
    if (this.builtIn?.isTorn) this.repair();
    try {
      return this.own === undefined ? this.#customVictim() : this.own.evictSlot();
    } catch (error) {
      this.#excuse(error);
      return this.victim();
    }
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
    try {
      for (const key of this.policy.ranking()) if (keys.push(key) >= count) break;
      return keys;
    } catch (error) {
      this.#excuse(error);
      return this.ranking(count);
    }
  }

  /**
   * Notes a hit, or the policy's word for a miss, for later, which needs no operation. Returns false
   * if it cannot wait.
   */
  deferHit(slot: number): boolean {
    if (this.#waitingHits === this.#hits.length) return false;
    this.#hits[this.#waitingHits++] = slot;
    return true;
  }

  /** Tells the policy of the hits that have waited. Every operation begins with this. */
  catchUp(): void {
    if (this.#waitingHits > 0) this.#passOnHits();
  }

  hit(slot: number): void {
    const key = this.#keyFor(slot);
    try {
      if (!this.#isTorn && key !== undefined) this.policy.onGet(key, slot);
    } catch (error) {
      this.#remind(slot);
      this.#excuse(error);
    }
  }

  /** Gives a built-in policy its word for a miss. */
  miss(miss: number): void {
    try {
      if (!this.#isTorn) this.builtIn?.onReads(Int32Array.of(miss), 1);
    } catch (error) {
      this.#excuse(error);
    }
  }

  admit({ key, slot, size, isNew, cost }: Admission<K>): void {
    try {
      if (!this.#isTorn) this.policy.onSet(key, slot, size, isNew, cost);
    } catch (error) {
      if (!isNew) this.#remind(slot);
      this.#excuse(error);
    }
  }

  /** Tells the policy of the entry in `slot` as it is. */
  readmit(slot: number, isNew: boolean): void {
    const entries = this.#entries;
    // An entry whose key is lost still takes room, and a built-in policy can evict it by its slot.
    const key = entries.keyAt(slot) ?? (this.builtIn && (0 as K));
    if (key !== undefined)
      this.admit({ key, slot, size: entries.sizes.at(slot), isNew, cost: entries.costAt(slot) });
  }

  /** Undoes `admit` for a write that will not be applied. */
  revoke({ key, slot, isNew }: Admission<K>): void {
    this.journal?.giveUp();
    if (isNew) this.#quietly(() => this.policy.onDelete(key, slot));
    else this.#overwrite(key, slot);
  }

  /** Keeps a victim that will not go after all. A custom policy may have let go of it already. */
  spare(slot: number): void {
    const key = this.#entries.table.residents.keyAt(slot);
    this.journal?.giveUp();
    if (this.builtIn !== undefined || key === undefined) return;
    this.#quietly(() => this.policy.onDelete(key, slot));
    this.#quietly(() => this.readmit(slot, true));
  }

  /** The key that `remove` will need. */
  keyToRemove(slot: number): K | undefined {
    return this.isCustom ? this.#entries.keyAt(slot) : undefined;
  }

  /** Tells of a removal, which a custom policy cannot refuse. What it throws waits in `takeFailure`. */
  remove(key: K | undefined, slot: number): void {
    try {
      if (this.#isTorn) return;
      if (key === undefined) this.builtIn?.deleteSlot(slot);
      else this.policy.onDelete(key, slot);
    } catch (error) {
      if (this.isCustom && error instanceof CacheError) this.#failure ??= error;
      else this.#excuse(error);
    }
  }

  /** Tells a policy that the cache has made that there are no entries. Returns false for any other. */
  startOver(): boolean {
    this.own?.startOver();
    return this.own !== undefined;
  }

  move(from: number, to: number): void {
    try {
      if (!this.#isTorn) this.builtIn?.moveSlot(from, to);
    } catch (error) {
      this.#excuse(error);
    }
  }

  trim(): void {
    try {
      if (!this.#isTorn) this.builtIn?.trim(this.#entries.slotLimit);
    } catch (error) {
      this.#excuse(error);
    }
  }

  /** The first failure of `remove` since the last call, if there was one. */
  takeFailure(): Error | undefined {
    const failure = this.#failure;
    this.#failure = undefined;
    return failure;
  }

  /** Has a built-in policy start afresh when it is next needed. */
  distrust(): void {
    this.builtIn?.tear();
    this.journal?.giveUp();
  }

  /** Starts a built-in policy afresh if it is half changed. Only the order is lost. */
  repair(): void {
    const policy = this.builtIn;
    if (policy?.isTorn !== true) return;
    const entries = this.#entries;
    this.journal?.giveUp();
    policy.startOver();
    try {
      for (const slot of entries.table.live()) {
        SlotPolicy.prototype.onSet.call(
          policy,
          entries.keyAt(slot) ?? 0,
          slot,
          entries.sizes.at(slot),
          true,
          entries.costAt(slot),
        );
      }
    } catch (error) {
      policy.tear();
      throw error;
    }
  }

  get #isTorn(): boolean {
    return this.builtIn?.isTorn === true;
  }

  #passOnHits(): void {
    const count = this.#waitingHits;
    this.#waitingHits = 0;
    this.audience?.noteHits(this.#hits, count);
    try {
      if (!this.#isTorn) this.own?.onReads(this.#hits, count);
    } catch (error) {
      this.#excuse(error);
    }
  }

  #keyFor(slot: number): K | undefined {
    return this.isCustom ? this.#entries.keyAt(slot) : (0 as K);
  }

  #customVictim(): number {
    const key = this.policy.evict();
    if (key === undefined) return ABSENT;
    const slot = isKey(key) ? this.#entries.slotOf(key) : ABSENT;
    if (slot !== ABSENT) return slot;
    const message = `The eviction policy chose ${show(key)}, which is not in the cache.`;
    throw new CacheError('ERR_CACHE_POLICY', message);
  }

  /** Throws `error`, unless a page of the policy was lost. Whoever read it has reported that. */
  #excuse(error: unknown): void {
    const cause = this.isCustom && error instanceof CacheError ? error.cause : error;
    if (!(cause instanceof LostPage) || this.builtIn === undefined) throw error;
    this.distrust();
  }

  /** A custom policy that threw while moving an entry may have dropped it. An overwrite is safe. */
  #remind(slot: number): void {
    const key = this.#entries.table.residents.keyAt(slot);
    if (this.builtIn === undefined && key !== undefined) this.#overwrite(key, slot);
  }

  #overwrite(key: K, slot: number): void {
    const entries = this.#entries;
    this.#quietly(() =>
      this.policy.onSet(key, slot, entries.sizes.at(slot), false, entries.costAt(slot)),
    );
  }

  /** For a call that mends. The failure that led to it is being thrown, and says more than its own. */
  #quietly(call: () => void): void {
    try {
      if (!this.#isTorn) call();
    } catch (error) {
      if (!(error instanceof CacheError)) throw error;
    }
  }
}
