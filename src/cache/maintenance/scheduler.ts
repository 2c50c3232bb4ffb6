// The one scheduler. All that a cache does without being called starts here, between transactions:
//
//   slice     A few milliseconds of a checkpoint, of packing, of compaction or of deleting blobs.
//   sync      Every `flushInterval` while something is unsynced, and ever more rarely while the disk fails.
//   tick      Catches up with other openers, puts a deleted lock back, and notices that the cache is idle.
//   interval  `compaction.interval`.
//
// Only expiry has a timer of its own, since that goes by the user's clock and obeys fake timers. No
// timer keeps the process alive, nor a cache that has been dropped.

import type { Directory } from '../../aof/directory.ts';
import type { Log } from '../../aof/log.ts';
import { nodeSystem } from '../../aof/platform/node-system.ts';
import type { Cancel, Timers } from '../../aof/platform/system.ts';
import { yieldTurn } from '../../aof/recovery/pacer.ts';
import type { SharedDirectory } from '../../aof/sharing/shared-directory.ts';
import { USUAL_THRESHOLDS } from '../../aof/thresholds.ts';
import { closed, ioError, isLackOfSpace } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import { succeeds } from '../../runtime/calls.ts';
import { hasExitBegun, isExiting, onExit } from '../../runtime/exit.ts';
import { runLater, runNow, type Task, waitFor } from '../../runtime/task.ts';
import type { Intent } from '../engine/batch.ts';
import type { Engine, Upkeep } from '../engine/engine.ts';
import type { State } from '../engine/state.ts';
import type { Expiry } from '../expiry/expiry.ts';
import type { Storage } from '../persistence/storage.ts';
import { Maintenance } from './maintenance.ts';
import { Packer } from './packer.ts';

/** How long one slice may hold the event loop. */
const SLICE_MS = 2;

/** A shared opener also tells the others of its reads this often. */
const TICK_MS = { exclusive: 1000, shared: 250 };

const RETRY_MS = { first: 20, most: 2000 };

/** The wait for a lock that background work has not got. */
const BUSY_MS = 5;

/** A closing opener leaves out what would only make the next start quick, rather than wait for longer than this. */
const CLOSING_WAIT_MS = 256;

/** A pass through the log removes so many expired entries at a time. */
const EXPIRIES_PER_STEP = 256;

type Job = 'slice' | 'sync' | 'retry' | 'tick' | 'interval';

/** What a shared opener does for the others. */
export interface Duties {
  afterLock(): void;
  onTick(): void;
}

const dropped = new FinalizationRegistry<() => void>((release) => release());

/** Runs the background work of one cache, from its opening to its close. */
export class Scheduler<K extends Key, V> implements Upkeep {
  /** Present if the cache has a log that it writes. */
  declare readonly maintenance: Maintenance<K, V> | undefined;
  duties: Duties | undefined = undefined;

  declare private readonly engine: Engine<K, V>;
  declare private readonly state: State<K, V>;
  declare private readonly expiry: Expiry<K, V>;
  declare private readonly packer: Packer<K, V>;
  declare private readonly timers: Timers;
  private readonly self = new WeakRef(this);
  private readonly pending: Record<Job, Cancel | undefined> = {
    slice: undefined,
    sync: undefined,
    retry: undefined,
    tick: undefined,
    interval: undefined,
  };
  /** The calls of `compact` that have yet to settle. `close` lets them. */
  private readonly passes = new Set<Promise<void>>();
  declare private life: 'opening' | 'open' | 'closing' | 'exited';
  private lastTick = { atMs: 0, end: NaN, hadRemainder: false };
  private holderCheck: Promise<void> | undefined = undefined;
  private forgetExit: (() => void) | undefined = undefined;
  /** The exit holds an exclusive cache, which stays open until then. It holds a shared one only through this. */
  private readonly atExit = (): void => this.exit();

  constructor(engine: Engine<K, V>, expiry: Expiry<K, V>) {
    const { storage } = engine;
    this.engine = engine;
    this.state = engine.state;
    this.expiry = expiry;
    this.life = storage ? 'opening' : 'open';
    this.timers = storage?.timers ?? nodeSystem.timers;
    this.packer = new Packer(engine, storage?.settings.thresholds ?? USUAL_THRESHOLDS);
    this.maintenance =
      storage && !storage.settings.readOnly ? new Maintenance(engine, storage, expiry) : undefined;
  }

