// The plan of a transaction: its changes, in the order in which they are logged and applied.
//
// Planning changes no entry, so whatever looks at the cache meanwhile sees it as it was. But a policy
// can name a second victim only once it has let go of the first, and may refuse a write in `onSet`. So
// it is told of victims and puts as they are planned, and `revert` takes that back.

import { FRAME_HEADER_BYTES } from '../../aof/format/frame.ts';
import { putBytes } from '../../aof/format/record-writer.ts';
import { Kind } from '../../aof/format/record.ts';
import { CacheError } from '../../contract/errors.ts';
import { copyKey, type Key } from '../../contract/key.ts';
import { Body, withLazyValue } from '../entries/body.ts';
import type { Cause, Change, Removal } from '../entries/change.ts';
import { ABSENT } from '../entries/hash-table.ts';
import type { RemovalReason } from '../events.ts';
import { type CacheLimits, ENTRY_OVERHEAD_BYTES } from '../eviction/limits.ts';
import type { Write } from '../writing/encoder.ts';
import type { State } from './state.ts';

/** What a transaction owes its caller, and what it does if the disk fails. */
export interface Intent {
  /** Whether it throws then. Otherwise an exclusive cache applies it, and logs it once the disk recovers. */
  readonly isRefusable: boolean;
  /** Whether `flush: 'always'` syncs it. */
  readonly isPromised: boolean;
}

/** The intents. An expiry that nobody asked for would only happen again, and so needs no sync. */
export const Intent = {
  store: { isRefusable: true, isPromised: true },
  remove: { isRefusable: false, isPromised: true },
  resize: { isRefusable: false, isPromised: true },
  lapse: { isRefusable: false, isPromised: false },
  purge: { isRefusable: false, isPromised: false },
  upkeep: { isRefusable: true, isPromised: false },
} as const;

/** What the removal of `count` entries takes in the log at most. */
export function removalBytes(count: number): number {
  return 7 * count + 2 * FRAME_HEADER_BYTES;
}

/** The changes of one transaction. */
export class Batch<K extends Key, V> {
  declare readonly intent: Intent;
  readonly changes: Change<K, V>[] = [];
  /** How many of them the policy has been told of. */
  told = 0;
  evictions = 0;
  expirations = 0;
  /** The limits that were in force, if it has changed them. */
  formerLimits: CacheLimits | undefined = undefined;

  declare private readonly state: State<K, V>;
  /** Present if entries that are due may go without anybody being asked. */
  declare private readonly clock: (() => number) | undefined;
  private now = NaN;
  /** What the cache would hold after the removals so far. */
  declare private entries: number;
  declare private bytes: number;
  declare private footprint: number;
  /** The first changes are removals, and puts have taken over the slots of so many. */
  private reused = 0;
  private removals = 0;
  /** The slots of the first `listed` changes, for those who ask whether one is to be removed. */
  private removed: Set<number> | undefined = undefined;
  private listed = 0;

  constructor(state: State<K, V>, intent: Intent, clock?: () => number) {
    this.state = state;
    this.intent = intent;
    this.clock = clock;
    this.entries = state.entries.size;
    this.bytes = state.entries.sizes.total;
    this.footprint = state.eviction.footprint;
  }

  /** Plans a change that needs no room, and that the policy cannot refuse. */
  add(change: Change<K, V>): void {
    this.changes.push(change);
  }

  /** Plans the removal of the entry in `slot`. */
  remove(slot: number, cause: Cause): void {
    const { entries } = this.state;
    if (this.removals === this.changes.length) this.removals++;
    this.changes.push({ kind: cause === 'evicted' ? Kind.Evict : Kind.Delete, slot, cause });
    this.entries--;
    this.bytes -= entries.sizes.at(slot);
    this.footprint -= this.state.eviction.footprintAt(slot);
    if (cause === 'expired') this.expirations++;
    else if (cause !== 'deleted') this.evictions++;
  }

