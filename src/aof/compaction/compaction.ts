// One rewrite of the log, a frame at a time, while the old log keeps growing.
//
// The new file gets a base, which is the records that were live when the rewrite began followed by
// the policy's state at that moment, and then the tail: a copy of everything appended since.

import { CacheError } from '../../contract/errors.ts';
import type { Directory } from '../platform/directory.ts';
import { Kind, type Times } from '../format/record.ts';
import { writeCopy, writeNote, writePolicy, writeRetimedPut } from '../format/record-writer.ts';
import type { FencedFile } from '../platform/fenced-file.ts';
import { BUFFER_FULL_BYTES } from '../writing/frame-buffer.ts';
import { FrameReader } from '../reading/frame-reader.ts';
import { LogFile } from '../log-file.ts';

/** What a rewrite needs to know beyond the old file. */
export interface CompactionSource {
  readonly notes: ReadonlyMap<string, Uint8Array>;
  /** The present times of a live slot. */
  timesOf(slot: number): Times | undefined;
  /** Captures the policy's present state, and returns the function that encodes it. */
  policyState(): () => Uint8Array | undefined;
}

/** A rewrite in progress. After any failure it must be discarded. */
export class Compaction {
  /** The file being written. */
  readonly draft: LogFile;
  /** How far the old log has been copied. */
  cursor: number;
  /** The part of the base that is not entries, and that no rewrite would remove. */
  overheadBytes = 0;

  readonly #draftFile: FencedFile;
  readonly #old: LogFile;
  readonly #directory: Directory;
  readonly #source: CompactionSource;
  readonly #frames: FrameReader;
  readonly #baseEnd: number;
  /** What ends the base, in steps that are each a pass over the policy's state. */
  readonly #baseEnding: Iterator<void>;
  /** How much of the old log the synced part of the draft covers. */
  #syncedCursor = 0;
  #metDamage = false;
  #state: 'between steps' | 'in a step' | 'promoted' = 'between steps';

  constructor(old: LogFile, directory: Directory, source: CompactionSource) {
    directory.assertHolds(old.file);
    old.buffer.seal();
    this.#old = old;
    this.#directory = directory;
    this.#source = source;
    this.cursor = old.firstFrame;
    this.#baseEnd = old.size();
    this.#baseEnding = this.#endBase(source.policyState());
    old.index.freeze(this.#baseEnd);
    this.#frames = FrameReader.forScan(old, old.header.salt, old.size());
    const file = (this.#draftFile = directory.createDraft());
    try {
      this.draft = LogFile.create(file, old.header.codec, old.index.capacity);
      for (const [name, note] of source.notes) writeNote(this.draft.buffer, name, note);
    } catch (error) {
      void directory.discardDraft(file);
      throw error;
    }
  }

  /** Copies one more frame. Returns false if there was none: the draft has caught up. */
  step(): boolean {
    // With the stack exhausted, a failure may have kept its caller from discarding the draft.
    if (this.#state !== 'between steps') throw new Error('the rewrite was interrupted');
    this.#state = 'in a step';
    const hasWorked = this.#step();
    this.#state = 'between steps';
    return hasWorked;
  }

  /** Syncs the draft off the main thread. It must have caught up. */
  async syncAsync(): Promise<void> {
    const { cursor } = this;
    this.draft.write();
    await this.draft.syncAsync();
    this.#syncedCursor = cursor;
  }

  /** Copies whatever is left, and makes the draft fit to be the log. */
  finish(): void {
    while (this.step());
    // The rename may reach the disk at once, so all that was ever promised must be there before it.
    const mustSync = this.#syncedCursor === 0 || this.#syncedCursor < this.#old.promised;
    this.draft.write(mustSync);
    this.draft.attest();
  }

  /** Puts the finished draft in the old log's place, and returns it. */
  promote(): LogFile {
    this.#directory.assertHolds(this.#old.file);
    this.#directory.promoteDraft(this.#draftFile);
    this.#state = 'promoted';
    return this.draft;
  }

  /** The live slots that the draft lacks, because their records could not be read. */
  lostSlots(): number[] {
    const lost: number[] = [];
    if (!this.#metDamage) return lost;
    const { index } = this.#old;
    for (let slot = 0; slot < index.capacity; slot++) {
      if (index.position(slot) !== 0 && this.draft.index.position(slot) === 0) lost.push(slot);
    }
    return lost;
  }

  /** Deletes the draft, unless it has become the log. */
  async discard(): Promise<void> {
    if (this.#state !== 'promoted') await this.#directory.discardDraft(this.draft.file);
  }

  #step(): boolean {
    if (this.cursor < this.#baseEnd) this.#copyBaseFrame();
    else if (this.#baseEnding.next().done !== true) return true;
    else if (this.cursor < this.#old.size()) this.#copyTailFrame();
    else return false;
    return true;
  }

  #copyBaseFrame(): void {
    const frames = this.#frames;
    const frame = frames.readAt(this.cursor, this.#baseEnd);
    if (frame === undefined) {
      this.#metDamage = true;
      this.cursor = frames.findFrom(this.cursor, this.#baseEnd);
      return;
    }
    const { records } = frames;
    const { index } = this.#old;
    while (records.next()) {
      if (records.kind === Kind.Put && index.wasLive(records.slot, frames.recordPosition)) {
        this.#copyEntry();
      }
    }
    this.cursor += frame.length;
    this.#endOperation();
  }

  /** Folds changed times into the record, so that each entry of the base stands on its own. */
  #copyEntry(): void {
    const { records, recordPosition } = this.#frames;
    const { buffer } = this.draft;
    const isCurrent = this.#old.index.position(records.slot) === recordPosition;
    const times = isCurrent ? this.#source.timesOf(records.slot) : undefined;
    if (isCurrent && (times !== undefined || records.hasTimes)) {
      writeRetimedPut(buffer, records, times);
    } else {
      writeCopy(buffer, records);
    }
    this.#indexCopy();
    buffer.endOperation();
  }

  *#endBase(encodePolicyState: () => Uint8Array | undefined): Iterator<void> {
    const { buffer, index } = this.draft;
    // The state would name entries that are missing.
    const state = this.#metDamage ? undefined : encodePolicyState();
    if (state !== undefined) {
      yield;
      buffer.seal();
      writePolicy(buffer, state);
      yield;
    }
    this.draft.endBase();
    this.overheadBytes = buffer.end - index.liveBytes;
    yield;
  }

  #copyTailFrame(): void {
    const frames = this.#frames;
    const { records } = frames;
    const { buffer } = this.draft;
    this.#old.buffer.seal();
    const frame = frames.readAt(this.cursor, this.#old.size());
    if (frame === undefined) {
      // A delete may be lost here. The next rewrite starts from what is live by then.
      throw new CacheError('ERR_CACHE_DAMAGED', `The log is damaged near byte ${this.cursor}.`);
    }
    while (records.next()) {
      if (records.kind === Kind.Policy) buffer.seal();
      writeCopy(buffer, records);
      this.#indexCopy();
    }
    this.cursor += frame.length;
    if (!frame.continues) this.#endOperation();
  }

  #indexCopy(): void {
    const { kind, slot } = this.#frames.records;
    const { recordPosition, framePosition, end } = this.draft.buffer;
    this.draft.index.apply(kind, slot, recordPosition, framePosition, end - recordPosition);
  }

  #endOperation(): void {
    const { buffer } = this.draft;
    buffer.endOperation();
    if (buffer.length >= BUFFER_FULL_BYTES) this.draft.write();
  }
}
