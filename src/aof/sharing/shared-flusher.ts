// Moves the records of a shared log to the disk. Each operation is written during its turn, and no
// sync is waited for during one.

import { CacheError, ioError } from '../../contract/errors.ts';
import type { Tracer } from '../../runtime/diagnostics.ts';
import { SyncFailure, type Health } from '../health.ts';
import type { LogFile } from '../log-file.ts';
import type { Directory } from '../platform/directory.ts';
import type { Cancel, Timers } from '../platform/system.ts';
import { nextTurn } from '../recovery/pacer.ts';
import type { Committer } from '../writing/appender.ts';
import { BUFFER_FULL_BYTES } from '../writing/frame-buffer.ts';
import { GroupCommit } from '../writing/group-commit.ts';
import { syncTraced, syncTracedAsync } from '../writing/traced-sync.ts';
import type { Turns } from './turns.ts';

/** An open has to write again all that is unsynced, so a writer that never yields syncs this often. */
const MAX_UNSYNCED_BYTES = 16 * 1024 * 1024;

/** The log that a {@link SharedFlusher} serves. */
export interface SharedFlusherHost {
  readonly directory: Directory;
  readonly health: Health;
  readonly turns: Turns;
  readonly tracer: Tracer;
  current(): LogFile;
  report(error: unknown): void;
}

/** Writes and syncs a shared log, and tells its {@link Health} how that went. */
export class SharedFlusher implements Committer {
  readonly #host: SharedFlusherHost;
  readonly #health: Health;
  readonly #intervalMs: number;
  readonly #timers: Timers;
  readonly #syncs: GroupCommit;
  #cancelSync: Cancel | undefined;
  #background: Promise<void> | undefined;

  constructor(host: SharedFlusherHost, intervalMs: number, timers: Timers) {
    this.#host = host;
    this.#health = host.health;
    this.#intervalMs = intervalMs;
    this.#timers = timers;
    this.#syncs = new GroupCommit(() => this.#sync(), timers);
  }

  commit(file: LogFile): void {
    this.scheduleSync();
    file.write();
  }

  /** For frames that change no entry, and can wait for the end of the turn. */
  commitInBackground(file: LogFile): void {
    file.buffer.endOperation();
    if (file.buffer.length >= BUFFER_FULL_BYTES) this.writeRest(file);
  }

  /** Writes whatever is in the buffer, unless the log is failing. */
  writeRest(file: LogFile): void {
    try {
      if (this.#health.takesWrites && file.buffer.length > 0) this.commit(file);
    } catch (error) {
      this.#reportIfNews(this.fail(error));
    }
  }

  fail(cause: unknown): CacheError {
    const failure = ioError(`write ${this.#host.directory.logPath}`, cause);
    this.#health.failed(failure);
    return failure;
  }

  hold(): void {
    // A shared rewrite syncs all of its draft before the switch, since it cannot know who promised what.
  }

  scheduleSync(): void {
    if (this.#cancelSync !== undefined || this.#intervalMs === Infinity) return;
    this.#cancelSync = this.#timers.after(this.#intervalMs, () => {
      this.#cancelSync = undefined;
      void this.flushInBackground();
    });
  }

  /** Syncs if so much is unsynced that the background has evidently had no chance. */
  keepUp(file: LogFile): void {
    if (file.size() - file.buffer.synced < MAX_UNSYNCED_BYTES) return;
    if (this.#intervalMs !== Infinity && this.#health.takesWrites) this.syncOrReport();
  }

  /** Syncs what has been written, blocking. Others may have seen it, so a failure cannot undo it. */
  syncNow(): void {
    const file = this.#host.current();
    try {
      this.#host.directory.sync();
      if (file.needsSync) syncTraced(file, this.#host.tracer);
    } catch (error) {
      const cause = this.fail(new SyncFailure(error));
      const message = `The change was made, but a power cut may undo it. ${cause.message}`;
      throw new CacheError('ERR_CACHE_OUTCOME_UNKNOWN', message, { cause });
    }
  }

  /** Like `syncNow`, where there is no caller to tell. */
  syncOrReport(): void {
    try {
      this.syncNow();
    } catch {
      this.#reportIfNews(this.#health.failure);
    }
  }

  /** Resolves once everything written so far is synced. */
  async flush(): Promise<void> {
    await this.#syncs.request();
    const { loss } = this.#health;
    if (loss === undefined) return;
    this.#timers.afterTurn(() => this.#health.toldOfLoss());
    throw loss;
  }

  /** Like `flush`, with a failure reported instead of thrown. */
  flushInBackground(): Promise<void> {
    const syncing = this.#syncs.request();
    return (this.#background = syncing.catch((error: unknown) => this.#reportIfNews(error)));
  }

  /** Resolves once the sync that is running, and one that the background has asked for, have ended. */
  async idle(): Promise<void> {
    await this.#background;
    await this.#syncs.idle();
  }

  /** Has the log say how far it is synced. During a turn. */
  attest(): void {
    try {
      if (this.#health.takesWrites) this.#host.current().attest();
    } catch (error) {
      this.#reportIfNews(this.fail(error));
    }
  }

  /** A file that is replaced meanwhile loses nothing: its successor was synced before it was named. */
  async #sync(): Promise<void> {
    const { directory, turns, tracer } = this.#host;
    // A turn begins by mending what can be mended.
    if (!this.#health.isTrusted) await turns.later(() => turns.during(() => undefined));
    if (!this.#health.isTrusted) throw ioError('sync the log', this.#health.failure);
    const file = this.#host.current();
    try {
      await (file.needsSync ? syncTracedAsync(file, tracer) : nextTurn(this.#timers));
      await directory.syncAsync();
    } catch (error) {
      const failure = error instanceof SyncFailure ? error : new SyncFailure(error);
      throw file === this.#host.current() ? this.fail(failure) : failure;
    }
    // What a blocking sync has found out meanwhile may be true of these bytes too.
    if (this.#health.failure instanceof SyncFailure) throw this.#health.failure;
    if (file.isAttested) return;
    turns.soon(
      () => this.attest(),
      (error) => this.#reportIfNews(error),
    );
  }

  /** One report covers a run of failures. */
  #reportIfNews(failure: unknown): void {
    if (this.#health.failuresInARow <= 1) this.#host.report(failure);
  }
}
