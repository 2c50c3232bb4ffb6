import { CacheError, ioError } from '../contract/errors.ts';
import { isExiting, onExit } from '../runtime/exit.ts';
import { Compaction, type CompactionSource } from './compaction/compaction.ts';
import { Compactor, type CompactionTriggers } from './compaction/compactor.ts';
import { Kind, type LoggedEntry, type Times } from './format/record.ts';
import * as record from './format/record-writer.ts';
import type { Health } from './health.ts';
import type { LogFile } from './log-file.ts';
import type { Directory } from './platform/directory.ts';
import type { Cancel, File, Timers } from './platform/system.ts';
import type { Place } from './reading/record-index.ts';
import type { RecoveredForWriting } from './recovery/recovery.ts';
import { Flusher, type FlushMode } from './writing/flusher.ts';

const LOCK_WATCH_MS = 1000;

/** How a log is written. */
export interface LogOptions {
  readonly flush: FlushMode;
  readonly flushIntervalMs: number;
  readonly compaction: CompactionTriggers;
}

/** The cache that a log records. */
export interface LogHost extends Omit<CompactionSource, 'notes'> {
  /** Ends an operation that was left unfinished. The log asks before it does anything of its own. */
  finishOperation(): void;
  /** Like `finishOperation`, at exit, when even one that is under way will never go on. */
  abandonOperation(): void;
  /** The last chance to append what is not logged as it happens. */
  saveState(): void;
  /** The log was rewritten. The old file can be read until `retire` is called. */
  onCompacted(retire: () => void): void;
  /** The rewrite could not read the entries in `slots`, and left them out. */
  onLost(slots: readonly number[], error: CacheError): void;
  /** A failure that no caller is there to be told of. */
  report(error: CacheError): void;
}

/**
 * The append-only log of an open cache.
 *
 * A change is `begin`, any number of records, and `commit` or `undo`; an operation is any number of
 * changes, and then `settle`. There are three sorts of record:
 *
 * - Entries, times and notes are on their way to the disk when `commit` returns, or it throws.
 * - Removals cannot be refused. They go with the next write, and wait for as long as that fails.
 * - Hints only make a restart warmer. They cause no sync, and a failing log drops them.
 */
export class Log {
  /** Private state of tiers above the cache, by name. */
  readonly notes: Map<string, Uint8Array>;

  readonly #directory: Directory;
  readonly #timers: Timers;
  readonly #health: Health;
  readonly #host: LogHost;
  readonly #flusher: Flusher;
  readonly #compactor: Compactor;
  readonly #forgetExit: () => void;
  #cancelWatch: Cancel;
  #file: LogFile;
  #mode: FlushMode;
  /** The present change: has it records that can be refused, and may the file have seen them? */
  #change: 'kept' | 'refusable' | 'being written' = 'kept';
  /** How the removals and hints since the last write are to be written, if there are any. */
  #pending: FlushMode | undefined;
  #settledBytes: number;
  /** Replaced files that are not yet closed. Not their indexes, or a busy loop would keep them all. */
  readonly #retired = new Set<File>();

