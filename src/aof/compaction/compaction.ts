// One rewrite of the log, a frame at a time, while the old log keeps growing.
//
// It begins with a checkpoint. The new file gets a base, which is the entries and pages that were
// live at that checkpoint, and then the tail: a copy of every frame since, the checkpoint's own
// among them. Every frame keeps its address, so nothing in memory changes with the switch.

import { CacheError, codeOf } from '../../contract/errors.ts';
import type { Checkpoint } from '../checkpoints/checkpoint.ts';
import type { Checkpointer } from '../checkpoints/checkpointer.ts';
import { NO_POSITION } from '../format/distance.ts';
import { FRAME_HEADER_BYTES } from '../format/frame.ts';
import { Kind } from '../format/record.ts';
import type { RecordReader } from '../format/record-reader.ts';
import { writeCopy } from '../format/record-writer.ts';
import type { LogFile } from '../log-file.ts';
import type { Directory } from '../platform/directory.ts';
import type { FencedFile } from '../platform/fenced-file.ts';
import { FrameReader } from '../reading/frame-reader.ts';
import { assertNotReplaced } from '../tampering.ts';
import { BUFFER_FULL_BYTES } from '../writing/frame-buffer.ts';
import { Base, type FrozenEntries } from './base.ts';

/** What a step that copies no frame counts as. */
const STEP_BYTES = 4096;

/** What a rewrite needs beyond the old file. */
export interface CompactionSource {
  /** Whether others append to the log, and make promises and checkpoints of their own. */
  readonly isShared: boolean;
  readonly notes: ReadonlyMap<string, Uint8Array>;
  readonly checkpointer: Checkpointer;
  /** Gives up what a cache that has shrunk no longer needs, in steps. */
  tidy(): Iterable<void>;
  /** If pages in the log have proved unreadable, has the next checkpoint write all anew, in steps. */
  reclaimPages(areLost: boolean): Iterable<void>;
  freezeEntries(): FrozenEntries;
  /** A custom policy's present state, if it has any. */
  policyState(): Uint8Array | undefined;
}

interface Draft {
  readonly log: LogFile;
  readonly file: FencedFile;
  /** If starting over fails, the draft that was given up is discarded a second time. */
  discarded?: Promise<void>;
}

/** A rewrite in progress. After any failure it must be discarded. */
export class Compaction {
  /** How much work has been done, in bytes. */
  progress = 0;
  /** The part of the new log, as of the checkpoint, that is not entries. */
  overhead = { bytes: 0, entries: 0 };
  /** Whether the next step may append to the old log. */
  appends = true;

  readonly #old: LogFile;
  readonly #directory: Directory;
  readonly #source: CompactionSource;
  readonly #copying: Generator<void>;
  #draft: Draft;
  #base: Base | undefined;
  #checkpoint: Checkpoint | undefined;
  /** How far the old log has been copied, once the base is done. */
  #cursor = NO_POSITION;
  /** How much of the old log the synced part of the draft covers. */
  #syncedCursor = NO_POSITION;
  #tail: FrameReader | undefined;
  #state: 'between steps' | 'in a step' | 'promoted' = 'between steps';

  constructor(old: LogFile, directory: Directory, source: CompactionSource) {
    assertNotReplaced(directory, old);
    this.#old = old;
    this.#directory = directory;
    this.#source = source;
    this.#copying = this.#copyBase();
    this.#draft = this.#createDraft();
  }

  get salt(): number {
    return this.#draft.log.header.salt;
  }

  /** False if the draft has been deleted or replaced. */
  get hasDraft(): boolean {
    return this.#directory.isDraft(this.#draft.file);
  }