  afterLock(): void {
    this.duties?.afterLock();
  }

  beforeWrite(bytes: number, intent: Intent): void {
    this.maintenance?.beforeWrite(bytes, intent);
  }

  afterChange(): void {
    const { maintenance, pending, state } = this;
    if (this.life !== 'open') return this.life === 'exited' ? this.leave() : undefined;
    this.expiry.setAlarm();
    if (pending.slice === undefined && this.hasSteps) this.schedule('slice', 0);
    const { log } = state;
    if (maintenance === undefined || log === undefined) return;
    const { health, buffer } = log;
    const { settings, shared, freshness } = maintenance.storage;
    if (health.failure !== undefined && !shared) {
      if (pending.retry === undefined)
        this.schedule(
          'retry',
          Math.min(RETRY_MS.first * 2 ** health.failuresInARow, RETRY_MS.most),
        );
    } else if (
      pending.sync === undefined &&
      (buffer.length > 0 ||
        (log.hasOwnWrites && (log.ownEnd > buffer.synced || (!shared && !log.isAttested))))
    )
      this.schedule('sync', settings.flushIntervalMs);
    if (state.logged.isDamaged && maintenance.compactor.passes === 0) this.compactInBackground();
    // A program that never yields has no ticks.
    if (shared && freshness.caughtUpAt - this.lastTick.atMs > 2 * TICK_MS.shared) this.tickDuties();
  }

  /** Makes what was replayed durable, and repairs or compacts the log as far as opening should. */
  *putInOrder(): Task {
    const { maintenance, engine, state } = this;
    if (maintenance === undefined) return;
    const { storage, syncer } = maintenance;
    this.tieToProcess(storage);
    try {
      if (!storage.shared) engine.locked(() => storage.repair());
      // With nothing to sync but the directory, the thread pool would cost more than it saves.
      if (state.log?.health.takesWrites && !state.log.needsSync) syncer.syncNow();
      else if (state.log?.health.takesWrites) yield* syncer.flushing();
      if (state.log?.isAttested === false) engine.ifFree(() => state.log?.attest());
    } catch (error) {
      engine.report(ioError('sync the log', error));
    }
    try {
      const { blobs } = maintenance;
      blobs.glance();
      yield* blobs.checkHolders();
      if (blobs.isDue) engine.ifFree(() => blobs.collectAll());
    } catch (error) {
      maintenance.noteFailure(error);
    }
  }

  /** Begins background work. */
  start(): void {
    const { maintenance, engine } = this;
    if (maintenance !== undefined) {
      const { shared, settings } = maintenance.storage;
      const isOver =
        this.state.log &&
        (maintenance.compactor.budget.isOverdue || settings.limits.maxDiskBytes < Infinity);
      if (isOver)
        maintenance.inBackground(() =>
          engine.ifFree(() => {
            maintenance.afterResize();
            maintenance.catchUpAtRest();
          }),
        );
      this.lastTick.atMs = this.timers.nowMs();
      this.schedule('tick', shared ? TICK_MS.shared : TICK_MS.exclusive);
      this.schedule('interval', settings.compaction.intervalMs);
    }
    this.life = 'open';
    if (maintenance !== undefined && hasExitBegun()) this.exit();
  }

  /** Ends background work. */
  stop(): void {
    if (this.life !== 'exited') this.life = 'closing';
    for (const cancel of Object.values(this.pending)) cancel?.();
  }

  /** Ends all work at once, as for a cache that could not be opened. */
  abort(): void {
    this.stop();
    this.forgetExit?.();
    dropped.unregister(this);
    if (this.engine.storage) this.engine.storage.isClosed = true;
  }

  /** Resolves once all that was appended is synced, and the blobs that this has made dead are gone. */
  async flush(): Promise<void> {
    const { maintenance } = this;
    await maintenance?.syncer.flush();
    if (maintenance?.blobs.isDue && this.life === 'open')
      await runLater(this.politely(() => this.collect(maintenance)));
  }

  /** Goes through the whole log, and resolves once its garbage is gone for good. */
  async compact(): Promise<void> {
    if (this.maintenance === undefined) return;
    // No turn of the event loop would follow.
    if (isExiting()) {
      runNow(this.pass(this.maintenance, true));
      return;
    }
    const pass = runLater(this.pass(this.maintenance, true)).finally(() =>
      this.passes.delete(pass),
    );
    this.passes.add(pass);
    await pass;
  }

