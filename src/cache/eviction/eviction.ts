import { Kind } from '../../aof/format/record.ts';
import { CacheError, codeOf, isExhaustion } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import type { Limits } from '../../contract/limits.ts';
import { BUILT_IN_POLICIES } from '../../policies/built-in.ts';
import { SlotPolicy } from '../../policies/slot-policy.ts';
import type { Change } from '../entries/change.ts';
import type { Entries } from '../entries/entries.ts';
import { ABSENT } from '../entries/hash-table.ts';
import type { Settings } from '../options/settings.ts';
import { CustomPolicy, type DrivenPolicy } from './custom-policy.ts';
import type { Journal } from './journal.ts';
import type { CacheLimits } from './limits.ts';

/** A built-in policy hears of this many reads at a time, unless something needs its order sooner. */
const READ_BATCH = 128;

/** The policy driver: all that a policy hears, of this opener, of another or of a replay, goes through here. */
export class Eviction<K extends Key, V> {
  declare readonly policy: DrivenPolicy<K>;
  /** The same, if it is an object that the user gave. That hears of each read at once, and slots stay for it. */
  declare readonly custom: CustomPolicy<K> | undefined;
  /** What holds the policy's state, if that is in columns. Otherwise it is saved as its `snapshot`. */
  declare readonly columns: SlotPolicy<K> | undefined;
  /** Present if the log hears of reads afterwards. */
  journal: Journal | undefined = undefined;
  declare limits: CacheLimits;

  declare private readonly entries: Entries<K, V>;
  declare private readonly hasSizeOf: boolean;
  declare private readonly reads: Int32Array;
  private waitingReads = 0;

  /** Binds the policy to this cache. An `open` that is refused never gets this far. */
  constructor(
    entries: Entries<K, V>,
    { policy: choice, limits, sizeOf }: Pick<Settings<K, V>, 'policy' | 'limits' | 'sizeOf'>,
  ) {
    const given = typeof choice === 'string' ? new BUILT_IN_POLICIES[choice]<K>() : choice;
    const base = given instanceof SlotPolicy ? (given as SlotPolicy<K>) : undefined;
    if (base?.borrowKeys(entries) === false) {
      const message = 'policy is an object that has been used already. Give each cache a new one.';
      throw new CacheError('ERR_CACHE_OPTION', message);
    }
    this.custom =
      typeof choice === 'string'
        ? undefined
        : new CustomPolicy(given, entries as Entries<K, unknown>);
    this.policy = this.custom ?? (base as SlotPolicy<K>);
    this.columns = given.snapshot === SlotPolicy.prototype.snapshot ? base : undefined;
    this.limits = limits;
    this.entries = entries;
    this.hasSizeOf = sizeOf !== undefined;
    this.reads = new Int32Array(this.custom ? 1 : READ_BATCH);
    if (this.custom) entries.keepsKeys = true;
    this.policy.onResize(this.policyLimits);
  }

  /** The limits in force, as the policy has them. */
  get policyLimits(): Limits {
    return this.limits.forPolicy(this.hasSizeOf);
  }

  /** What the entries count towards `maxFootprint`. */
  get footprint(): number {
    const { entries } = this;
    return entries.footprint + this.limits.blobWeight * (entries.stored?.blobs.bytes ?? 0);
  }

  footprintAt(slot: number): number {
    const { entries } = this;
    return (
      entries.footprintAt(slot) +
      this.limits.blobWeight * (entries.stored?.blobs.bytesAt(slot) ?? 0)
    );
  }

  /** Whether a cache of so many entries, bytes and bytes on disk would be over the limits. */
  exceeds(
    entries = this.entries.size,
    bytes = this.entries.sizes.total,
    footprint = this.footprint,
  ): boolean {
    const { maxEntries, maxBytes, maxFootprint } = this.limits;
    return entries > maxEntries || bytes > maxBytes || footprint > maxFootprint;
  }

  /** Puts `limits` in force, whatever the policy makes of them. */
  resize(limits: CacheLimits): void {
    this.limits = limits;
    const told = this.policyLimits;
    if (this.columns) this.journal?.noteLimits(told);
    this.policy.onResize(told);
  }

  /** Notes a hit, or the policy's word for a miss, for later. Returns false if it cannot wait. */
  defer(read: number): boolean {
    if (this.custom !== undefined || this.waitingReads === READ_BATCH) return false;
    this.reads[this.waitingReads++] = read;
    return true;
  }

