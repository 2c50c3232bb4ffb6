// Turns records back into changes: those of a replay, and those that other openers append.
//
// A built-in policy resumes from the checkpoint, and a custom one from its last snapshot. Either then
// follows the records that come after. Where those include every read and every choice of a victim,
// the policy ends up exactly where it was.

import { LostBlob } from '../../aof/blobs/blocks.ts';
import { Flag, type FrameHeader } from '../../aof/format/frame.ts';
import { legacyShift } from '../../aof/format/header.ts';
import type { RecordReader } from '../../aof/format/record-reader.ts';
import { Kind } from '../../aof/format/record.ts';
import type { Log } from '../../aof/log.ts';
import { readRoot } from '../../aof/recovery/root.ts';
import { messagePack } from '../../codec/message-pack.ts';
import { codeOf } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import type { Limits } from '../../contract/limits.ts';
import type { PolicyEntry } from '../../policies/definition.ts';
import { Buffer } from '../../runtime/built-ins.ts';
import { FloatColumn } from '../../slots/column.ts';
import type { State } from '../engine/state.ts';
import type { Change, Put, Removal } from '../entries/change.ts';
import { ABSENT } from '../entries/hash-table.ts';
import type { StoredEntries } from '../entries/stored-entries.ts';
import { Dormant } from '../eviction/dormant.ts';
import type { Missed } from '../eviction/policy-state.ts';
import { ReplayedEntry, UnreadableEntry } from '../eviction/policy-entries.ts';
import { coldStart, partFor, type Snapshot } from '../eviction/policy-state.ts';

const NO_BYTES = new Uint8Array(0);

/** Applies the frames of one log to the state. It evicts nothing and fires no events. */
export class Replayer<K extends Key, V> {
  /** Whether the policy hears of each record. Otherwise it gets the entries at the end. */
  isFollowing: boolean;
  /** Whether records are missing, so that those which come may contradict each other. */
  hasGaps = false;
  /** Whether the policy is spared the overwrites that keep the size and the cost. */
  skipsRepeats = false;
  /** The limits that the log says that the policy was under. */
  loggedLimits: Limits | undefined = undefined;

  declare private readonly state: State<K, V>;
  declare private readonly persistReads: boolean;
  /** Whether the records are other openers', whose policies and limits are their own affair. */
  declare private readonly isLive: boolean;
  /** The address of each slot's last record, for a policy that is not following. */
  private readonly writtenAt = new FloatColumn();
  private hasMeasuringFailed = false;
  /** A defined policy is told which entry an eviction is for, whose record comes after it. So these wait for the next. */
  private readonly removals: Removal[] = [];

  constructor(state: State<K, V>, persistReads: boolean, isLive: boolean) {
    this.state = state;
    this.persistReads = persistReads;
    this.isLive = this.isFollowing = isLive;
  }

  /** Applies `record`, which is the first of `frame`, and the rest of that. */
  applyFrame(record: RecordReader, frame: FrameHeader, address: number): void {
    const { logged, log, eviction } = this.state;
    if ((frame.flags & Flag.spare) === 0) {
      logged.tailBytes += frame.length;
      do {
        logged.tailRecords++;
        // Version 1 has no spare frames.
        if (record.kind !== Kind.Policy) this.applyRecord(record, address);
      } while (record.next());
      if ((frame.flags & Flag.continues) === 0) this.removeWaiting();
      eviction.user?.settle();
    } else if (this.isLive && (record.kind === Kind.Page || record.kind === Kind.Checkpoint)) {
      // Another opener's checkpoint covers all that has been counted.
      logged.tailRecords = logged.tailBytes = 0;
      logged.foreignPageAt = record.kind === Kind.Page ? address : -Infinity;
      if (record.kind !== Kind.Checkpoint) return;
      const root = readRoot(log as Log, record, { start: address, end: address });
      logged.checkpointOldest = root?.oldest ?? 0;
      logged.checkpointSwept = root?.swept ?? 0;
      logged.isPolicySaved = partFor(root, eviction.policy.name) !== undefined;
    }
  }