  /** Does a frame's worth of work. Returns false if there was none: the draft has caught up. */
  step(): boolean {
    // With the stack exhausted, a failure may have kept its caller from discarding the draft.
    if (this.#state !== 'between steps') throw new Error('the rewrite was interrupted');
    this.#state = 'in a step';
    const before = this.progress;
    const hasWorked = this.#copying.next().done !== true || this.#copyTailFrame();
    if (hasWorked && this.progress === before) this.progress += STEP_BYTES;
    const { log } = this.#draft;
    if (log.buffer.length >= BUFFER_FULL_BYTES && log.buffer.frameBytes === 0) log.write();
    this.#state = 'between steps';
    return hasWorked;
  }

  /** Syncs the draft off the main thread. It must have caught up. */
  async syncAsync(): Promise<void> {
    const cursor = this.#cursor;
    this.#draft.log.write();
    await this.#draft.log.syncAsync();
    this.#syncedCursor = cursor;
  }

  /** Copies whatever is left, and makes the draft fit to be the log. */
  finish(): void {
    while (this.step());
    const { log } = this.#draft;
    log.buffer.spareBytes = this.#old.buffer.spareBytes;
    // The rename may reach the disk at once, so all that was ever promised must be there before it.
    const promised = this.#source.isShared ? this.#cursor : this.#old.promised;
    log.write(this.#syncedCursor === 0 || this.#syncedCursor < promised);
    log.attest();
  }

  /** Puts the finished draft in the old log's place, and returns it. */
  promote(): LogFile {
    assertNotReplaced(this.#directory, this.#old);
    this.#directory.promoteDraft(this.#draft.file);
    this.#state = 'promoted';
    return this.#draft.log;
  }

  /** The live slots that the draft lacks, since they could not be read, as a flush and a listener hear of it. */
  losses(): { lostSlots: number[]; loss?: CacheError; damage?: CacheError } {
    const lostSlots = this.#base?.lostSlots() ?? [];
    if (lostSlots.length === 0) return { lostSlots };
    const message = `${lostSlots.length} entries could not be read from the log and were dropped.`;
    const [loss, damage] = [
      new CacheError('ERR_CACHE_IO', message),
      new CacheError('ERR_CACHE_DAMAGED', message),
    ];
    return { lostSlots, loss, damage };
  }

  /** Ends the rewrite, and deletes the draft unless it has become the log. */
  async discard(): Promise<void> {
    const { checkpointer } = this.#source;
    if (this.#checkpoint && checkpointer.isRunning(this.#checkpoint)) checkpointer.abandon();
    this.#base?.end();
    if (this.#state === 'promoted') return;
    await (this.#draft.discarded ??= this.#directory.discardDraft(this.#draft.file));
  }

  #createDraft(): Draft {
    const file = this.#directory.createDraft();
    try {
      return { log: this.#old.successor(file), file };
    } catch (error) {
      void this.#directory.discardDraft(file);
      throw error;
    }
  }

  *#copyBase(): Generator<void> {
    const source = this.#source;
    // No column gives back memory while a checkpoint is being written.
    source.checkpointer.abandon();
    yield* source.tidy();
    for (let arePagesLost = false; ; arePagesLost = true) {
      source.checkpointer.abandon();
      yield* source.reclaimPages(arePagesLost);
      const policyState = source.policyState();
      const base = (this.#base = new Base(this.#old, this.#draft.log, source.freezeEntries()));
      const checkpoint = source.checkpointer.begin((address) => base.keepPage(address));
      this.#checkpoint = checkpoint;
      base.begin(source.notes);
      if ((yield* this.#write(checkpoint)) && (yield* this.#copy(base, checkpoint))) {
        yield* base.close(checkpoint.address, policyState);
        this.overhead = base.overhead(checkpoint.bytes);
        this.#cursor = this.#old.reader.positionOf(checkpoint.address);
        return;
      }
      if (arePagesLost)
        throw new CacheError('ERR_CACHE_DAMAGED', 'The log loses what is written to it.');
      this.appends = true;
      yield;
      void this.discard();
      this.#draft = this.#createDraft();
    }
  }

  /** Any root but this rewrite's own may need pages that the base lacks. */
  #voidForeignRoot(records: RecordReader): void {
    const isOwn = this.#old.addressOf(this.#cursor) === this.#checkpoint?.rootAddress;
    if (!isOwn && records.next() && records.kind === Kind.Checkpoint)
      records.bytes[records.start] = Kind.Void;
  }

  /** Returns false if a page of addresses could not be read. */
  *#write(checkpoint: Checkpoint): Generator<void, boolean> {
    const { checkpointer } = this.#source;
    try {
      while (checkpointer.isRunning(checkpoint) && checkpointer.step()) yield;
    } catch (error) {
      if (codeOf(error) === 'ERR_CACHE_DAMAGED') return false;
      throw error;
    }
    if (!checkpoint.isComplete) throw new Error('its checkpoint could not be written');
    return true;
  }

  /** Returns false if a page that the checkpoint needs could not be read. */
  *#copy(base: Base, { address }: Checkpoint): Generator<void, boolean> {
    this.appends = false;
    for (const bytes of base.copy(address)) yield void (this.progress += bytes);
    return base.hasAllPages;
  }

  #copyTailFrame(): boolean {
    const old = this.#old;
    if (this.#cursor >= old.size()) return false;
    const { buffer } = this.#draft.log;
    old.buffer.seal();
    const frames = (this.#tail ??= FrameReader.forScan(old, old.header.salt, Infinity));
    const frame = frames.readAt(this.#cursor, old.size());
    if (frame === undefined) {
      // A delete may be lost here. The next rewrite starts from what is live by then.
      throw new CacheError('ERR_CACHE_DAMAGED', `The log is damaged near byte ${this.#cursor}.`);
    }
    if (this.#source.isShared) this.#voidForeignRoot(frames.records);
    buffer.hold();
    writeCopy(
      buffer,
      frames.records.bytes,
      frames.frameAt + FRAME_HEADER_BYTES,
      frames.frameAt + frame.length,
    );
    buffer.seal(frame.flags);
    this.#cursor += frame.length;
    this.progress += frame.length;
    return true;
  }
}