  /** Tells the policy of the reads that have waited. This comes before anything else that it hears. */
  tellReads(): void {
    const count = this.waitingReads;
    if (count === 0) return;
    this.waitingReads = 0;
    this.journal?.noteReads(this.reads, count);
    this.policy.onReads(this.reads, count);
  }

  /** Tells of one read at once. One that `isLogged` is no news to the journal. */
  tellRead(read: number, isLogged: boolean): void {
    this.reads[0] = read;
    if (!isLogged) this.journal?.noteReads(this.reads, 1);
    this.policy.onReads(this.reads, 1);
  }

  /** Tells of a change that the entries do not have yet. */
  tell(change: Change<K, V>): void {
    const { policy } = this;
    switch (change.kind) {
      case Kind.Put:
        return policy.onSet(change.key, change.slot, change.size, change.isNew, change.cost);
      case Kind.Delete:
      case Kind.Evict:
        return policy.deleteSlot(change.slot);
      case Kind.Copy:
        if (change.from !== change.slot) policy.moveSlot(change.from, change.slot);
        return;
      case Kind.Trim:
        return policy.trim(this.entries.table.slots.highestTaken() + 1);
      case Kind.Clear:
        if (this.custom === undefined) return this.columns?.startOver();
        for (const slot of this.entries.table.live()) policy.deleteSlot(slot);
    }
  }

  /** Takes back what `tell` has said of a change that will not be made. Only the order suffers. */
  retract(change: Change<K, V>): void {
    this.journal?.giveUp();
    this.unlessRefused(() => {
      if (change.kind === Kind.Put && change.isNew) this.policy.deleteSlot(change.slot);
      else if ('slot' in change) this.admit(change.slot, change.kind !== Kind.Put);
    });
  }

  /** Tells the policy of the entry in `slot` as it is. */
  admit(slot: number, isNew: boolean): void {
    const { entries, custom } = this;
    // An entry whose key is lost still takes room, and a built-in policy can evict it by its slot.
    const key = entries.keyAt(slot) ?? (custom && !custom.base ? undefined : (0 as K));
    if (key !== undefined)
      this.policy.onSet(key, slot, entries.sizes.at(slot), isNew, entries.costAt(slot));
  }

  /**
   * Has the next removal of `slot` count as an eviction, which the log says that it was. With `asks`
   * the policy chooses first, which moves its hands and counters. Returns whether it agrees.
   */
  confirmVictim(slot: number, asks: boolean): boolean {
    const { policy, custom } = this;
    const chosen = asks ? policy.evictSlot() : ABSENT;
    if (chosen === slot) return true;
    // A user's policy may have let go of its choice already.
    if (chosen !== ABSENT && custom && !custom.base) {
      policy.deleteSlot(chosen);
      this.unlessRefused(() => this.admit(chosen, true));
    }
    policy.nominate(slot);
    return !asks;
  }

  /** The `count` hottest keys, in order, if the policy ranks them. */
  ranking(count = Infinity): K[] | undefined {
    if (this.policy.ranking === undefined) return undefined;
    const keys: K[] = [];
    for (const key of this.policy.ranking()) if (keys.push(key) >= count) break;
    return keys;
  }

  /** The first failure of a removal since the last call, if there was one. */
  takeFailure(): CacheError | undefined {
    const failure = this.custom?.failure;
    if (this.custom) this.custom.failure = undefined;
    return failure;
  }

  /** Empties the policy before the entries are loaded anew. Returns false for one that keeps its own state. */
  startOver(): boolean {
    const { custom } = this;
    const base = this.columns ?? (custom?.isTorn ? custom.base : undefined);
    this.waitingReads = 0;
    base?.startOver();
    if (base) custom?.forget();
    return base !== undefined;
  }

  /** Brings a policy that has not followed the entries into agreement with them. `slots` are all, coldest first. */
  reconcile(slots: Iterable<number>): void {
    const { custom } = this;
    custom?.dropStale();
    for (const slot of slots) if (custom?.holds(slot) !== true) this.admit(slot, true);
    this.journal?.giveUp();
  }

  /** For a call that mends. The failure that led to it is being thrown, and says more than the policy's. */
  unlessRefused(call: () => void): void {
    try {
      call();
    } catch (error) {
      if (codeOf(error) !== 'ERR_CACHE_POLICY' || isExhaustion(error)) throw error;
    }
  }
}