  /** Removes an entry whose record is damaged, or contradicted by a later one. */
  drop(slot: number): void {
    this.make({ kind: Kind.Delete, slot, cause: 'lost' });
  }

  /** Has the policy take over the state in the `Policy` record at `address`, or else the entries as they are. */
  restoreSnapshot(encoded: Uint8Array, address: number): void {
    const { state } = this;
    const { eviction } = state;
    this.keepSnapshot(encoded, address);
    if (eviction.policy.restore === undefined || this.isFollowing) return;
    const oldest = eviction.user ? undefined : this.tryRestore(encoded);
    if (oldest === undefined) this.reconcile();
    else if (eviction.savesSnapshots) this.noteSnapshot(encoded, address, oldest);
    else eviction.dormant = undefined;
    this.isFollowing = true;
    state.eviction.journal?.giveUp();
  }

  /** Keeps the state in the `Policy` record at `address`, which is of the entries as they are, if it is another policy's. */
  keepSnapshot(encoded: Uint8Array, address: number): void {
    const { eviction, entries, isView } = this.state;
    const log = this.state.log as Log;
    // In version 1 it is mostly a built-in policy's.
    if (isView || eviction.savesSnapshots || eviction.dormant || log.header.version === 1) return;
    eviction.dormant = new Dormant(entries, {
      snapshot: Buffer.from(encoded),
      logStart: log.start,
    });
    this.noteSnapshot(encoded, address, log.start);
  }

  /** Gives the policy the entries in order of writing. Within a frame that was not replayed, of insertion. */
  reconcile(): void {
    const { eviction, events } = this.state;
    const { table, stored } = this.state.entries;
    const writtenAt = (slot: number): number =>
      this.writtenAt.get(slot) || (stored?.places.frameAt(slot) ?? 0);
    const slots = [...table.live()];
    slots.sort((a, b) => writtenAt(a) - writtenAt(b) || table.orderAt(a) - table.orderAt(b));
    eviction.reconcile(slots);
    const failure = eviction.user && eviction.takeFailure();
    if (failure !== undefined) events.queueError(failure);
  }

  /** Tells the policy of limits that the log has for it. */
  resize(limits: Limits): void {
    const { columns, policy } = this.state.eviction;
    if (columns && limits.maxEntries >= 1 && limits.maxBytes >= 1)
      policy.onResize((this.loggedLimits = limits));
  }

  /** What the entry under `record` counts towards `maxBytes`. That is not logged, since `sizeOf` may differ between runs. */
  measure(record: RecordReader, key: K): number {
    const { encoder, entries, events } = this.state;
    const storedBytes = record.keyBytes + record.encodedBytes;
    if (encoder.sizeOf === undefined || record.form?.isStream) return storedBytes;
    try {
      return encoder.measure(key, entries.stored?.valueOf(record) as V);
    } catch (error) {
      // A later record may well remove the entry. If none does, a read reports it.
      if (error instanceof LostBlob) return storedBytes;
      if (!this.hasMeasuringFailed) events.queueError(error);
      this.hasMeasuringFailed = true;
      return storedBytes;
    }
  }

  /** Makes the removals that have waited. `incoming` is the entry that follows them. */
  removeWaiting(incoming?: PolicyEntry<K, V>): void {
    if (this.removals.length === 0) return;
    for (const removal of this.removals.splice(0)) this.remove(removal, incoming);
  }

  private noteSnapshot({ length: bytes }: Uint8Array, address: number, oldest: number): void {
    const { state } = this;
    state.logged.snapshot = {
      oldest,
      bytes,
      address,
      activity: state.activity,
      revision: state.entries.revision,
    };
  }

  private remove(removal: Removal, incoming?: PolicyEntry<K, V>): void {
    if (!this.state.entries.isLive(removal.slot)) return;
    if (removal.kind === Kind.Evict && this.isFollowing) this.confirmVictim(removal.slot, incoming);
    this.make(removal);
  }

