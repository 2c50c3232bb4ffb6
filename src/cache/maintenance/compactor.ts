// Compaction takes the oldest segment: it appends what is still live there, syncs, and deletes the
// file. Oldest first means that the log stays a suffix of history, so a delete never has to be kept.
//
//   sweep    Copies the live records of the next few frames, and logs how far it has got. That is an
//            ordinary transaction, so any opener, and any later run, can go on from there.
//   retire   Once a segment is swept, has a checkpoint move its pages out of it, and asks for a sync.
//   drop     Once that sync is done, deletes it.
//
// Everything here needs the write lock.

import { FRAME_TARGET_BYTES } from '../../aof/format/frame.ts';
import { PAGE_RECORD_BYTES } from '../../aof/format/page.ts';
import { writeBytes } from '../../aof/format/record-writer.ts';
import { Kind } from '../../aof/format/record.ts';
import type { Log } from '../../aof/log.ts';
import type { Segment } from '../../aof/segment.ts';
import type { CacheError } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import type { EndSpan } from '../../runtime/diagnostics.ts';
import { PAGE_BYTES } from '../../slots/page-directory.ts';
import { Intent } from '../engine/batch.ts';
import type { Engine } from '../engine/engine.ts';
import type { LogState, State } from '../engine/state.ts';
import { type Copy, noting } from '../entries/change.ts';
import { LiveRecords, lostEntries } from '../persistence/live-records.ts';
import type { Storage } from '../persistence/storage.ts';
import type { BlobCollector } from './blob-collector.ts';
import { Budget } from './budget.ts';
import type { Checkpointer } from './checkpointer.ts';

/** Reading and checking a byte costs about this share of copying it. */
const READ_COST = 1 / 4;

/** A checkpoint that makes way for compaction clears this share of the log, so that few have to. */
const EVACUATED_SHARE = 1 / 4;

/** Another opener is taken to be writing a checkpoint until the log has grown by this without a page. */
const FOREIGN_CHECKPOINT_BYTES = 256 * 1024;

/** A custom policy's state is saved before each drop only if it is no longer than this. */
const SMALL_SNAPSHOT_BYTES = 256 * 1024;

/** About what a `Copy` record holds beside its body: its kind, length, slot, times and order. */
const COPY_HEAD_BYTES = 48;

/** The steps of compaction for one opener. */
export class Compactor<K extends Key, V> {
  declare readonly budget: Budget<K, V>;

  declare private readonly engine: Engine<K, V>;
  declare private readonly state: State<K, V>;
  declare private readonly storage: Storage<K, V>;
  declare private readonly checkpointer: Checkpointer<K, V>;
  declare private readonly blobs: BlobCollector<K, V>;
  /** The segments before `upTo` can go once `log` is synced up to `synced`. */
  private retiring: { log: Log; upTo: number; synced: number } | undefined = undefined;
  /** The state of the log in which a checkpoint has been begun for the segments before `upTo`. */
  private evacuated: { logged: LogState; upTo: number } | undefined = undefined;
  /** How many passes through the whole log are under way. Each counts as one compaction. */
  passes = 0;
  private endSpan: EndSpan | undefined = undefined;

  constructor(
    engine: Engine<K, V>,
    storage: Storage<K, V>,
    checkpointer: Checkpointer<K, V>,
    blobs: BlobCollector<K, V>,
  ) {
    this.blobs = blobs;
    this.engine = engine;
    this.state = engine.state;
    this.storage = storage;
    this.checkpointer = checkpointer;
    this.budget = new Budget(engine.state, storage, blobs);
  }

  /** The address before which no record is live. */
  get swept(): number {
    return Math.max(this.state.logged.swept, this.log.start);
  }

  /** Where the segments end that are swept whole. */
  get sweptEnd(): number {
    return (this.log.segmentAt(this.swept) as Segment).start;
  }

  /** Whether the log would be too long even without the segments that are swept. */
  get isDue(): boolean {
    const { log } = this;
    return log.size - (this.sweptEnd - log.start) > this.budget.threshold;
  }

  /** What one `sweep` reads, unless it meets a long record. */
  get stepBytes(): number {
    return this.storage.settings.thresholds.sweepBytes + 2 * FRAME_TARGET_BYTES;
  }

