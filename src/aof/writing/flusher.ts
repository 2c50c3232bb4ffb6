// Moves appended records to the disk as the flush mode promises, and retries when the disk refuses.

import { ioError, type CacheError } from '../../contract/errors.ts';
import type { Tracer } from '../../runtime/diagnostics.ts';
import { SyncFailure, type Health } from '../health.ts';
import type { LogFile } from '../log-file.ts';
import type { Directory } from '../platform/directory.ts';
import type { Cancel, Timers } from '../platform/system.ts';
import { nextTurn } from '../recovery/pacer.ts';
import { assertIntact } from '../tampering.ts';
import { BUFFER_FULL_BYTES } from './frame-buffer.ts';
import { GroupCommit } from './group-commit.ts';
import { syncTraced, syncTracedAsync } from './traced-sync.ts';

/** When a write reaches the disk: before it returns, the system before it returns, or soon. */
export type FlushMode = 'always' | 'os' | 'interval';

const UNSYNCED_BYTES = { early: 8 * 1024 * 1024, unyielding: 16 * 1024 * 1024 };

const FIRST_RETRY_MS = 20;
const MAX_RETRY_MS = 2000;

/** The log that a {@link Flusher} serves. */
export interface FlusherHost {
  readonly directory: Directory;
  readonly health: Health;
  readonly tracer: Tracer;
  current(): LogFile;
  /** Replaces a file that cannot be trusted. */
  rewrite(): Promise<void>;
  report(error: CacheError): void;
}

/** Writes and syncs the current log file, and tells its {@link Health} how that went. */
export class Flusher {
  readonly #host: FlusherHost;
  readonly #health: Health;
  readonly #intervalMs: number;
  readonly #timers: Timers;
  readonly #syncs: GroupCommit;
  #writeScheduled = false;
  #cancelSync: Cancel | undefined;
  /** Where the log ended when an early sync was asked for in this turn, or else `NaN`. */
  #askedAt = NaN;
  #stopped = false;

  constructor(host: FlusherHost, intervalMs: number, timers: Timers) {
    this.#host = host;
    this.#health = host.health;
    this.#intervalMs = intervalMs;
    this.#timers = timers;
    this.#syncs = new GroupCommit(() => this.#sync(), timers);
  }