  /** Syncs everything and gives up the directory, which it does even if the sync fails. */
  async close(): Promise<void> {
    const { maintenance } = this;
    const { storage } = this.engine;
    this.stop();
    try {
      await Promise.allSettled(this.passes);
      if (maintenance !== undefined) await runLater(this.shutDown(maintenance));
    } finally {
      await maintenance?.syncer.idle();
      maintenance?.checkpointer.abandon();
      this.abort();
      storage?.leave();
      await storage?.directory.dispose();
    }
  }

  private get hasSteps(): boolean {
    if (this.maintenance === undefined)
      return this.engine.storage === undefined && this.packer.isDue;
    return (
      this.state.log !== undefined &&
      (this.maintenance.hasSteps || this.packer.isDue) &&
      !this.maintenance.isResting
    );
  }

  private schedule(job: Job, delayMs: number): void {
    if (delayMs !== Infinity)
      this.pending[job] = this.timers.after(delayMs, Scheduler.waker(this.self, job));
  }

  /** Static, so that its closure does not hold the scheduler. */
  private static waker<K extends Key, V>(self: WeakRef<Scheduler<K, V>>, job: Job): () => void {
    return () => self.deref()?.run(job);
  }

  private run(job: Job): void {
    const { engine, maintenance } = this;
    this.pending[job] = undefined;
    if (this.life !== 'open') return;
    try {
      if (job === 'slice') {
        if (
          !engine.ifFree(() => this.slice(() => maintenance?.step() === true || this.packer.step()))
        )
          this.schedule(job, BUSY_MS);
      } else if (maintenance === undefined) return;
      else if (job === 'tick') this.tick(maintenance);
      else if (job !== 'interval') void maintenance.syncer.flushInBackground();
      else {
        this.schedule(job, maintenance.storage.settings.compaction.intervalMs);
        if (this.state.logged.hasGarbage && maintenance.compactor.passes === 0)
          this.compactInBackground();
      }
    } catch (error) {
      if (maintenance === undefined) engine.report(error);
      else maintenance.noteFailure(error);
    }
  }

  /** Takes steps for a few milliseconds. Returns whether there may be more. */
  private slice(step: () => boolean): boolean {
    const endAt = this.timers.nowMs() + SLICE_MS;
    while (step()) if (this.timers.nowMs() >= endAt) return true;
    return false;
  }

  private tick(maintenance: Maintenance<K, V>): void {
    const { engine, state, lastTick } = this;
    const { storage } = maintenance;
    const { shared } = storage;
    this.schedule('tick', shared ? TICK_MS.shared : TICK_MS.exclusive);
    // In case the lock could not be freed, for want of stack or of a working disk.
    shared?.membership.unlock();
    engine.refresh();
    shared?.keepMembership();
    const { log } = state;
    const isIdle = log?.end === lastTick.end;
    // A remainder that stays is torn or damaged, and may hide what follows. Taking the lock settles it.
    const isStuck = isIdle && storage.hasRemainder && lastTick.hadRemainder;
    this.lastTick = { ...lastTick, end: log?.end ?? NaN, hadRemainder: storage.hasRemainder };
    maintenance.doubt();
    if (!shared && log?.health.takesWrites) this.watch(maintenance, log);
    if (shared && (isStuck || log?.health.failure)) engine.ifFree(() => undefined);
    if (isIdle && maintenance.isDueWhenIdle) engine.ifFree(() => maintenance.onIdle());
    if (shared) this.watchPeersBlobs(maintenance, isIdle);
    this.tickDuties();
    engine.notify();
    // A write that has to wait asks again, and says why there is no telling.
    if (storage.isShutOut)
      runLater((shared as SharedDirectory).membership.freeIfHolderDead()).catch(() => undefined);
    storage.isShutOut = false;
  }

  /** An opener that is killed may leave a blob half written, or a dead one whose removal nobody syncs. */
  private watchPeersBlobs({ blobs, syncer }: Maintenance<K, V>, isIdle: boolean): void {
    const { engine } = this;
    if (isIdle && blobs.awaitsSync) engine.ifFree(() => void syncer.flushInBackground());
    if (blobs.table.pending.size === blobs.reservationCount) return;
    this.holderCheck ??= runLater(blobs.checkHolders())
      .then(
        () => engine.notify(),
        () => undefined,
      )
      .finally(() => (this.holderCheck = undefined));
  }