  /** Goes through a few more frames, and returns what that has cost, in bytes. */
  sweep(): number {
    const { log, swept, state, budget } = this;
    const { entries } = state;
    const { sweepBytes } = this.storage.settings.thresholds;
    if (this.passes === 0) this.endSpan ??= this.engine.span('compaction');
    if (swept >= log.active.start) log.roll();
    const { end } = log.segmentAt(swept) as Segment;
    const copies: Copy[] = [];
    const records = new LiveRecords(entries, log, entries.size === 0 ? end : swept, this.stepBytes);
    while (records.address < Math.min(end, swept + sweepBytes)) records.next(end, copies);
    const { address, gaps } = records;
    const isLost = (slot: number): boolean => {
      const frame = entries.stored?.places.frameAt(slot) ?? 0;
      return gaps.some((gap) => frame >= gap.start && frame < gap.end);
    };
    const lost = gaps.length > 0 ? [...entries.table.live()].filter(isLost) : [];
    const bytes = copies.reduce((sum, { body }) => sum + body.length + COPY_HEAD_BYTES, 0);
    if (budget.roomBeside(bytes) < 0) budget.spend();
    this.rollIfFull(bytes);
    this.engine.run(
      Intent.upkeep,
      (batch) => {
        for (const slot of lost) batch.remove(slot, 'lost');
        for (const copy of copies) batch.add(copy);
        for (const [name, note] of state.notes)
          if (note.address < address) batch.add(noting(name, note.bytes));
        batch.add({ kind: Kind.Swept, address });
      },
      undefined,
    );
    if (lost.length > 0) state.events.queueError(lostEntries('ERR_CACHE_DAMAGED', lost.length));
    this.engine.mend();
    return Math.max(bytes, (address - swept) * READ_COST);
  }

  /** Like `sweep`, after making room for it. */
  sweepOrThrow(): void {
    this.storage.assertTakesWrites();
    // Without room beside the reserve, this is what makes some.
    if (this.makeRoom(0) !== undefined) this.budget.spend();
    this.sweep();
  }

  /** Takes the swept segments a step towards their deletion. Returns whether they now wait for a sync. */
  retire(): boolean {
    const { log, retiring } = this;
    if (retiring?.log === log && log.buffer.synced < retiring.synced) return true;
    this.retiring = undefined;
    if (retiring?.log === log) this.drop(retiring.upTo);
    const upTo = this.sweptEnd;
    const isAnotherAtIt = log.end - this.state.logged.foreignPageAt < FOREIGN_CHECKPOINT_BYTES;
    if (upTo === log.start || (this.needsCheckpoint(upTo) && isAnotherAtIt) || this.makeWay(upTo))
      return false;
    this.saveSnapshotBefore(upTo);
    this.retiring = { log, upTo, synced: log.recordsEnd };
    return true;
  }

  /** Deletes the swept segments, blocking for a checkpoint if they hold pages of the last, and for a sync. */
  dropNow(): void {
    const upTo = this.sweptEnd;
    if (upTo === this.log.start) return;
    while (this.makeWay(upTo)) while (this.stepCheckpoint());
    this.saveSnapshotBefore(upTo);
    this.storage.sync(this.engine);
    this.drop(upTo);
  }

  /** Deletes the segments before `upTo`, unless the log has been replaced. All that was appended since they were swept must be synced. */
  drop(upTo: number): void {
    const { log } = this;
    if (!this.storage.checkSegments()) return;
    this.storage.assertTakesWrites();
    if (log.segments[0].end > upTo) return;
    while (log.segments[0].end <= upTo) log.dropOldest();
    this.budget.release();
    if (this.passes === 0) this.complete(this.endSpan);
  }

  /** Counts one compaction. */
  complete(endSpan: EndSpan | undefined): void {
    this.endSpan = undefined;
    this.state.counters.compactions++;
    this.state.events.queue('compact');
    endSpan?.();
  }

  /** Starts the next segment if the active one is full, or would be with `bytes` under a limit. */
  rollIfFull(bytes: number): void {
    const { log } = this;
    const held = log.end - log.active.start;
    const isLimited = this.state.eviction.limits.maxDiskBytes !== Infinity;
    if (held > 0 && held + (isLimited ? bytes : 0) >= this.budget.segmentBytes) log.roll();
  }