  constructor(recovered: RecoveredForWriting, options: LogOptions, timers: Timers, host: LogHost) {
    const { directory, health, notes } = recovered;
    this.notes = notes;
    this.#file = recovered.file;
    this.#directory = directory;
    this.#timers = timers;
    this.#health = health;
    this.#host = host;
    this.#mode = options.flush;
    this.#settledBytes = this.#file.size();

    const current = (): LogFile => this.#current();
    this.#flusher = new Flusher(
      {
        directory,
        health,
        current,
        rewrite: () => this.#compactor.join(),
        report: (error) => host.report(error),
      },
      options.flushIntervalMs,
      timers,
    );
    const source: CompactionSource = {
      notes,
      timesOf: (slot) => host.timesOf(slot),
      policyState: () => host.policyState(),
    };
    this.#compactor = new Compactor(
      {
        health,
        current,
        finishOperation: () => host.finishOperation(),
        begin: () => new Compaction(current(), directory, source),
        holdSyncs: (held) => this.#flusher.hold(held),
        switchTo: (compaction) => this.#switchTo(compaction),
        report: (error) => this.#reportUnlessFailing(error),
      },
      options.compaction,
      timers,
    );
    this.#forgetExit = onExit(() => this.#exit());
    this.#cancelWatch = this.#watchLock();
  }

  /** The current generation of the log. */
  get file(): LogFile {
    return this.#file;
  }

  /**
   * Makes what was replayed durable, and cuts, repairs or compacts the file as needed. A program
   * that runs only briefly would otherwise never see a compaction through.
   */
  async start(policyStateBytes: number): Promise<void> {
    this.#compactor.overheadBytes = policyStateBytes;
    await this.#flusher.flushInBackground();
    if (this.#health.isTrusted && this.#compactor.isDue) await this.#compactInBackground();
  }

  /** Throws if the log is failing and does not heal now. That may replace the file. */
  assertWritable(): void {
    if (!this.#health.takesWrites) this.#retry();
  }

  /** Whether a hint would be dropped. */
  get isFailing(): boolean {
    return !this.#health.takesWrites;
  }

  /** Marks the point that `undo` returns to. */
  begin(): void {
    this.#file.buffer.mark();
    this.#change = 'kept';
  }

  /** Appends an entry, and returns where it lies. */
  put(entry: LoggedEntry): Place {
    const { buffer, index } = this.#file;
    index.reserve(entry.slot);
    this.#change = 'refusable';
    record.writePut(buffer, entry);
    const { recordPosition: position, framePosition: frame, end } = buffer;
    return { position, frame, length: end - position };
  }

  /** Appends new times for an entry. */
  retime(slot: number, times: Times | undefined): void {
    this.#change = 'refusable';
    record.writeRetime(this.#file.buffer, slot, times);
    this.#file.index.hasGarbage = true;
  }

  /** Appends a note. */
  note(name: string, bytes: Uint8Array): void {
    this.#change = 'refusable';
    record.writeNote(this.#file.buffer, name, bytes);
  }

  /** Appends the removal of an entry. One that has `'lapsed'` needs no sync: it would only expire again. */
  remove(slot: number, reason: 'deleted' | 'evicted' | 'lapsed'): void {
    record.writeSlot(this.#file.buffer, reason === 'evicted' ? Kind.Evict : Kind.Delete, slot);
    this.#pending = reason === 'lapsed' ? (this.#pending ?? this.#unsyncedMode) : this.#mode;
  }

  /** Appends the removal of all entries. */
  clear(): void {
    record.writeClear(this.#file.buffer);
    this.#pending = this.#mode;
  }

  /** Hints at a read. */
  hit(slot: number, usedAt: number): void {
    if (this.#takesHint()) record.writeHit(this.#file.buffer, slot, usedAt);
  }

  /** Hints at times that only put off an entry's expiry. */
  prolong(slot: number, times: Times | undefined): void {
    if (this.#takesHint()) record.writeRetime(this.#file.buffer, slot, times);
  }

  /** Hints at the policy's state. It ends the operation as far as a crash is concerned. */
  savePolicy(state: Uint8Array): void {
    if (!this.#takesHint()) return;
    this.#file.buffer.seal();
    record.writePolicy(this.#file.buffer, state);
  }

  /** Makes the records since `begin` final, or throws and leaves them to `undo`. */
  commit(): void {
    if (this.#change === 'kept') return;
    // Code that ran aside from the operation may have found the disk failing.
    if (!this.#health.takesWrites) throw this.#refusal();
    this.#change = 'being written';
    try {
      this.#flusher.commit(this.#file, this.#mode);
    } catch (error) {
      throw this.#flusher.fail(error);
    }
    this.#change = 'kept';
    this.#pending = undefined;
  }

  /** Takes back the records since `begin`, from the file too if they got that far. */
  undo(): void {
    this.#file.buffer.rollBack();
    try {
      if (this.#change === 'being written') this.#file.cutTail();
    } catch (error) {
      // The failure that led here is being thrown. The next write tries again.
      this.#flusher.fail(error);
    }
    this.#change = 'kept';
  }

  /** Ends an operation: writes its removals and hints, and does its share of compaction. */
  settle(): void {
    if (this.#pending !== undefined) this.#writePending(this.#pending);
    if (this.#health.needsRewrite && !isExiting()) this.#compactor.startUnasked();
    const appended = this.#file.size() - this.#settledBytes;
    if (appended <= 0) return;
    this.#settledBytes += appended;
    // A write in a later exit listener has had to take the lock again.
    if (isExiting()) this.#leave();
    else this.#compactor.afterAppend(appended);
  }

  /** Resolves once everything appended so far is synced. */
  flush(): Promise<void> {
    return this.#flusher.flush();
  }

  /** Rewrites the log, and resolves once the new file is durable. */
  async compact(): Promise<void> {
    await this.#compactor.request();
    await this.flush();
  }

  /** Has the next `settle` start to replace a file in which a read has found damage. */
  noteDamage(): void {
    this.#health.foundDamage();
  }

  /** Syncs everything and gives up the directory, which it does even if the sync fails. */
  async close(): Promise<void> {
    const health = this.#health;
    try {
      await this.#compactor.stop();
      // A rewrite loses one frame to the damage; the next open would drop all that precedes it.
      if (health.needsRewrite && health.isTrusted) await this.#compactInBackground();
      await this.flush().catch((error: unknown) => {
        // The next open could not know that a sync had failed. A second flush rewrites the file.
        if (health.isTrusted) throw error;
        return this.flush();
      });
      // Only a warm start is at stake from here on.
      this.#host.saveState();
      await this.#flusher.flushInBackground();
    } finally {
      await this.#flusher.stop();
      this.#forgetExit();
      this.#cancelWatch();
      this.#file.trim();
      const files = [this.#file.file, ...this.#retired].map((file) => file.close());
      await Promise.all([this.#compactor.abandon(), ...files]);
      this.#directory.unlock();
    }
  }

  /** Puts back a lock that has been deleted, before a rival finds the directory free. */
  #watchLock(): Cancel {
    return this.#timers.after(LOCK_WATCH_MS, () => {
      this.#cancelWatch = this.#watchLock();
      try {
        if (this.#health.takesWrites) this.#directory.assertLocked();
      } catch (error) {
        this.#flusher.failInBackground(error);
      }
    });
  }

  #current(): LogFile {
    this.#host.finishOperation();
    return this.#file;
  }

  async #compactInBackground(): Promise<void> {
    await this.compact().catch((error: unknown) => {
      this.#reportUnlessFailing(ioError('compact the log', error));
    });
  }

  get #unsyncedMode(): FlushMode {
    return this.#mode === 'always' ? 'os' : this.#mode;
  }

  #takesHint(): boolean {
    if (!this.#health.takesWrites) return false;
    this.#pending ??= this.#unsyncedMode;
    this.#file.index.hasGarbage = true;
    return true;
  }

  #writePending(mode: FlushMode): void {
    try {
      if (this.#health.takesWrites) this.#flusher.commit(this.#file, mode);
      else this.#file.buffer.endOperation();
    } catch (error) {
      this.#flusher.failInBackground(error);
    }
    this.#pending = undefined;
  }

  #retry(): void {
    const health = this.#health;
    if (!health.isTrusted) this.#compactor.afterRefusal();
    if (!health.isTrusted) throw this.#refusal();
    try {
      this.#flusher.write(this.#file);
    } catch (error) {
      throw this.#flusher.fail(error);
    }
  }

  #refusal(): CacheError {
    return ioError('write the log', this.#health.failure);
  }

  #switchTo(compaction: Compaction): void {
    const old = this.#file.file;
    const lostSlots = compaction.lostSlots();
    const lost = `${lostSlots.length} entries could not be read from the log and were dropped.`;
    const loss = lostSlots.length > 0 ? new CacheError('ERR_CACHE_IO', lost) : undefined;
    // Nothing that could throw comes between the rename and taking the new file.
    this.#file = compaction.promote();
    this.#settledBytes = this.#file.size();
    this.#health.wasRewritten(loss);
    try {
      this.#retired.add(old);
      this.#flusher.scheduleSync();
      if (loss) this.#host.onLost(lostSlots, new CacheError('ERR_CACHE_DAMAGED', lost));
    } finally {
      this.#host.onCompacted(() => this.#retire(old));
    }
  }

  #retire(file: File): void {
    void file.close().then(() => this.#retired.delete(file));
  }

  #reportUnlessFailing(error: CacheError): void {
    if (this.#health.failuresInARow === 0) this.#host.report(error);
  }

  #saveNow(): void {
    this.#host.abandonOperation();
    if (this.#health.needsRewrite) this.#compactor.runNow();
    void this.#compactor.abandon();
    this.assertWritable();
    this.#current().write();
    this.#host.saveState();
    this.assertWritable();
    if (this.#file.needsSync) this.#flusher.syncNow(this.#file);
    this.#file.attest();
  }

  #exit(): void {
    // Later exit listeners may still write, and no turn of the event loop will follow them.
    if (this.#mode === 'interval') this.#mode = 'os';
    try {
      this.#saveNow();
    } catch (error) {
      this.#host.report(this.#flusher.fail(ioError('save the last writes at exit', error)));
      if (!this.#health.isTrusted) this.#compactor.runNow();
    }
    this.#leave();
  }

  #leave(): void {
    this.#file.trim();
    this.#directory.unlock();
  }
}