  /**
   * Does what `mode` asks for an operation that has just been appended. The write comes last, so
   * the buffer still holds the operation if this throws.
   */
  commit(file: LogFile, mode: FlushMode): void {
    file.buffer.endOperation();
    if (this.#cancelSync === undefined) this.scheduleSync();
    if (mode === 'always') this.syncNow(file);
    else if (mode === 'os' || file.buffer.length >= BUFFER_FULL_BYTES) file.write();
    else if (!this.#writeScheduled) this.#scheduleWrite();
  }

  /** Like `commit`, for records that the disk cannot refuse. They wait for as long as it fails. */
  commitInBackground(file: LogFile, mode: FlushMode): void {
    try {
      if (this.#health.takesWrites) this.commit(file, mode);
      else file.buffer.endOperation();
    } catch (error) {
      this.failInBackground(error);
    }
  }

  /**
   * Syncs early if much is unsynced, since an open after a kill has to check all that and write it
   * again. A caller who never yields would never see a background sync, and so waits for one.
   */
  keepUp(file: LogFile): void {
    const unsynced = file.size() - file.promised;
    if (unsynced < UNSYNCED_BYTES.early || this.#intervalMs === Infinity) return;
    if (!this.#health.takesWrites) return;
    if (Number.isNaN(this.#askedAt)) {
      void this.flushInBackground();
      this.#timers.afterTurn(() => (this.#askedAt = NaN));
      this.#askedAt = file.endAddress;
    } else if (file.endAddress - this.#askedAt >= UNSYNCED_BYTES.unyielding) {
      this.#askedAt = file.endAddress;
      this.commitInBackground(file, 'always');
    }
  }

  /** Like `syncNow`, and has the file say that it is synced. */
  syncAll(file: LogFile): void {
    if (file.needsSync) this.syncNow(file);
    else this.#syncNameNow(file);
    file.attest();
  }

  /** Writes and syncs, blocking. The buffer is kept unless all of it succeeds. */
  syncNow(file: LogFile): void {
    this.#syncNameNow(file);
    syncTraced(file, this.#host.tracer);
  }

  /** Writes the buffer, after doing whatever the state of a trusted file calls for. */
  write(file: LogFile): void {
    if (!this.#health.takesWrites) {
      file.writeAgainFrom(this.#health.doubtfulFrom);
      file.cutTail();
    }
    file.write();
    this.#health.wrote();
  }

  /** Resolves once everything appended so far is synced. */
  async flush(): Promise<void> {
    await this.#syncs.request();
    const { loss } = this.#health;
    if (loss === undefined) return;
    // Everyone who shared this sync is told.
    this.#timers.afterTurn(() => this.#health.toldOfLoss());
    throw loss;
  }

  /** Like `flush`, with a failure reported instead of thrown. */
  async flushInBackground(): Promise<void> {
    await this.#syncs.request().catch((error: unknown) => {
      this.#reportIfNews(ioError('sync the log', error));
    });
  }

  /** While held, no flush is served. */
  hold(held: boolean): void {
    this.#syncs.hold(held);
  }

  /** Arranges for the next background sync, or the next attempt to heal. */
  scheduleSync(): void {
    const failures = this.#health.failuresInARow;
    const retryMs = Math.min(FIRST_RETRY_MS * 2 ** (failures - 1), MAX_RETRY_MS);
    const delayMs = failures === 0 ? this.#intervalMs : retryMs;
    this.#cancelSync?.();
    this.#cancelSync = undefined;
    if (this.#stopped || delayMs === Infinity) return;
    this.#cancelSync = this.#timers.after(delayMs, () => {
      this.#cancelSync = undefined;
      void this.flushInBackground();
    });
  }

  /** Notes that the log is failing, and returns the error to throw. */
  fail(cause: unknown): CacheError {
    const failure = ioError(`write ${this.#host.directory.logPath}`, cause);
    this.#health.failed(failure);
    this.scheduleSync();
    return failure;
  }

  /** Like `fail`, where there is no caller to tell. */
  failInBackground(cause: unknown): void {
    this.#reportIfNews(this.fail(cause));
  }

  /** Ends all background work. Once this resolves, the file is not touched again. */
  stop(): Promise<void> {
    this.#stopped = true;
    this.#cancelSync?.();
    return this.#syncs.idle();
  }

  #syncNameNow(file: LogFile): void {
    try {
      assertIntact(this.#host.directory, file);
      this.#host.directory.sync();
    } catch (error) {
      throw new SyncFailure(error);
    }
  }

  /** One report covers a run of failures. */
  #reportIfNews(failure: CacheError): void {
    if (this.#health.failuresInARow <= 1) this.#host.report(failure);
  }

  #scheduleWrite(): void {
    this.#timers.afterTurn(() => {
      this.#writeScheduled = false;
      if (!this.#health.takesWrites || this.#stopped) return;
      try {
        this.#host.current().write();
      } catch (error) {
        this.failInBackground(error);
      }
    });
    this.#writeScheduled = true;
  }

  async #sync(): Promise<void> {
    if (this.#stopped) return;
    const file = await this.#syncData();
    await this.#syncName();
    // What a blocking sync has found out meanwhile may be true of these bytes too.
    if (!this.#health.isTrusted) throw this.fail(this.#health.failure);
    if (file === this.#host.current() && this.#health.takesWrites) this.#attest(file);
  }

  async #syncData(): Promise<LogFile> {
    let file: LogFile | undefined;
    try {
      // A listener that hears of one rewrite can ruin the new file before this goes on.
      while (!this.#health.isTrusted) await this.#host.rewrite();
      this.write((file = this.#host.current()));
      // Even with nothing to sync the event loop must turn, or a loop of flushes would starve it.
      await (file.needsSync ? syncTracedAsync(file, this.#host.tracer) : nextTurn(this.#timers));
      return file;
    } catch (error) {
      // A file that has been replaced meanwhile is no reason to refuse writes.
      const isReplaced = file !== undefined && file !== this.#host.current();
      throw isReplaced ? ioError('sync the log', error) : this.fail(error);
    }
  }

  /** Data is safe only in a file that the directory is sure to name. */
  async #syncName(): Promise<void> {
    const { directory } = this.#host;
    try {
      if (directory.needsSync) await directory.syncAsync();
      assertIntact(directory, this.#host.current());
    } catch (error) {
      throw this.fail(new SyncFailure(error));
    }
  }

  /** The data is synced by now, so a failure here is not the waiting callers'. */
  #attest(file: LogFile): void {
    try {
      file.attest();
    } catch (error) {
      this.failInBackground(error);
    }
  }
}