  private applyRecord(record: RecordReader, frame: number): void {
    const { entries, eviction } = this.state;
    const { kind, slot } = record;
    if (kind === Kind.Delete || kind === Kind.Evict) {
      const removal: Removal = { kind, slot, cause: 'deleted' };
      return eviction.user === undefined ? this.remove(removal) : void this.removals.push(removal);
    }
    if (kind !== Kind.Put) this.removeWaiting();
    switch (kind) {
      case Kind.Put:
        return this.put(record, frame);
      case Kind.Clear:
      case Kind.Trim:
        return this.make({ kind });
      case Kind.Swept:
        return this.make({ kind, address: record.number(0) });
      case Kind.Note: {
        const name = String(record.key());
        this.make({ kind, name, bytes: new Uint8Array(record.value()), frame, length: 0 });
        return this.isLive ? this.state.onNote?.(name) : undefined;
      }
      case Kind.Limits:
        return this.isLive
          ? undefined
          : this.resize({ maxEntries: record.number(0), maxBytes: record.number(1) });
      case Kind.Unlogged:
        return this.isLive ? undefined : eviction.journal?.giveUp(true);
      case Kind.Miss:
        return this.read(record.miss());
    }
    // Its `Put` may lie in a segment that is gone, or have been lost to damage.
    if (!entries.isLive(slot)) return;
    if (kind === Kind.Retime) {
      const { deadlines } = entries;
      const usedAt = deadlines?.isUnsaved(slot) ? deadlines.times.usedAt.get(slot) : NaN;
      this.make({ kind, slot, times: record.times() });
      // The other opener cannot have known of this one's latest use.
      if (deadlines && deadlines.times.usedAt.get(slot) < usedAt) deadlines.touch(slot, usedAt);
    } else if (kind === Kind.Hit) {
      const usedAt = record.usedAt();
      if (!Number.isNaN(usedAt)) entries.requireDeadlines().setUsedAt(slot, usedAt);
      this.read(slot);
    }
  }

  private put(record: RecordReader, frame: number): void {
    const { entries, encoder, log, eviction } = this.state;
    const { table } = entries;
    const { user } = eviction;
    const shown =
      user &&
      new ReplayedEntry(entries.stored as StoredEntries<K, V>, record, (...args) =>
        this.measure(...args),
      );
    this.removeWaiting(record.from < 0 && !record.isPinned ? shown : undefined);
    const { slot, from, keyBytes, encodedBytes, form } = record;
    const length = record.end - record.start;
    const times = record.times();
    if (this.hasGaps) this.resolveConflicts(slot, record.key() as K);
    // An overwrite needs the page of places anyway, and so is spared the table's.
    const isNew = entries.stored?.places.frameAt(slot) === 0;
    const order = record.order() || record.address(frame + legacyShift((log as Log).header));
    if (isNew) table.slots.take(slot);
    if (from === slot ? !isNew : from >= 0 && isNew && !this.hasGaps && entries.isLive(from)) {
      // It could not be read later: the rest of this frame may give the slot to another key.
      if (table.keepsKeys && table.residents.keyAt(from) === undefined)
        table.residents.setKey(from, record.key() as K);
      if (shown) user.standIn(slot, shown);
      if (!this.isFollowing)
        this.writtenAt.set(
          slot,
          this.writtenAt.get(from) || (entries.stored?.places.frameAt(from) ?? 0),
        );
      return this.make({
        kind: Kind.Copy,
        slot,
        from,
        times,
        order,
        frame,
        length,
        body: NO_BYTES,
        fields: 0,
      });
    }
    // Only an overwrite that nobody is shown can do without its key.
    const needsKey =
      isNew ||
      this.isLive ||
      table.keepsKeys ||
      encoder.sizeOf !== undefined ||
      eviction.dormant !== undefined ||
      entries.pins.has(slot);
    const key = ((isNew ? undefined : table.residents.keyAt(slot)) ??
      (needsKey ? record.key() : 0)) as K;
    const put: Put<K, V> = {
      kind: Kind.Put,
      key,
      value: undefined,
      keyBytes,
      encoded: NO_BYTES,
      form,
      times,
      tags: record.tags(),
      cost: record.cost(),
      isPinned: record.isPinned,
      shown,
      storedBytes: keyBytes + encodedBytes,
      size: this.measure(record, key),
      hash: isNew ? table.hashOf(key) : 0,
      slot,
      isNew,
      order,
      frame,
      length,
    };
    if (table.keepsKeys && !isNew) table.residents.setKey(slot, key);
    if (!this.isFollowing) this.writtenAt.set(slot, record.address(frame));
    const isRepeat =
      this.skipsRepeats &&
      !isNew &&
      entries.pins.has(slot) === put.isPinned &&
      entries.sizes.at(slot) === put.size &&
      entries.costAt(slot) === put.cost;
    if (isRepeat) this.state.apply(put);
    else this.make(put);
  }