  /** Plans the removal of the entries of `keys`, and returns how many there are. */
  removeAll(keys: readonly K[], cause: Cause): number {
    const before = this.changes.length;
    for (const key of keys) {
      const slot = this.state.entries.slotOf(key);
      if (slot !== ABSENT && !this.isRemoved(slot)) this.remove(slot, cause);
    }
    return this.changes.length - before;
  }

  /** Plans the removal of the entry that fell due first, if any has by `now`. It may give up if `goesOn` says so. */
  expireFirst(now: number, goesOn?: () => boolean): boolean {
    const slot =
      this.state.entries.deadlines?.firstDue(now, goesOn, (each) => this.isRemoved(each)) ?? ABSENT;
    if (slot !== ABSENT) this.remove(slot, 'expired');
    return slot !== ABSENT;
  }

  /** Plans one entry, and the removals that make room for it. */
  put(write: Write<K, V>): void {
    const { entries, eviction } = this.state;
    let present = this.find(write);
    for (;;) {
      const isNew = present === ABSENT;
      const bytes = isNew ? write.size : write.size - entries.sizes.at(present);
      const isFull = this.lacksRoom(isNew ? 1 : 0, bytes, this.growth(write, present));
      if (!isFull && !eviction.needsRoom(write, present)) break;
      if (this.makeRoom(write, isFull) === present) present = ABSENT;
    }
    this.store(write, present);
  }

  /** Like `put`. All room is made first, so that no entry of the batch is evicted for another. */
  putAll(writes: readonly Write<K, V>[]): void {
    const { sizes } = this.state.entries;
    const overwritten = new Set<number>();
    let [bytes, footprint] = [0, 0];
    const slots = writes.map((write) => {
      const present = this.find(write);
      if (present !== ABSENT) overwritten.add(present);
      bytes += present === ABSENT ? write.size : write.size - sizes.at(present);
      footprint += this.growth(write, present);
      return present;
    });
    while (this.lacksRoom(writes.length - overwritten.size, bytes, footprint)) {
      const slot = this.makeRoom(writes[0], true);
      if (!overwritten.delete(slot)) continue;
      bytes += sizes.at(slot);
      footprint += this.state.eviction.footprintAt(slot);
    }
    const stored = new Set<number>();
    writes.forEach((write, i) => {
      const present = (): number => (overwritten.has(slots[i]) ? slots[i] : ABSENT);
      while (this.state.eviction.needsRoom(write, present()))
        overwritten.delete(this.makeRoom(write, false, stored));
      this.store(write, present());
      if (this.state.eviction.user?.hasQuota) stored.add(write.slot);
    });
  }

  /** Puts `limits` in force, unless the batch is reverted. */
  resize(limits: CacheLimits): void {
    this.formerLimits = this.state.eviction.limits;
    this.state.eviction.resize(limits);
    this.footprint = this.state.eviction.footprint;
  }

  /** Plans removals, as far as the policy names any, until `footprint` more would fit. The entry in `spared` is not evicted. Returns whether it would. */
  makeWay(footprint: number, spared: number): boolean {
    const { eviction } = this.state;
    let isNamed = false;
    while (this.lacksRoom(0, 0, footprint)) {
      const slot = this.removeOne(undefined, spared);
      if (slot === ABSENT) break;
      isNamed ||= slot === spared && !this.isRemoved(slot);
    }
    if (isNamed) eviction.retract({ kind: Kind.Evict, slot: spared, cause: 'evicted' });
    return !this.lacksRoom(0, 0, footprint);
  }

  /** Plans the removals that bring the cache within its limits. Returns false if the policy declines. */
  shrink(): boolean {
    while (this.state.eviction.exceeds(this.entries, this.bytes, this.footprint))
      if (this.removeOne() === ABSENT) return false;
    return true;
  }

