import { ioError, type CacheError } from '../../contract/errors.ts';
import type { Limits } from '../../contract/limits.ts';
import { distance, NO_POSITION } from '../format/distance.ts';
import { Kind, type LoggedEntry, type Rewrite, type Times } from '../format/record.ts';
import type { RecordReader } from '../format/record-reader.ts';
import * as record from '../format/record-writer.ts';
import type { Health } from '../health.ts';
import type { LogFile } from '../log-file.ts';
import type { FlushMode } from './flusher.ts';

/** Where a `Put` record lies. */
export interface Place {
  /** The address of its frame. */
  readonly frame: number;
  /** Its own address. */
  readonly address: number;
  readonly length: number;
}

/** Takes the records of whole operations on to the disk. */
export interface Committer {
  /** Does what `mode` asks for, or throws and leaves the buffer as it is. */
  commit(file: LogFile, mode: FlushMode): void;
  /** Like `commit`, for records that the disk cannot refuse. */
  commitInBackground(file: LogFile, mode: FlushMode): void;
  /** Notes that the log is failing, and returns the error to throw. */
  fail(cause: unknown): CacheError;
  /** While held, no flush is served. */
  hold(held: boolean): void;
}

/**
 * Puts the records of operations in the log.
 *
 * A change is `begin`, any number of records, and `commit` or `undo`. There are three sorts of record:
 *
 * - Entries, times and notes are on their way to the disk when `commit` returns, or it throws.
 * - Removals cannot be refused. They go with the next write, and wait for as long as that fails.
 * - Hints only make a restart warmer. They cause no sync, and a failing log drops them.
 *
 * In a shared log every change is written by its `commit` or refused, since memory must never be
 * ahead of what the other openers can read.
 */
export class Appender {
  /** The current generation of the log. */
  file: LogFile;
  /** What has been committed since `startCounting`. */
  count = 0;
  bytes = 0;
  madeGarbage = false;

  readonly #health: Health;
  readonly #flusher: Committer;
  readonly #isShared: boolean;
  #mode: FlushMode;
  /** The present change: has it records that can be refused, and may the file have seen them? */
  #change: 'kept' | 'refusable' | 'being written' = 'kept';
  #beganAt = NO_POSITION;
  /** Whether any change since `takePromise` was more than a hint. Kept only in a shared log. */
  #hasPromised = false;
  /** How the removals and hints since the last write are to be written, if there are any. */
  #pending: FlushMode | undefined;

  constructor(file: LogFile, mode: FlushMode | 'shared', health: Health, flusher: Committer) {
    this.file = file;
    this.#isShared = mode === 'shared';
    this.#mode = mode === 'shared' ? 'always' : mode;
    this.#health = health;
    this.#flusher = flusher;
  }

  /** Whether a hint would be dropped. */
  get isFailing(): boolean {
    return !this.#health.takesWrites;
  }

  startCounting(): void {
    this.count = this.bytes = 0;
    this.madeGarbage = false;
  }

  /** Counts what another opener has appended. */
  countForeign(count: number, bytes: number): void {
    this.madeGarbage = true;
    this.count += count;
    this.bytes += bytes;
  }

  /** Whether a change has been made since the last call that `flush: 'always'` would have synced. */
  takePromise(): boolean {
    const hasPromised = this.#hasPromised;
    this.#hasPromised = false;
    return hasPromised;
  }

