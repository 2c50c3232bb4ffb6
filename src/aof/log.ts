import { CacheError, ioError } from '../contract/errors.ts';
import { Compaction, type CompactionSource } from './compaction/compaction.ts';
import { Compactor, type CompactionTriggers } from './compaction/compactor.ts';
import type { Directory } from './platform/directory.ts';
import { onExit } from '../runtime/exit.ts';
import { Flusher, type FlushMode } from './writing/flusher.ts';
import { Kind, type LoggedEntry, type Times } from './format/record.ts';
import * as record from './format/record-writer.ts';
import type { Savepoint } from './writing/frame-buffer.ts';
import type { Lock } from './locking/lock.ts';
import type { LogFile } from './log-file.ts';
import type { RecoveredForWriting } from './recovery/recovery.ts';
import type { Timers } from './platform/system.ts';

/** How a log is written. */
export interface LogOptions {
  readonly flush: FlushMode;
  readonly flushIntervalMs: number;
  readonly compaction: CompactionTriggers;
}

/** The cache that a log records. */
export interface LogHost extends Omit<CompactionSource, 'notes'> {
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
 * `put`, `putAll`, `retime` and `note` can fail, and then leave no trace. Removals cannot: they
 * wait in memory for as long as the disk refuses them. Every operation ends with `settle`.
 */
export class Log {
  /** The current generation of the log. */
  file: LogFile;
  /** Private state of tiers above the cache, by name. */
  readonly notes: Map<string, Uint8Array>;

  readonly #directory: Directory;
  readonly #lock: Lock;
  readonly #host: LogHost;
  readonly #flusher: Flusher;
  readonly #compactor: Compactor;
  readonly #forgetExit: () => void;
  #mode: FlushMode;
  /** How the records appended since the last commit are to be committed, if there are any. */
  #pending: FlushMode | undefined;
  #settledBytes: number;
  #damaged = false;
  /** Replaced files that are not yet closed. */
  readonly #retired = new Set<LogFile>();

  constructor(recovered: RecoveredForWriting, options: LogOptions, timers: Timers, host: LogHost) {
    const { directory, notes } = recovered;
    this.file = recovered.file;
    this.notes = notes;
    this.#directory = directory;
    this.#lock = recovered.lock;
    this.#host = host;
    this.#mode = options.flush;
    this.#settledBytes = this.file.size();

    const current = (): LogFile => this.file;
    this.#flusher = new Flusher(
      {
        directory,
        current,
        rewrite: () => this.#compactor.join(),
        report: (e) => host.report(e),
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
        current,
        begin: () => new Compaction(this.file, directory, source),
        holdSyncs: (held) => this.#flusher.hold(held),
        switchTo: (compaction) => this.#switchTo(compaction),
        report: (error) => this.#reportUnlessFailing(error),
      },
      options.compaction,
      timers,
    );
    this.#forgetExit = onExit((isLast) => this.#exit(isLast));
  }

