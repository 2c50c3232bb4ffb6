import { Kind } from '../../aof/format/record.ts';
import { CacheError, codeOf, isExhaustion } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import type { Limits } from '../../contract/limits.ts';
import { BUILT_IN_POLICIES } from '../../policies/built-in.ts';
import { innerOf, savesColumns } from '../../policies/classes.ts';
import { isDefinition, type PolicyEntry } from '../../policies/definition.ts';
import type { Room, SlotKeys } from '../../policies/slot-keys.ts';
import { SlotPolicy } from '../../policies/slot-policy.ts';
import type { Change, Put } from '../entries/change.ts';
import type { Entries } from '../entries/entries.ts';
import { ABSENT } from '../entries/hash-table.ts';
import type { Settings } from '../options/settings.ts';
import { CustomPolicy, type DrivenPolicy } from './custom-policy.ts';
import type { Dormant } from './dormant.ts';
import type { Journal } from './journal.ts';
import type { CacheLimits } from './limits.ts';
import { TableEntry, UnreadableEntry, WrittenEntry } from './policy-entries.ts';
import { UserPolicy } from './user-policy.ts';

/** A built-in policy hears of this many reads at a time, unless something needs its order sooner. */
const READ_BATCH = 128;

/** A log is crowded once its records take this share of `maxFootprint`. Until then it has room for enough garbage. */
const CROWDED_SHARE = 7 / 8;

/** The policy driver: all that a policy hears, of this opener, of another or of a replay, goes through here. */
export class Eviction<K extends Key, V> {
  declare readonly policy: DrivenPolicy<K>;
  /** The same, if it is an object that the user gave. That hears of each read at once, and slots stay for it. */
  declare readonly custom: CustomPolicy<K> | undefined;
  /** The same, if it is a definition that the user gave. That too hears of each read at once. */
  declare readonly user: UserPolicy<K, V> | undefined;
  /** The saved state of another policy, if this opener is keeping one. */
  dormant: Dormant<K, V> | undefined = undefined;
  /** What holds the policy's state, if that is in columns. Otherwise it is saved as its `snapshot`. */
  declare readonly columns: SlotPolicy<K> | undefined;
  /** Present if the log hears of reads afterwards. */
  journal: Journal | undefined = undefined;
  declare limits: CacheLimits;

  declare private readonly entries: Entries<K, V>;
  declare private readonly hasSizeOf: boolean;
  declare private readonly reads: Int32Array;
  declare private readonly mostWaitingReads: number;
  private waitingReads = 0;

  /** Binds the policy to this cache. An `open` that is refused never gets this far. */
  constructor(
    entries: Entries<K, V>,
    { policy: choice, limits, sizeOf }: Pick<Settings<K, V>, 'policy' | 'limits' | 'sizeOf'>,
  ) {
    const given = typeof choice === 'string' || isDefinition(choice) ? undefined : choice;
    this.user = isDefinition(choice) ? new UserPolicy(choice, entries) : undefined;
    const base =
      typeof choice === 'string'
        ? BUILT_IN_POLICIES[choice]<K>()
        : given
          ? innerOf(given)
          : this.user;
    if (base?.borrowKeys(this.unpinned(entries)) === false) {
      const message = 'policy is an object that has been used already. Give each cache a new one.';
      throw new CacheError('ERR_CACHE_OPTION', message);
    }
    this.custom = given && new CustomPolicy(given, entries as Entries<K, unknown>);
    this.policy = this.custom ?? (base as SlotPolicy<K>);
    this.columns = given === undefined || savesColumns(given) ? base : undefined;
    this.limits = limits;
    this.entries = entries;
    this.hasSizeOf = sizeOf !== undefined;
    this.reads = new Int32Array(READ_BATCH);
    this.mostWaitingReads = this.custom || this.user ? 0 : READ_BATCH;
    if (this.custom) entries.table.keepsKeys = true;
    this.policy.onResize(this.policyLimits);
  }

  /** The limits in force, as the policy has them. */
  get policyLimits(): Limits {
    return this.limits.forPolicy(this.hasSizeOf);
  }

  /** Whether the policy's state is saved as a `Policy` record. */
  get savesSnapshots(): boolean {
    return this.columns === undefined && this.policy.snapshot !== undefined;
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
    if (this.waitingReads === this.mostWaitingReads) return false;
    if (!this.isOfPinned(read)) this.reads[this.waitingReads++] = read;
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
    if (this.isOfPinned(read)) return;
    this.reads[0] = read;
    if (!isLogged) this.journal?.noteReads(this.reads, 1);
    this.policy.onReads(this.reads, 1);
  }

  /** Tells of a change that the entries do not have yet. To the policy, a pinned entry is not there. */
  tell(change: Change<K, V>): void {
    const { policy, user } = this;
    const { pins, table } = this.entries;
    switch (change.kind) {
      case Kind.Put: {
        const { slot } = change;
        const isKnown = this.knowsFormer(change);
        if (change.isPinned) return isKnown ? policy.deleteSlot(slot) : undefined;
        if (user !== undefined)
          return user.set(slot, change.shown ?? new WrittenEntry(this.entries, change));
        return policy.onSet(change.key, slot, change.size, !isKnown, change.cost);
      }
      case Kind.Delete:
      case Kind.Evict:
        return pins.has(change.slot) ? undefined : policy.deleteSlot(change.slot);
      case Kind.Copy:
        if (change.from !== change.slot && !pins.has(change.from))
          policy.moveSlot(change.from, change.slot);
        return;
      case Kind.Trim:
        return policy.trim(table.slots.highestTaken() + 1);
      case Kind.Clear:
        if (this.custom === undefined) return this.columns?.startOver();
        for (const slot of table.live()) if (!pins.has(slot)) policy.deleteSlot(slot);
    }
  }