  /** From now on, nothing waits for the end of a turn. */
  writeAtOnce(): void {
    if (this.#mode === 'interval') this.#mode = 'os';
  }

  /** Marks the point that `undo` returns to. */
  begin(): void {
    const { buffer } = this.file;
    buffer.mark();
    this.#beganAt = buffer.end;
    this.#change = 'kept';
  }

  /** Appends an entry. */
  put(entry: LoggedEntry, isNew: boolean): Place {
    this.#change = 'refusable';
    this.count++;
    if (!isNew) this.madeGarbage = true;
    record.writePut(this.file.buffer, entry);
    return this.#lastPlace();
  }

  /** Appends new times for an entry. */
  retime(slot: number, times: Times | undefined): void {
    this.#change = 'refusable';
    this.#countGarbage();
    record.writeRetime(this.file.buffer, slot, times);
  }

  note(name: string, bytes: Uint8Array): void {
    this.#change = 'refusable';
    this.count++;
    record.writeNote(this.file.buffer, name, bytes);
  }

  /** Appends the removal of an entry. One that has `'lapsed'` needs no sync: it would only expire again. */
  remove(slot: number, reason: 'deleted' | 'evicted' | 'lapsed'): void {
    this.#countGarbage();
    record.writeSlot(this.file.buffer, reason === 'evicted' ? Kind.Evict : Kind.Delete, slot);
    this.#pending = reason === 'lapsed' ? (this.#pending ?? this.#unsyncedMode) : this.#mode;
  }

  /** Appends the removal of all entries. */
  clear(): void {
    this.#countGarbage();
    record.writeBytes(this.file.buffer, Kind.Clear);
    this.#pending = this.#mode;
  }

  /** Appends a copy of `put` that moves its entry to another slot. Like a removal, it is kept. */
  move(put: RecordReader, rewrite: Rewrite): Place {
    this.#countGarbage();
    record.writeRewrittenPut(this.file.buffer, put, rewrite);
    this.#pending ??= this.#unsyncedMode;
    return this.#lastPlace();
  }

  /** Appends a note that lasts only while the log is shared, and so needs no sync. */
  notice(name: string, bytes: Uint8Array): void {
    this.#countGarbage();
    record.writeNote(this.file.buffer, name, bytes);
    this.file.buffer.noteHint();
  }

  /** Hints at a read. In place of a `slot`, a miss has the policy's word for it, which is negative. */
  hit(slot: number, usedAt: number): void {
    if (!this.#takesHint()) return;
    if (slot < 0) record.writeMiss(this.file.buffer, slot);
    else record.writeHit(this.file.buffer, slot, usedAt);
    this.file.buffer.noteHint();
  }

  /** Hints at times that only put off an entry's expiry. */
  prolong(slot: number, times: Times | undefined): void {
    this.#hint((sink) => record.writeRetime(sink, slot, times));
  }

  /** Hints at the limits that the policy works under. */
  limits({ maxEntries, maxBytes }: Limits): void {
    const { madeGarbage } = this;
    this.#hint((sink) => record.writeNumbers(sink, Kind.Limits, [maxEntries, maxBytes]));
    this.madeGarbage = madeGarbage;
  }

  /** Hints that packing is over. */
  trim(): void {
    this.#hint((sink) => record.writeBytes(sink, Kind.Trim));
  }

  /** Hints that the policy has had hits which the log lacks. */
  unlogged(): void {
    this.#hint((sink) => record.writeBytes(sink, Kind.Unlogged));
  }

  /** Hints at a custom policy's state. It ends the operation as far as a crash is concerned. */
  savePolicy(state: Uint8Array): void {
    if (this.#takesHint())
      this.file.buffer.addSpare((sink) => record.writeBytes(sink, Kind.Policy, state));
  }

  /** Makes the records since `begin` final, or throws and leaves them to `undo`. */
  commit(): void {
    this.bytes += distance(this.#beganAt, this.file.buffer.end);
    if (this.#isShared && this.file.buffer.end > this.#beganAt) {
      this.#hasPromised ||= this.#change === 'refusable' || this.#pending === 'always';
    } else if (this.#change === 'kept') return;
    // Code that ran aside from the operation may have found the disk failing.
    if (!this.#health.takesWrites) throw ioError('write the log', this.#health.failure);
    this.#change = 'being written';
    try {
      this.#flusher.commit(this.file, this.#mode);
    } catch (error) {
      throw this.#flusher.fail(error);
    }
    this.#change = 'kept';
    this.#pending = undefined;
  }

  /** Takes back the records since `begin`, from the file too if they got that far. */
  undo(): void {
    this.file.buffer.rollBack();
    try {
      // In a shared log that is left to the next turn, which cuts only what nobody can have applied.
      if (this.#change === 'being written' && !this.#isShared) this.file.cutTail();
    } catch (error) {
      // The failure that led here is being thrown. The next write tries again.
      this.#flusher.fail(error);
    }
    this.#change = 'kept';
  }

  /** Sends the removals and hints of an operation on their way. */
  writePending(): void {
    if (this.#pending === undefined) return;
    this.#flusher.commitInBackground(this.file, this.#pending);
    this.#pending = undefined;
  }

  get #unsyncedMode(): FlushMode {
    return this.#mode === 'always' ? 'os' : this.#mode;
  }

  #countGarbage(): void {
    this.count++;
    this.madeGarbage = true;
  }

  #hint(write: (sink: record.RecordSink) => void): void {
    if (!this.#takesHint()) return;
    write(this.file.buffer);
    this.file.buffer.noteHint();
  }

  #takesHint(): boolean {
    if (!this.#health.takesWrites) return false;
    this.#pending ??= this.#unsyncedMode;
    this.#countGarbage();
    return true;
  }

  #lastPlace(): Place {
    const { recordPosition, framePosition, end } = this.file.buffer;
    const frame = this.file.addressOf(framePosition);
    const address = frame + recordPosition - framePosition;
    return { frame, address, length: distance(recordPosition, end) };
  }
}