  /**
   * Makes sure that `bytes` can be appended within the limit and the volume, and leave the reserve. For
   * that it deletes dead blobs and compacts as far as it must, blocking. Returns why there is no room, if there is none.
   */
  makeRoom(bytes: number): CacheError | undefined {
    const { budget, storage } = this;
    const goal = this.log.end;
    try {
      this.blobs.listIfDue();
      for (let lack; (lack = budget.claim(bytes));) {
        if (!this.log.health.takesWrites || !storage.checkSegments()) return lack;
        if (this.blobs.collectAll()) continue;
        if (this.sweptEnd === this.log.start) {
          if (this.swept >= goal || !budget.hasGarbage) return lack;
          budget.spend();
          while (this.sweptEnd === this.log.start) this.sweep();
        }
        // A checkpoint is only a shortcut, and there may be no room for the next.
        const upTo = this.sweptEnd;
        storage.sync(this.engine);
        this.drop(upTo);
        storage.closeDeleted(true);
      }
      return undefined;
    } catch (error) {
      budget.claim(0);
      throw error;
    }
  }

  /** Writes a few more pages of the checkpoint under way, if there is room for them. Returns whether there is more. */
  stepCheckpoint(): boolean {
    const { checkpointer } = this;
    if (!checkpointer.isRunning) return false;
    if (this.prepare(this.storage.settings.thresholds.pagesPerStep * PAGE_RECORD_BYTES))
      return checkpointer.step();
    checkpointer.abandon();
    return false;
  }

  /** Appends a custom policy's present state, if it has any to give. */
  saveSnapshot(): void {
    const { state } = this;
    const { activity } = state;
    const snapshot = this.checkpointer.snapshot();
    if (snapshot === undefined || !this.prepare(snapshot.bytes.length)) return;
    const { bytes, oldest } = snapshot;
    let address = 0;
    if (
      this.engine.appendHints(
        0,
        (buffer) => (address = buffer.addSpare((sink) => writeBytes(sink, Kind.Policy, bytes))),
      )
    )
      state.logged.snapshot = {
        oldest,
        bytes: bytes.length,
        activity,
        address,
        revision: state.entries.revision,
      };
  }

  /** Gets ready to append `bytes` that can be done without. Returns whether there is room. */
  prepare(bytes: number): boolean {
    if (!this.log.health.takesWrites) return false;
    this.rollIfFull(bytes);
    return this.makeRoom(bytes) === undefined;
  }

  private get log(): Log {
    return this.state.log as Log;
  }

  private needsCheckpoint(upTo: number): boolean {
    const { logged } = this.state;
    const hasTried = this.evacuated?.logged === logged && this.evacuated.upTo >= upTo;
    return !hasTried && this.isCheckpointBehind(upTo);
  }

  /** Records that only a defined policy would miss, after a crash, are worth a checkpoint that is no longer than a segment. */
  private isCheckpointBehind(upTo: number): boolean {
    const { state } = this;
    if (state.logged.checkpointOldest < upTo) return true;
    return (
      state.needsRecordsBefore(upTo) &&
      this.checkpointer.dirtyPages() * PAGE_BYTES <=
        Math.max(this.budget.segmentBytes, SMALL_SNAPSHOT_BYTES)
    );
  }

  /** Begins a checkpoint that needs nothing before `upTo`, once, if the last does. Returns whether to wait for it. */
  private makeWay(upTo: number): boolean {
    const { checkpointer, log } = this;
    const { logged } = this.state;
    if (this.needsCheckpoint(upTo) && !checkpointer.isRunning) {
      this.evacuated = { logged, upTo };
      checkpointer.begin(Math.min(upTo + log.size * EVACUATED_SHARE, log.end));
    }
    return (
      checkpointer.isRunning &&
      (logged.checkpointOldest < upTo || this.state.needsRecordsBefore(upTo))
    );
  }

  /** A snapshot names entries that a replay finds only after it, once their first records are gone. */
  private saveSnapshotBefore(upTo: number): void {
    const { oldest, bytes } = this.state.logged.snapshot;
    if ((oldest < upTo || bytes === 0) && bytes <= SMALL_SNAPSHOT_BYTES) this.saveSnapshot();
  }
}