  /** Takes back all that planning has changed. */
  revert(): void {
    const { eviction, entries } = this.state;
    const { changes, formerLimits } = this;
    if (formerLimits) eviction.unlessRefused(() => eviction.resize(formerLimits));
    changes.forEach((change, i) => {
      if (change.kind === Kind.Put && i < this.told) eviction.retract(change);
      if ('slot' in change && !entries.isLive(change.slot))
        entries.table.slots.release(change.slot);
    });
    changes.forEach((change, i) => {
      if (change.kind !== Kind.Delete && change.kind !== Kind.Evict) return;
      if (i < this.told) eviction.retract(change);
      entries.deadlines?.restore(change.slot);
    });
    eviction.user?.settle();
  }

  /** What tells the listeners. It is made while the entries are as they were, and called once they have changed. */
  announcement(): (() => void) | undefined {
    const { events } = this.state;
    if (!events.watchesEntries && this.changes.at(0)?.kind !== Kind.Clear) return undefined;
    const tasks = this.changes.flatMap((change) => this.announce(change));
    return tasks.length === 0 ? undefined : () => tasks.forEach((task) => task());
  }

  /** The slot that `write` overwrites, or `ABSENT`. An expired entry is not there to be replaced. */
  private find(write: Write<K, V>): number {
    const { entries } = this.state;
    const slot = entries.table.findAgain(write.key);
    write.hash = entries.table.lastHash;
    if (slot === ABSENT || !this.hasDue() || entries.deadlineAt(slot) > this.now) return slot;
    this.remove(slot, 'expired');
    return ABSENT;
  }

  /** What `write` adds to the footprint, if there is a limit on that. */
  private growth(write: Write<K, V>, present: number): number {
    const { eviction, entries } = this.state;
    if (eviction.limits.maxFootprint === Infinity) return 0;
    const besides =
      ENTRY_OVERHEAD_BYTES + eviction.limits.blobWeight * (write.form?.blob?.fileBytes ?? 0);
    if (present === ABSENT) return putBytes(write, entries.slotLimit) + besides;
    return putBytes(write, present) + besides - eviction.footprintAt(present);
  }

  private lacksRoom(entries: number, bytes: number, footprint: number): boolean {
    const { maxEntries, maxBytes, maxFootprint } = this.state.eviction.limits;
    return (
      (entries > 0 && this.entries + entries > maxEntries) ||
      (bytes > 0 && this.bytes + bytes > maxBytes) ||
      (footprint > 0 && this.footprint + footprint > maxFootprint)
    );
  }

  /** Removes one entry for `write`, since the cache `isFull` or else the policy wants it. None of `stored` may go. */
  private makeRoom(write: Write<K, V>, isFull: boolean, stored?: ReadonlySet<number>): number {
    const { entries, eviction } = this.state;
    const slot = isFull ? this.removeOne(write) : this.evict(write, stored);
    if (slot !== ABSENT) return slot;
    if (!isFull && eviction.user?.size === 0)
      throw new CacheError(
        'ERR_CACHE_POLICY',
        'The eviction policy still needs room after it has evicted every entry.',
      );
    const remedy = isFull
      ? 'Delete entries or raise the limit.'
      : 'Delete entries, or write fewer at once.';
    const cause = !isFull
      ? 'The policy needs room, and names no victim outside the write'
      : entries.pins.size > 0
        ? 'The cache is full, and what is left is pinned or kept by its policy'
        : 'The cache is full and its policy evicts nothing';
    throw new CacheError('ERR_CACHE_FULL', `${cause}. ${remedy}`);
  }

  /** An expired entry goes before any live one is evicted. Returns the slot, or `ABSENT`. The policy only lets go of `spared`. */
  private removeOne(write?: Write<K, V>, spared = ABSENT): number {
    if (this.hasDue() && this.expireFirst(this.now)) return (this.changes.at(-1) as Removal).slot;
    return this.evict(write, undefined, spared);
  }

