import { ioError, type CacheError } from '../contract/errors.ts';
import { hasExitBegun, isExiting, onExit } from '../runtime/exit.ts';
import { waitFor, type Task } from '../runtime/task.ts';
import { Appender } from './writing/appender.ts';
import type { Compaction } from './compaction/compaction.ts';
import type { CompactionTriggers } from './compaction/compactor.ts';
import type { Health } from './health.ts';
import type { LogFile } from './log-file.ts';
import type { Directory } from './platform/directory.ts';
import type { Cancel, File, Timers } from './platform/system.ts';
import { nextTurn } from './recovery/pacer.ts';
import type { Writable } from './recovery/recovery.ts';
import type { Thresholds } from './thresholds.ts';
import { Upkeep, type Inheritance, type UpkeepHost } from './upkeep.ts';
import { Flusher, type FlushMode } from './writing/flusher.ts';

/** How often the lock is looked for, and the log for whether it has fallen idle. */
const WATCH_MS = 1000;

/** The pages that `close` writes between two turns of the event loop. */
const PAGES_PER_TURN = 256;

/** How a log is written. */
export interface LogOptions {
  readonly flush: FlushMode;
  readonly flushIntervalMs: number;
  readonly compaction: CompactionTriggers;
  readonly thresholds: Thresholds;
}

/** The cache that a log records. */
export interface LogHost extends UpkeepHost {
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

/** What a cache needs of its log, shared or not. */
export type OpenLog = Pick<Log, keyof Log>;

/** The append-only log of an open cache, from its opening to its close. */
export class Log {
  /** Takes the records of operations. */
  readonly records: Appender;
  /** Private state of tiers above the cache, by name. */
  readonly notes: Map<string, Uint8Array>;

  readonly #directory: Directory;
  readonly #health: Health;
  readonly #timers: Timers;
  readonly #host: LogHost;
  readonly #flusher: Flusher;
  readonly #upkeep: Upkeep;
  readonly #forgetExit: () => void;
  #cancelWatch: Cancel;
  #hasExited = false;
  /** Replaced files that are not yet closed. Nothing else of them, or a busy loop would keep it all. */
  readonly #retired = new Set<File>();

  constructor(
    opened: Writable,
    found: Inheritance,
    options: LogOptions,
    timers: Timers,
    host: LogHost,
  ) {
    const { directory, health } = opened;
    const current = (): LogFile => this.#current();
    const report = (error: CacheError): void => host.report(error);
    const rewrite = (): Promise<void> => this.#upkeep.compactor.join();
    const flusher = new Flusher(
      { directory, health, current, rewrite, report, tracer: host.tracer },
      options.flushIntervalMs,
      timers,
    );
    this.records = new Appender(opened.file, options.flush, health, flusher);
    this.notes = found.notes;
    this.#directory = directory;
    this.#health = health;
    this.#timers = timers;
    this.#host = host;
    this.#flusher = flusher;
    this.#upkeep = new Upkeep(
      {
        ...{ directory, health, flusher, timers, current },
        switchTo: (compaction) => this.#switchTo(compaction),
        report: (error) => this.#reportUnlessFailing(error),
      },
      host,
      found,
      options,
    );
    this.#forgetExit = onExit(() => this.#exit());
    this.#cancelWatch = this.#watch();
  }

  /** The current generation of the log. */
  get file(): LogFile {
    return this.records.file;
  }

  /**
   * Makes what was replayed durable, and cuts, repairs or compacts the file as needed. A program
   * that runs only briefly would otherwise never see a compaction through.
   */
  *start(): Task {
    yield* this.#putInOrder();
    if (hasExitBegun()) this.#exit();
  }