  /** The slot that the policy would evict, for `put` if it is given, or `ABSENT`. */
  victim(put?: Put<K, V>): number {
    const { user } = this;
    if (user !== undefined)
      user.incoming = put && !put.isPinned ? new WrittenEntry(this.entries, put) : undefined;
    return this.policy.evictSlot();
  }

  /** Whether the policy wants an eviction before `put` is stored in `slot`, which is `ABSENT` for a new entry. */
  needsRoom(put: Put<K, V>, slot: number): boolean {
    const { user, entries } = this;
    const isInsert =
      user?.hasQuota === true && !put.isPinned && (slot === ABSENT || entries.pins.has(slot));
    return isInsert && user.needsRoom(new WrittenEntry(entries, put));
  }

  /** Takes back what `tell` has said of a change that will not be made. Only the order suffers. */
  retract(change: Change<K, V>): void {
    this.journal?.giveUp();
    this.unlessRefused(() => {
      if (change.kind !== Kind.Put)
        return 'slot' in change ? this.admit(change.slot, true) : undefined;
      if (this.knowsFormer(change)) this.admit(change.slot, change.isPinned);
      else if (!change.isPinned) this.policy.deleteSlot(change.slot);
    });
  }

  /** Tells the policy of the entry in `slot` as it is, unless that is pinned. */
  admit(slot: number, isNew: boolean): void {
    const { entries, custom, user } = this;
    if (entries.pins.has(slot)) return;
    if (user !== undefined) return user.set(slot, new TableEntry(user, slot));
    // An entry whose key is lost still takes room, and a built-in policy can evict it by its slot.
    const key = entries.keyAt(slot) ?? (custom && !custom.base ? undefined : (0 as K));
    if (key !== undefined)
      this.policy.onSet(key, slot, entries.sizes.at(slot), isNew, entries.costAt(slot));
  }

  /** Offers a definition once more the entries that it has failed to take, or it could never evict them. */
  admitStrays(): void {
    const { user, entries } = this;
    if (user?.mayHaveStrays !== true) return;
    if (user.size < entries.size - entries.pins.size)
      for (const slot of entries.table.live())
        if (!user.knows(slot)) this.unlessRefused(() => this.admit(slot, true));
    user.settle();
    user.mayHaveStrays = false;
  }

  /**
   * Has the next removal of `slot` count as an eviction, which the log says that it was. With `asks`
   * the policy chooses first, which moves its hands and counters. Returns whether it agrees.
   */
  confirmVictim(slot: number, asks: boolean, incoming?: PolicyEntry<K, V>): boolean {
    const { policy, custom, user } = this;
    if (user !== undefined) user.incoming = incoming;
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

  /** The `count` hottest keys, in order, if the policy ranks them. Pinned ones come first. */
  ranking(count = Infinity): K[] | undefined {
    const { policy, entries } = this;
    if (policy.ranking === undefined || this.user?.isRanked === false) return undefined;
    const keys: K[] = [];
    for (const slot of entries.pins) {
      const key = entries.keyAt(slot);
      if (key !== undefined && keys.push(key) >= count) return keys;
    }
    for (const key of policy.ranking()) if (keys.push(key) >= count) break;
    return keys;
  }

  /** The first failure of a removal since the last call, if there was one. */
  takeFailure(): CacheError | undefined {
    const own = this.custom ?? this.user;
    const failure = own?.failure;
    if (own) own.failure = undefined;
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
    const { custom, user } = this;
    custom?.dropStale();
    for (const slot of slots) {
      try {
        if (custom?.holds(slot) !== true) this.admit(slot, true);
      } catch (error) {
        // One entry that a definition cannot take must not keep the cache from opening.
        if (user === undefined || codeOf(error) !== 'ERR_CACHE_POLICY' || isExhaustion(error))
          throw error;
        // Damage is not the policy's failure, and has been reported as what it is.
        if (!((error as Error).cause instanceof UnreadableEntry))
          user.failure ??= error as CacheError;
      }
      user?.settle();
    }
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

  /** Whether the policy knows an entry that `put` overwrites. */
  private knowsFormer({ isNew, slot }: Put<K, V>): boolean {
    return !isNew && !this.entries.pins.has(slot);
  }

  private isOfPinned(read: number): boolean {
    return read >= 0 && this.entries.pins.has(read);
  }

  /** The entries that a policy knows of. */
  private unpinned(entries: Entries<K, V>): SlotKeys<K> {
    return {
      get size() {
        return entries.size - entries.pins.size;
      },
      get slotLimit() {
        return entries.slotLimit;
      },
      isLive: (slot) => entries.isLive(slot) && !entries.pins.has(slot),
      keyAt: (slot) => entries.keyAt(slot),
      room: (bytes) => this.roomFor(bytes),
    };
  }

  /** The disk counts in other units than sizes do, so its room is what it would hold of entries like these. */
  private roomFor(bytes: number): Room | undefined {
    const { maxEntries, maxBytes, maxFootprint } = this.limits;
    const { pins, sizes } = this.entries;
    if (pins.size === 0 && maxFootprint === Infinity) return undefined;
    const onDisk = sizes.total * (maxFootprint / this.footprint) || Infinity;
    const pinnedBytes = pins.size === 0 ? 0 : sizes.total - bytes;
    return {
      maxEntries: maxEntries - pins.size,
      maxBytes: Math.min(maxBytes, onDisk) - pinnedBytes,
      isCrowded: this.entries.footprint > CROWDED_SHARE * maxFootprint,
    };
  }
}