  /** A slice of deleting blobs. Returns whether there may be more. */
  private collect(maintenance: Maintenance<K, V>): boolean {
    let hasMore = false;
    maintenance.inBackground(() => (hasMore = this.slice(() => maintenance.blobs.step())));
    return hasMore;
  }

  /** A lock that has been deleted is put back before a rival finds the directory free, and so is a segment. */
  private watch({ syncer, storage }: Maintenance<K, V>, log: Log): void {
    try {
      storage.directory.assertLocked(log);
      log.assertIntact(log.segments.slice(1, -1));
    } catch (error) {
      syncer.reportIfNews(log.fail(error));
    }
  }

  private tickDuties(): void {
    this.lastTick.atMs = this.timers.nowMs();
    this.duties?.onTick();
  }

  private compactInBackground(): void {
    const maintenance = this.maintenance as Maintenance<K, V>;
    if (maintenance.isResting || this.state.log?.health.takesWrites !== true) return;
    runLater(this.pass(maintenance, false)).catch((error: unknown) => {
      if (this.life === 'open') maintenance.noteFailure(error);
    });
  }

  /** Compacts all that the log holds now, in slices. Unless it `isAwaited`, it keeps nothing alive and ends with the cache. */
  private *pass(maintenance: Maintenance<K, V>, isAwaited: boolean): Task {
    const { engine, state, packer } = this;
    const { compactor, checkpointer, syncer, storage } = maintenance;
    const endSpan = engine.span('compaction');
    const slices = (step: () => boolean): Task =>
      this.inSlices(() => {
        // The last step may have met damage for which the log has to be rewritten.
        if (state.log?.health.state === 'unfit') storage.repair();
        return step();
      }, isAwaited);
    function* checkpoint(floor: number): Task {
      yield* slices(() => compactor.stepCheckpoint());
      checkpointer.begin(floor);
      yield* slices(() => compactor.stepCheckpoint());
    }
    compactor.passes++;
    try {
      let [salt, goal] = [NaN, 0];
      const isPending = (): boolean => state.log?.header.salt === salt && compactor.swept < goal;
      yield* slices(() => (storage.repair(), false));
      if (!state.log?.health.takesWrites) yield* syncer.flushing();
      yield* slices(
        () =>
          this.expiry.purge(EXPIRIES_PER_STEP) > 0 || compactor.stepCheckpoint() || packer.step(),
      );
      yield* slices(() => {
        const log = state.log as Log;
        storage.assertTakesWrites();
        if (log.end > log.active.start) log.roll();
        [salt, goal] = [log.header.salt, log.end];
        state.logged.hasGarbage = state.logged.isDamaged = false;
        return false;
      });
      // Meanwhile, other openers and the next start should not have to replay all of a long log.
      const isLong = (state.log?.segments.length ?? 0) > 4;
      if (isLong && state.entries.size > storage.settings.thresholds.restingRecords)
        yield* checkpoint(goal);
      for (let isLast = false; !isLast;) {
        const from = state.log?.start;
        yield* slices(
          () => isPending() && compactor.sweptEnd === from && (compactor.sweepOrThrow(), true),
        );
        if ((isLast = !isPending())) {
          yield* checkpoint(goal);
          yield* slices(() => (compactor.saveSnapshot(), false));
        }
        const upTo = state.log?.header.salt === salt ? compactor.sweptEnd : 0;
        const synced = state.log?.recordsEnd ?? 0;
        yield* syncer.flushing();
        yield* slices(() => {
          if (state.log?.header.salt !== salt) return false;
          // What another opener has swept since this one last wrote is not covered by its sync.
          if (state.log.buffer.synced < synced) storage.sync(engine);
          compactor.drop(upTo);
          return false;
        });
      }
      yield* syncer.flushing();
      if (maintenance.blobs.isDue) yield* slices(() => maintenance.blobs.step());
      compactor.complete(endSpan);
    } catch (cause) {
      const error = ioError('compact the log', cause);
      state.logged.hasGarbage = true;
      endSpan?.(error);
      throw error;
    } finally {
      compactor.passes--;
      engine.notify();
    }
  }

