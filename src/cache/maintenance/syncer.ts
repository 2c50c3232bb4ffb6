import type { Log } from '../../aof/log.ts';
import { nextTurn } from '../../aof/recovery/pacer.ts';
import { GroupCommit } from '../../aof/writing/group-commit.ts';
import { isLackOfSpace } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import { runLater, waitFor, type Task } from '../../runtime/task.ts';
import type { Engine } from '../engine/engine.ts';
import type { Storage } from '../persistence/storage.ts';

/** An open after a kill has to check and write again all that is unsynced, so this much is synced early. */
const EARLY_SYNC_BYTES = 8 * 1024 * 1024;

/** Syncs one opener's log beside the event loop, one sync at a time for all who ask. */
export class Syncer<K extends Key, V> {
  declare private readonly engine: Engine<K, V>;
  declare private readonly storage: Storage<K, V>;
  declare private readonly group: GroupCommit;
  declare private readonly onSynced: () => void;
  /** Where the log ended when a sync was first asked for in this turn of the event loop, or else `NaN`. */
  private askedAt = NaN;
  private background: Promise<void> | undefined = undefined;

  /** `onSynced` is called after each sync. */
  constructor(engine: Engine<K, V>, storage: Storage<K, V>, onSynced: () => void) {
    this.engine = engine;
    this.storage = storage;
    this.onSynced = onSynced;
    this.group = new GroupCommit(() => this.sync().finally(() => engine.notify()), storage.timers);
  }

  /** Resolves once everything appended so far is synced. */
  async flush(): Promise<void> {
    const { storage } = this;
    await this.group.request();
    const { loss } = storage;
    if (loss === undefined) return;
    // Everyone who shared this sync is told.
    storage.timers.afterTurn(() => (storage.loss = undefined));
    throw loss;
  }

  /** Like `flush`, with a failure reported instead of thrown. */
  flushInBackground(): Promise<void> {
    return (this.background = this.group
      .request()
      .catch((error: unknown) => this.reportIfNews(error)));
  }

  /** `flush` as a task, which blocks if that is how it is run. */
  flushing(): Task {
    return waitFor({ now: () => this.syncNow(), later: () => this.flush() });
  }

  /** Repairs the log if it must, and syncs it, blocking. */
  syncNow(): void {
    const { engine, storage } = this;
    engine.ensureReady();
    if (this.needsRepair) engine.locked(() => storage.repair());
    storage.sync(engine);
  }

  /**
   * Asks for a sync in the background. Returns whether the log has grown by `bytes` since that was
   * first done in this turn: a caller who never yields would never see it.
   */
  isStarved(log: Log, bytes: number): boolean {
    if (log.end - this.askedAt >= bytes) {
      this.askedAt = log.end;
      return true;
    }
    if (!Number.isNaN(this.askedAt)) return false;
    void this.flushInBackground();
    this.storage.timers.afterTurn(() => (this.askedAt = NaN));
    this.askedAt = log.end;
    return false;
  }

  /** Syncs early if much is unsynced. That waits until the lock is free. */
  keepUp(log: Log): void {
    const { engine, storage } = this;
    if (
      log.end - log.buffer.synced < EARLY_SYNC_BYTES ||
      storage.settings.flushIntervalMs === Infinity
    )
      return;
    if (this.isStarved(log, 2 * EARLY_SYNC_BYTES))
      engine.state.events.queueTask(() => this.syncOrReport());
  }

  /** Like `syncNow`, where there is no caller to tell. */
  syncOrReport(): void {
    try {
      this.syncNow();
    } catch (error) {
      this.reportIfNews(error);
    }
  }

  /** Resolves once the sync that is running, and one that the background has asked for, have ended. */
  async idle(): Promise<void> {
    await this.background;
    await this.group.idle();
  }

  /** One report covers a run of failures. */
  reportIfNews(error: unknown): void {
    if ((this.engine.state.log?.health.failuresInARow ?? 0) <= 1) this.engine.report(error);
  }

  /** A shared opener needs the lock for a repair, and so does without where its own writes are not in doubt. */
  private get needsRepair(): boolean {
    const { log } = this.engine.state;
    if (log === undefined || log.health.takesWrites) return false;
    return (
      !this.storage.shared ||
      log.health.state === 'unfit' ||
      log.health.hasSyncFailed ||
      log.health.doubtfulFrom < log.ownEnd
    );
  }

  private async sync(): Promise<void> {
    const { engine, storage } = this;
    const { state } = engine;
    if (storage.isClosed) return;
    engine.ensureReady();
    // A listener that hears of one repair can ruin the log again before this goes on.
    for (let tries = 0; this.needsRepair && tries < 2; tries++) {
      await runLater(engine.whenFree(() => engine.locked(() => storage.repair())));
      if (state.log?.health.doubtfulFrom === Infinity && state.log.health.state !== 'unfit') break;
    }
    const { log } = state;
    if (log === undefined) return nextTurn(storage.timers);
    if (log.health.doubtfulFrom < log.ownEnd || log.health.state === 'unfit')
      storage.assertTakesWrites();
    if (!storage.shared) this.write(log);
    const end = log.needsSync ? engine.span('sync') : undefined;
    try {
      // Even with nothing to sync the event loop must turn, or a loop of flushes would starve it.
      if (!log.needsSync) await nextTurn(storage.timers);
      await log.syncAsync();
      end?.();
    } catch (error) {
      end?.(error);
      if (log === state.log) throw error;
    }
    if (log !== state.log) return this.sync();
    this.onSynced();
  }

  private write(log: Log): void {
    try {
      if (log.health.state === 'stalled') this.storage.repair();
      else log.write();
    } catch (error) {
      if (!isLackOfSpace(error)) throw error;
      this.storage.repair();
    }
  }
}