  private make(change: Change<K, V>): void {
    const { state } = this;
    try {
      if (this.isFollowing) state.eviction.tell(change);
    } catch (error) {
      this.excuse(error);
    }
    state.apply(change);
    const failure = state.eviction.takeFailure();
    if (failure !== undefined) this.excuse(failure);
  }

  private read(read: number): void {
    this.state.logged.hasGarbage = true;
    if (read >= 0) this.state.eviction.dormant?.noteHit(read);
    try {
      if (this.isFollowing) this.state.eviction.tellRead(read, true);
    } catch (error) {
      this.excuse(error);
    }
  }

  /** What another opener has done has happened, so the policy cannot refuse it. Nor can a definition refuse what is replayed. */
  private excuse(error: unknown): void {
    const { eviction, events } = this.state;
    if (!(this.isLive || eviction.user) || codeOf(error) !== 'ERR_CACHE_POLICY') throw error;
    // One that has missed something is not to blame, and starts afresh when the replay ends.
    const isMisled = !this.isLive && eviction.user?.isIncomplete === true;
    if (!isMisled && !((error as Error).cause instanceof UnreadableEntry)) events.queueError(error);
  }

  /** A choice is asked for only where the policy is likely to make the same, and nobody minds if it does not. */
  private confirmVictim(slot: number, incoming?: PolicyEntry<K, V>): void {
    const { eviction } = this.state;
    const { journal, columns, custom, user } = eviction;
    const isLikely = this.isLive
      ? !custom
      : columns
        ? journal?.isInexact === false
        : this.persistReads;
    try {
      // A definition may learn from its evictions, and is not told which removals are such.
      if (!eviction.confirmVictim(slot, isLikely || user !== undefined, incoming) && !this.isLive)
        journal?.giveUp();
    } catch (error) {
      this.excuse(error);
    }
  }

  /** A lost delete leaves a key in its old slot, or a slot with its old key. The later one wins. */
  private resolveConflicts(slot: number, key: K): void {
    const { entries } = this.state;
    const present = entries.slotOf(key);
    if (present === slot) return;
    if (present !== ABSENT) this.drop(present);
    if (entries.isLive(slot)) this.drop(slot);
  }

  /** Returns the snapshot's `oldest` if the policy has taken it over. */
  private tryRestore(encoded: Uint8Array): number | undefined {
    const { eviction, entries, events, log } = this.state;
    const { policy, policyLimits: limits, custom, columns } = eviction;
    const isForeign = custom !== undefined && custom.base === undefined;
    // A user's policy would hold copies of byte keys, which its Map or Set could not match again.
    if (isForeign && entries.listings.all().some((key) => typeof key === 'object'))
      return undefined;
    try {
      const {
        name,
        maxEntries,
        maxBytes,
        oldest = Infinity,
        state,
        backlog,
      } = messagePack.decode(encoded) as Snapshot;
      const isSame = maxEntries === limits.maxEntries && maxBytes === limits.maxBytes;
      // A user's snapshot may depend on its limits in ways that its `onResize` does not undo.
      if (name !== policy.name || (!isSame && isForeign) || oldest < (log as Log).start)
        return undefined;
      // As if it had been configured at the moment of saving, so that the hottest entries stay.
      if (!isSame) policy.onResize({ maxEntries, maxBytes });
      try {
        policy.restore?.(state, backlog as Missed<K>[] | undefined);
      } finally {
        if (columns !== undefined) this.loggedLimits = { maxEntries, maxBytes };
        else if (!isSame) policy.onResize(limits);
      }
      return oldest;
    } catch (cause) {
      events.queueError(coldStart('restored', cause));
      return undefined;
    }
  }
}