  /** Takes steps with the lock until there are no more, and lets the event loop turn in between. */
  private *inSlices(step: () => boolean, isAwaited: boolean): Task {
    const { engine, timers } = this;
    const rest = (ms: number): Task =>
      waitFor({
        now: () => undefined,
        later: () => new Promise<void>((end) => timers.after(ms, end)),
      });
    const work = (): boolean => engine.retrying(() => this.slice(step));
    if (isAwaited) {
      while (yield* engine.whenFree(() => engine.locked(work))) yield* yieldTurn(timers);
      return;
    }
    for (let waitMs = 0, hasMore = true as boolean; hasMore;) {
      yield* rest(waitMs);
      if (this.life !== 'open' || !this.state.log) throw closed();
      waitMs = engine.ifFree(() => (hasMore = work())) ? 0 : BUSY_MS;
    }
  }

  /** Takes `step` with the lock for as long as it returns true, but gives up rather than wait long for that. */
  private *politely(step: () => unknown): Task {
    const { engine, state, timers } = this;
    for (let waitedMs = 0; state.log && !engine.storage?.isClosed && waitedMs < CLOSING_WAIT_MS;) {
      let hasMore = false as boolean;
      if (!engine.ifFree(() => (hasMore = step() === true)))
        yield* waitFor(timers.pause((waitedMs = 2 * waitedMs + 1) / 2));
      else if (hasMore) yield* yieldTurn(timers);
      else return;
    }
  }

  /** The last that an opener does. Its writes must be synced; all else only makes the next start quick and warm. */
  private *shutDown(maintenance: Maintenance<K, V>): Task {
    const { state } = this;
    const { syncer, compactor, checkpointer, storage, blobs } = maintenance;
    blobs.abandonPending();
    try {
      yield* syncer.flushing();
    } catch (error) {
      // The next open could not know that a sync had failed. A second one writes the pages again.
      if (state.log?.health.hasSyncFailed !== true) throw error;
      yield* syncer.flushing();
    }
    try {
      if (!storage.shared && state.log) this.watch(maintenance, state.log);
      // Compaction loses one frame to the damage; the next open might drop all that precedes it.
      if (state.logged.isDamaged || state.log?.health.state === 'unfit')
        yield* this.pass(maintenance, true);
      yield* this.politely(() => maintenance.wrapUp());
      yield* this.politely(() => this.slice(() => compactor.stepCheckpoint()));
      if (state.log?.health.takesWrites && checkpointer.isDueAtRest) checkpointer.begin();
      if (checkpointer.isRunning)
        yield* this.politely(() => this.slice(() => compactor.stepCheckpoint()));
      if (
        state.log &&
        (state.log.needsSync ||
          state.log.health.hasSyncFailed ||
          (!storage.shared && !state.log.health.takesWrites))
      )
        yield* syncer.flushing();
      yield* blobs.checkHolders();
      if (blobs.isDue || blobs.awaitsSync)
        yield* this.politely(() => this.collect(maintenance) || (blobs.collectAll(), false));
      if (state.log?.isAttested === false) yield* this.politely(() => state.log?.attest());
    } catch (error) {
      if (!isLackOfSpace(error)) syncer.reportIfNews(error);
    }
  }

  /** A shared opener may be dropped without `close`, as by a hot reload, so nothing that outlives it may hold it. */
  private tieToProcess({ shared }: Storage<K, V>): void {
    this.forgetExit = onExit(shared ? weakly(this.atExit) : this.atExit);
    if (shared) dropped.register(this, disposer(shared, this.forgetExit), this);
  }

  private exit(): void {
    const maintenance = this.maintenance as Maintenance<K, V>;
    this.engine.abandon();
    this.stop();
    // Later exit listeners may still write, and no turn of the event loop will follow them.
    maintenance.storage.writesAtOnce = true;
    try {
      runNow(this.shutDown(maintenance));
    } catch (error) {
      this.engine.report(ioError('save the last writes at exit', error));
    }
    this.life = 'exited';
    maintenance.storage.leave();
  }

  /** A write in a later exit listener has had to take the lock again. */
  private leave(): void {
    const { storage } = this.maintenance as Maintenance<K, V>;
    if (storage.isClosed) return;
    if (storage.shared) succeeds(() => this.state.log?.write(true));
    storage.leave();
  }
}

// These two are functions of their own, so that their closures share no scope with the opener's.

function weakly(call: () => void): () => void {
  const weak = new WeakRef(call);
  return () => weak.deref()?.();
}

function disposer(directory: Directory, forgetExit: () => void): () => void {
  return () => {
    forgetExit();
    void directory.dispose(true);
  };
}