  /**
   * Makes what was replayed durable, and cuts, repairs or compacts the file as needed. A program
   * that runs only briefly would otherwise never see a compaction through.
   */
  async start(policyStateBytes: number): Promise<void> {
    this.#compactor.overheadBytes = policyStateBytes;
    await this.#flusher.flushInBackground();
    if (this.file.trusted && this.#compactor.isDue) await this.#compactInBackground();
  }

  /** Throws if the log is failing and has not healed. */
  assertWritable(): void {
    if (this.#flusher.failure !== undefined || !this.file.trusted) this.#retry();
  }

  /** Appends and commits an entry, with the evictions that made room for it. */
  put(entry: LoggedEntry): void {
    const { buffer, index } = this.file;
    const savepoint = buffer.savepoint();
    record.writePut(buffer, entry);
    const { recordPosition, framePosition, end } = buffer;
    this.#commitOrUndo(savepoint);
    index.set(entry.slot, recordPosition, framePosition, end - recordPosition);
  }

  /** Like `put`, for entries and deletes that a crash leaves all or none of. */
  putAll(entries: readonly LoggedEntry[], deletes: readonly number[]): void {
    const { buffer, index } = this.file;
    const savepoint = buffer.savepoint();
    const places = entries.map((entry) => {
      record.writePut(buffer, entry);
      return { position: buffer.recordPosition, frame: buffer.framePosition, end: buffer.end };
    });
    for (const slot of deletes) record.writeSlot(buffer, Kind.Delete, slot);
    this.#commitOrUndo(savepoint);
    places.forEach(({ position, frame, end }, i) => {
      index.set(entries[i].slot, position, frame, end - position);
    });
  }

  /** Appends and commits new times for an entry. */
  retime(slot: number, times: Times | undefined): void {
    const savepoint = this.file.buffer.savepoint();
    record.writeRetime(this.file.buffer, slot, times);
    this.#commitOrUndo(savepoint);
    this.file.index.hasGarbage = true;
  }

  /** Appends and commits a note. */
  note(name: string, bytes: Uint8Array): void {
    const savepoint = this.file.buffer.savepoint();
    record.writeNote(this.file.buffer, name, bytes);
    this.#commitOrUndo(savepoint);
    this.notes.set(name, bytes);
  }

  /** Appends the removal of an entry. */
  remove(slot: number, evicted: boolean): void {
    record.writeSlot(this.file.buffer, evicted ? Kind.Evict : Kind.Delete, slot);
    this.file.index.delete(slot);
    this.#pending = this.#mode;
  }

  /** Appends the removal of all entries. */
  clear(): void {
    record.writeClear(this.file.buffer);
    this.file.index.clear();
    this.#pending = this.#mode;
  }

  /** Appends a read. */
  hit(slot: number, usedAt: number): void {
    if (this.#takesHint()) record.writeHit(this.file.buffer, slot, usedAt);
  }

  /** Appends times that only put off an entry's expiry, and that a crash may therefore lose. */
  prolong(slot: number, times: Times | undefined): void {
    if (this.#takesHint()) record.writeRetime(this.file.buffer, slot, times);
  }

  /** Appends the policy's state. */
  savePolicy(state: Uint8Array): void {
    if (!this.#takesHint()) return;
    this.file.buffer.seal();
    record.writePolicy(this.file.buffer, state);
  }

  /** Ends an operation: commits what is pending, and does its share of compaction. */
  settle(): void {
    if (this.#pending !== undefined) this.#commitPending(this.#pending);
    if (this.#damaged) this.#compactor.startUnasked();
    const appended = this.file.size() - this.#settledBytes;
    if (appended <= 0) return;
    this.#settledBytes += appended;
    this.#compactor.afterAppend(appended);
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

  /** Has the next `settle` start to replace a file in which damage was found. */
  mend(): void {
    this.#damaged = true;
  }

  /** Syncs everything and gives up the directory, which it does even if the sync fails. */
  async close(): Promise<void> {
    try {
      await this.#compactor.stop();
      // A rewrite loses one frame to the damage; the next open would drop all that precedes it.
      if (this.#damaged) await this.#compactInBackground();
      await this.flush().catch((error: unknown) => {
        // The next open could not know that a sync had failed. A second flush rewrites the file.
        if (this.file.trusted) throw error;
        return this.flush();
      });
      // Only a warm start is at stake from here on.
      this.#host.saveState();
      await this.#flusher.flushInBackground();
    } finally {
      await this.#flusher.stop();
      this.#forgetExit();
      this.file.trim();
      const files = [this.file, ...this.#retired].map(({ file }) => file.close());
      await Promise.all([this.#compactor.abandon(), ...files]);
      this.#lock.release();
    }
  }

  async #compactInBackground(): Promise<void> {
    await this.compact().catch((error: unknown) => {
      this.#reportUnlessFailing(ioError('compact the log', error));
    });
  }

  /** A hint is never worth a sync of its own, nor a place in the buffer of a failing log. */
  #takesHint(): boolean {
    if (this.#flusher.failure !== undefined) return false;
    this.#pending ??= this.#mode === 'always' ? 'os' : this.#mode;
    this.file.index.hasGarbage = true;
    return true;
  }

  #commitOrUndo(savepoint: Savepoint): void {
    try {
      this.#flusher.commit(this.file, this.#mode);
      this.#pending = undefined;
    } catch (error) {
      this.file.undo(savepoint);
      throw this.#flusher.fail(error);
    }
  }

  #commitPending(mode: FlushMode): void {
    this.#pending = undefined;
    if (this.#flusher.failure !== undefined) return this.file.buffer.endOperation();
    try {
      this.#flusher.commit(this.file, mode);
    } catch (error) {
      this.#flusher.failInBackground(error);
    }
  }

  #retry(): void {
    if (!this.file.trusted) this.#compactor.afterRefusal();
    try {
      if (!this.file.trusted)
        throw this.#flusher.failure ?? new Error('the log is being rewritten');
      this.file.write();
      this.#flusher.heal();
    } catch (error) {
      throw ioError(`write ${this.#directory.logPath}`, error);
    }
  }

  #switchTo(compaction: Compaction): void {
    const old = this.file;
    const lostSlots = compaction.lostSlots();
    this.#retired.add(old);
    this.file = compaction.draft;
    this.#settledBytes = this.file.size();
    this.#damaged = false;
    this.#flusher.heal();
    this.#flusher.scheduleSync();
    if (lostSlots.length > 0) {
      const message = `${lostSlots.length} entries could not be read from the log and were dropped.`;
      // After a failed sync, what is lost may be the very writes that a flush is waiting for.
      if (!old.trusted) this.#flusher.noteLoss(new CacheError('ERR_CACHE_IO', message));
      this.#host.onLost(lostSlots, new CacheError('ERR_CACHE_DAMAGED', message));
    }
    this.#host.onCompacted(() => void old.file.close().then(() => this.#retired.delete(old)));
  }

  #reportUnlessFailing(error: CacheError): void {
    if (this.#flusher.failure === undefined) this.#host.report(error);
  }

  #saveNow(): void {
    if (this.#damaged || !this.file.trusted) this.#compactor.runNow();
    void this.#compactor.abandon();
    this.assertWritable();
    this.file.write();
    this.#host.saveState();
    if (this.file.needsSync) this.#flusher.syncNow(this.file);
    this.file.attest();
  }

  #exit(isLast: boolean): void {
    // Later exit listeners may still write, and no turn of the event loop will follow them.
    if (this.#mode === 'interval') this.#mode = 'os';
    try {
      this.#saveNow();
    } catch (error) {
      this.#host.report(ioError('save the last writes at exit', error));
      if (!this.file.trusted) this.#compactor.runNow();
    }
    this.file.trim();
    if (isLast) this.#lock.release();
  }
}
