// Moves appended records to the disk as the flush mode promises, and copes when the disk refuses.

import { ioError, type CacheError } from '../../contract/errors.ts';
import type { Directory } from '../platform/directory.ts';
import { BUFFER_FULL_BYTES } from './frame-buffer.ts';
import { GroupCommit } from './group-commit.ts';
import type { LogFile } from '../log-file.ts';
import { nextTurn } from '../recovery/pacer.ts';
import type { Cancel, Timers } from '../platform/system.ts';

/** When a write reaches the disk: before it returns, the system before it returns, or soon. */
export type FlushMode = 'always' | 'os' | 'interval';

const FIRST_RETRY_MS = 20;
const MAX_RETRY_MS = 2000;

/** The log that a {@link Flusher} serves. */
export interface FlusherHost {
  readonly directory: Directory;
  current(): LogFile;
  /** Replaces a file that cannot be trusted. */
  rewrite(): Promise<void>;
  report(error: CacheError): void;
}

/** Writes and syncs the current log file, and knows whether that is failing. */
export class Flusher {
  /** Why the log takes no new entries at present. */
  failure: CacheError | undefined;

  readonly #host: FlusherHost;
  readonly #intervalMs: number;
  readonly #timers: Timers;
  readonly #syncs: GroupCommit;
  #writeScheduled = false;
  #cancelSync: Cancel | undefined;
  #retryMs = 0;
  #heals = 0;
  #stopped = false;
  #loss: CacheError | undefined;

  constructor(host: FlusherHost, intervalMs: number, timers: Timers) {
    this.#host = host;
    this.#intervalMs = intervalMs;
    this.#timers = timers;
    this.#syncs = new GroupCommit(() => this.#sync(), timers);
  }

  /** Does what `mode` asks for an operation that has just been appended. Throws as the disk does. */
  commit(file: LogFile, mode: FlushMode): void {
    file.buffer.endOperation();
    if (mode === 'always') this.syncNow(file);
    else if (mode === 'os' || file.buffer.length >= BUFFER_FULL_BYTES) file.write();
    else if (!this.#writeScheduled) this.#scheduleWrite();
    if (this.#cancelSync === undefined) this.scheduleSync();
  }

  /** Writes and syncs, blocking. The buffer is kept unless all of it succeeds. */
  syncNow(file: LogFile): void {
    try {
      this.#host.directory.assertHolds(file.file);
      this.#host.directory.sync();
    } catch (error) {
      file.trusted = false;
      throw error;
    }
    file.write(true);
  }

  /** Resolves once everything appended so far is synced. */
  async flush(): Promise<void> {
    await this.#syncs.request();
    const loss = this.#loss;
    if (loss === undefined) return;
    // Everyone who shared this sync is told.
    this.#timers.afterTurn(() => (this.#loss = undefined));
    throw loss;
  }

  /** Like `flush`, with a failure reported instead of thrown. */
  async flushInBackground(): Promise<void> {
    const wasFailing = this.failure !== undefined;
    const heals = this.#heals;
    await this.#syncs.request().catch((error: unknown) => {
      // If the log took writes again meanwhile, this is a new failure.
      if (!wasFailing || heals !== this.#heals) this.#host.report(ioError('sync the log', error));
    });
  }

  /** While held, no flush is served. */
  hold(held: boolean): void {
    this.#syncs.hold(held);
  }

  /** Arranges for the next background sync, or the next attempt to heal. */
  scheduleSync(): void {
    this.#cancelSync?.();
    const delayMs = this.failure === undefined ? this.#intervalMs : this.#retryMs;
    if (this.#stopped || delayMs === Infinity) return;
    this.#cancelSync = this.#timers.after(delayMs, () => {
      this.#cancelSync = undefined;
      void this.flushInBackground();
    });
  }

  /** Notes that the log is failing, and returns the error to throw. */
  fail(cause: unknown): CacheError {
    const failure = (this.failure = ioError(`write ${this.#host.directory.logPath}`, cause));
    this.#retryMs = Math.min(this.#retryMs * 2 || FIRST_RETRY_MS, MAX_RETRY_MS);
    this.scheduleSync();
    return failure;
  }

  /** Like `fail`, where there is no caller to tell. One report covers a run of failures. */
  failInBackground(cause: unknown): void {
    const wasFailing = this.failure !== undefined;
    const failure = this.fail(cause);
    if (!wasFailing) this.#host.report(failure);
  }

  /** Notes that the disk has taken what it refused. */
  heal(): void {
    this.#heals++;
    this.failure = undefined;
    this.#retryMs = 0;
  }

  /** Has the next flush reject, since it cannot say that all earlier writes are on disk. */
  noteLoss(error: CacheError): void {
    this.#loss = error;
  }

  /** Ends all background work. Once this resolves, the file is not touched again. */
  stop(): Promise<void> {
    this.#stopped = true;
    this.#cancelSync?.();
    return this.#syncs.idle();
  }

  #scheduleWrite(): void {
    this.#writeScheduled = true;
    this.#timers.afterTurn(() => {
      this.#writeScheduled = false;
      if (this.failure !== undefined || this.#stopped) return;
      try {
        this.#host.current().write();
      } catch (error) {
        this.failInBackground(error);
      }
    });
  }

  async #sync(): Promise<void> {
    if (this.#stopped) return;
    let file = this.#host.current();
    try {
      if (!file.trusted) await this.#host.rewrite();
      file = this.#host.current();
      file.write();
      this.heal();
      // Even with nothing to sync the event loop must turn, or a loop of flushes would starve it.
      await (file.needsSync ? file.syncAsync() : nextTurn(this.#timers));
      await this.#syncName(file);
    } catch (error) {
      // A file that has been replaced meanwhile is no reason to refuse writes.
      throw file === this.#host.current() ? this.fail(error) : ioError('sync the log', error);
    }
    // The kernel reports a lost page to only one of two overlapping syncs.
    if (!file.trusted) throw this.failure ?? ioError('sync the log', 'an earlier sync failed');
    if (file === this.#host.current() && this.failure === undefined) this.#attest(file);
  }

  /** Data is safe only in a file that the directory is sure to name. */
  async #syncName(file: LogFile): Promise<void> {
    const { directory } = this.#host;
    try {
      if (directory.needsSync) await directory.syncAsync();
      directory.assertHolds(this.#host.current().file);
    } catch (error) {
      file.trusted = false;
      throw error;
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