  private evict(write?: Write<K, V>, stored?: ReadonlySet<number>, spared = ABSENT): number {
    this.tell();
    const victim = this.state.eviction.victim(write);
    if (victim === ABSENT || stored?.has(victim)) return ABSENT;
    if (victim === spared) this.state.eviction.policy.deleteSlot(victim);
    else this.remove(victim, 'evicted');
    this.tell();
    return victim;
  }

  private hasDue(): boolean {
    const earliest = this.state.entries.deadlines?.earliest ?? Infinity;
    if (earliest === Infinity || this.clock === undefined) return !Number.isNaN(this.now);
    if (Number.isNaN(this.now)) this.now = this.clock();
    return earliest <= this.now;
  }

  private store(write: Write<K, V>, present: number): void {
    const { entries, log } = this.state;
    const { table } = entries;
    write.isNew = present === ABSENT;
    if (write.isNew) {
      const freed =
        this.reused < this.removals ? (this.changes[this.reused++] as Removal) : undefined;
      write.slot = freed === undefined ? table.slots.claim() : freed.slot;
      // Both grow by one for each change at least, so this is above every order that there is.
      write.order = (log === undefined ? entries.revision : log.end) + this.changes.length + 1;
    } else {
      write.slot = present;
      write.key = table.residents.keyAt(present) ?? write.key;
      write.order = table.orderAt(present);
    }
    this.changes.push(write);
    this.tell();
  }

  private tell(): void {
    for (; this.told < this.changes.length; this.told++)
      this.state.eviction.tell(this.changes[this.told]);
  }

  private isRemoved(slot: number): boolean {
    for (; this.listed < this.changes.length; this.listed++) {
      const change = this.changes[this.listed];
      if (change.kind === Kind.Delete || change.kind === Kind.Evict)
        (this.removed ??= new Set()).add(change.slot);
    }
    return this.removed?.has(slot) === true;
  }

  private announce(change: Change<K, V>): (() => void)[] {
    const { events, entries } = this.state;
    if (change.kind === Kind.Delete || change.kind === Kind.Evict) {
      const isGone =
        change.cause === 'lost' && entries.table.residents.keyAt(change.slot) === undefined;
      return isGone
        ? []
        : this.announceRemoval(change.slot, change.cause === 'lost' ? 'evicted' : change.cause);
    }
    if (change.kind === Kind.Clear) {
      const slots = events.has('remove') ? [...entries.listings.slotsByInsertion()] : [];
      return [
        ...slots.flatMap((slot) => this.announceRemoval(slot, 'cleared')),
        () => events.emit('clear'),
      ];
    }
    if (change.kind !== Kind.Put) return [];
    const tasks = change.isNew ? [] : this.announceRemoval(change.slot, 'replaced');
    if (!events.has('set')) return tasks;
    const { value } = change;
    const event = { key: copyKey(change.key), value: value as V, replaced: !change.isNew };
    if (value instanceof Body)
      withLazyValue(event, () => this.state.readOrReport(() => entries.stored?.valueOfBody(value)));
    return [...tasks, () => events.emit('set', event)];
  }

  /** A value on disk is read only as its event is delivered, so a cache larger than memory can go. That of a stream is only if the listener asks. */
  private announceRemoval(slot: number, reason: RemovalReason): (() => void)[] {
    const { state } = this;
    const key = state.events.has('remove') ? state.entries.keyAt(slot) : undefined;
    if (key === undefined) return [];
    const isStream = state.entries.stored?.formAt(slot)?.isStream === true;
    const load = state.entries.valueLater(slot);
    const read = (): V => state.readOrReport(load) as V;
    return [
      () => {
        const event = { key: copyKey(key), value: (isStream ? undefined : read()) as V, reason };
        state.events.emit('remove', isStream ? withLazyValue(event, read) : event);
      },
    ];
  }
}