  /** Throws if the log is failing and does not heal now. That may replace the file. */
  assertWritable(): void {
    if (!this.#health.takesWrites) this.#retry();
  }

  /** Ends an operation: writes its removals and hints, and does its share of the upkeep. */
  settle(): void {
    const { records } = this;
    records.writePending();
    const { count, bytes } = records;
    if (records.madeGarbage) this.#upkeep.hasGarbage = true;
    records.startCounting();
    if (isExiting()) {
      this.#upkeep.checkpointer.count(count, bytes);
      // A write in a later exit listener has had to take the lock again.
      if (this.#hasExited) this.#leave();
      return;
    }
    this.#upkeep.afterAppend(count, bytes);
    this.#flusher.keepUp(this.file);
  }

  /** Resolves once everything appended so far is synced. */
  flush(): Promise<void> {
    return this.#flusher.flush();
  }

  /** Rewrites the log, and resolves once the new file is durable. */
  async compact(): Promise<void> {
    const rewriting = this.#upkeep.compactor.request();
    if (this.#hasExited) this.#leave();
    await rewriting;
    await this.flush();
  }

  /** Has a file in which a read has found damage replaced, from the next `settle` on. */
  noteDamage(): void {
    this.#health.foundDamage();
  }

  /** Syncs everything and gives up the directory, which it does even if the sync fails. */
  async close(): Promise<void> {
    const health = this.#health;
    const { compactor, checkpointer } = this.#upkeep;
    try {
      await compactor.stop();
      // A rewrite loses one frame to the damage; the next open might drop all that precedes it.
      if (health.needsRewrite && health.isTrusted) await this.#compactInBackground();
      await this.flush().catch((error: unknown) => {
        // The next open could not know that a sync had failed. A second flush rewrites the file.
        if (health.isTrusted) throw error;
        return this.flush();
      });
      // Only a quick and warm start is at stake from here on.
      this.#host.saveState();
      if (this.#upkeep.isCheckpointDue) checkpointer.startAnew();
      while (checkpointer.advance(PAGES_PER_TURN)) await nextTurn(this.#timers);
      if (this.file.needsSync || !health.takesWrites) await this.#flusher.flushInBackground();
    } finally {
      checkpointer.abandon();
      await this.#flusher.stop();
      this.#forgetExit();
      this.#cancelWatch();
      this.file.trim();
      const files = [this.file.file, ...this.#retired].map((file) => file.close());
      await Promise.all([compactor.abandon(), ...files]);
      this.#directory.unlock();
    }
  }

  *#putInOrder(): Task {
    const { compactor } = this.#upkeep;
    const now = (): void => this.#syncAtOnce();
    // With nothing to sync but the directory, the thread pool would cost more than it saves.
    if (this.#health.isTrusted && !this.file.needsSync) now();
    else yield* waitFor({ now, later: () => this.#flusher.flushInBackground() });
    if (!this.#upkeep.isRewriteDueAtOpen) return;
    const compactNow = (): void => {
      compactor.runNow();
      now();
    };
    yield* waitFor({ now: compactNow, later: () => this.#compactInBackground() });
  }

  #current(): LogFile {
    this.#host.finishOperation();
    return this.file;
  }

  /** A lock that has been deleted is put back before a rival finds the directory free. */
  #watch(): Cancel {
    const { endAddress } = this.file;
    return this.#timers.after(WATCH_MS, () => {
      this.#cancelWatch = this.#watch();
      try {
        if (this.#health.takesWrites) this.#directory.assertLocked();
      } catch (error) {
        this.#flusher.failInBackground(error);
      }
      if (this.#upkeep.isRewriteDueWhenIdle) this.#upkeep.compactor.startUnasked();
      else if (endAddress === this.file.endAddress) this.#upkeep.checkpointer.onIdle();
    });
  }

  async #compactInBackground(): Promise<void> {
    await this.compact().catch((error: unknown) => {
      this.#reportUnlessFailing(ioError('compact the log', error));
    });
  }

  #retry(): void {
    const health = this.#health;
    if (!health.isTrusted) this.#upkeep.compactor.afterRefusal();
    if (!health.isTrusted) throw ioError('write the log', health.failure);
    try {
      this.#flusher.write(this.file);
    } catch (error) {
      throw this.#flusher.fail(error);
    }
  }

  #switchTo(compaction: Compaction): void {
    const { file: old, reader } = this.file;
    const { lostSlots, loss, damage } = compaction.losses();
    // Nothing that could throw comes between the rename and taking the new file.
    this.records.file = compaction.promote();
    this.#health.wasRewritten(loss);
    try {
      this.#retired.add(old);
      reader.forgetFrames();
      void compaction.discard();
      this.#flusher.scheduleSync();
      if (damage) this.#host.onLost(lostSlots, damage);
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

  /** A flush that blocks, and reports its failure. */
  #syncAtOnce(): void {
    try {
      if (this.#health.needsRewrite) this.#upkeep.compactor.runNow();
      if (!this.#health.isTrusted) return void this.#flusher.fail(this.#health.failure);
      this.#flusher.write(this.#current());
      this.#flusher.syncAll(this.file);
    } catch (error) {
      this.#flusher.failInBackground(error);
    }
  }

  #saveNow(): void {
    const { compactor, checkpointer } = this.#upkeep;
    this.#host.abandonOperation();
    if (this.#health.needsRewrite) compactor.runNow();
    void compactor.abandon();
    this.assertWritable();
    this.#current().write();
    this.#host.saveState();
    if (this.#upkeep.isCheckpointDue) checkpointer.startAnew();
    checkpointer.advance(Infinity);
    this.assertWritable();
    this.#flusher.syncAll(this.file);
  }

  #exit(): void {
    // Later exit listeners may still write, and no turn of the event loop will follow them.
    this.records.writeAtOnce();
    try {
      this.#saveNow();
    } catch (error) {
      this.#host.report(this.#flusher.fail(ioError('save the last writes at exit', error)));
      if (!this.#health.isTrusted) this.#upkeep.compactor.runNow();
    }
    this.#hasExited = true;
    this.#leave();
  }

  #leave(): void {
    this.file.trim();
    this.#directory.unlock();
  }
}
