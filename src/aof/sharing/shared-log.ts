// A log that any number of openers follow and append to. None of them owns it: each has all the
// entries in a table of its own, and whichever finds a checkpoint or a rewrite due makes it.

import { closed, codeOf } from '../../contract/errors.ts';
import { hasExitBegun, isExiting } from '../../runtime/exit.ts';
import { runLater, runNow, waitFor, type Task } from '../../runtime/task.ts';
import type { LogFile } from '../log-file.ts';
import type { LogOptions, OpenLog } from '../log.ts';
import type { Timers } from '../platform/system.ts';
import type { Inheritance } from '../upkeep.ts';
import type { Appender } from '../writing/appender.ts';
import { closeInGoodOrder, saveAtExit } from './farewell.ts';
import { Freshness } from './freshness.ts';
import { Generations } from './generations.ts';
import { Superseded } from './rewrites.ts';
import type { SharedDirectory } from './shared-directory.ts';
import type { SharedHost } from './shared-host.ts';
import type { SharedOpening } from './shared-opening.ts';
import { Tether } from './tether.ts';
import { Turns } from './turns.ts';

/** How often an idle opener catches up, and tells the others of its reads. */
const TICK_MS = 250;

/** How often `compact` asks whether another opener's rewrite has ended. */
const REWRITE_POLL_MS = 20;

/** One opener's side of a shared log, from its opening to its close. */
export class SharedLog implements OpenLog {
  readonly records: Appender;
  readonly notes: Map<string, Uint8Array>;
  readonly turns: Turns;
  readonly directory: SharedDirectory;
  /** They do not keep a dropped opener alive, and end when it closes. */
  readonly timers: Timers;

  readonly #host: SharedHost;
  readonly #syncsEachWrite: boolean;
  readonly #tether: Tether;
  readonly #freshness: Freshness;
  readonly #files: Generations;
  /** The calls of `compact` that have yet to settle. `close` lets them. */
  readonly #compactions = new Set<Promise<void>>();
  #life: 'open' | 'exited' | 'closed' = 'open';
  /** Whether the turn is held, and the entries and the end of the file are as the log has them. */
  #isCaughtUp = false;
  #isSteady = false;
  /** Whether the last try for a turn failed. */
  #isShutOut = false;
  #lastSeat: unknown;
  #lastTick = { atMs: 0, endAddress: 0, hadRemainder: false };

  constructor(
    opening: SharedOpening,
    inheritance: Inheritance,
    options: LogOptions & { readonly timeoutMs: number; readonly system: { timers: Timers } },
    host: SharedHost,
  ) {
    const directory = opening.sharedDirectory;
    const tether = new Tether(options.system.timers, () => this.#exit(), disposer(directory));
    const { timers } = tether;
    const turns = new Turns(
      {
        path: directory.path,
        tryLock: (isNeeded) => this.#tryLock(isNeeded),
        oustDead: () => directory.seat.freeIfHolderDead(),
        begin: (isFirst) => this.#beginTurn(isFirst),
        unlock: () => this.#endTurn(),
        afterwards: () => this.#afterTurn(),
        quietly: (work) => host.quietly(work),
      },
      options.timeoutMs,
      timers,
    );
    const onRestart = (): void => this.#freshness.noteOpen();
    this.#files = new Generations({
      opening,
      inheritance,
      options,
      host,
      turns,
      timers,
      onRestart,
    });
    this.records = this.#files.records;
    this.notes = inheritance.notes;
    this.turns = turns;
    this.directory = directory;
    this.timers = timers;
    this.#host = host;
    this.#syncsEachWrite = options.flush === 'always';
    this.#tether = tether;
    this.#freshness = new Freshness(timers);
  }

  get file(): LogFile {
    return this.records.file;
  }

  /** Whether the log has been deleted, so that `file` no longer tells what the cache holds. */
  get isAdrift(): boolean {
    return this.#files.follower.isAdrift;
  }

  /** Joins the others, and makes what was replayed durable. */
  *start(): Task {
    this.#freshness.noteOpen();
    yield* this.#join();
    yield* this.#putInOrder();
    if (hasExitBegun()) this.#exit();
  }

  /** Applies what others have written, unless that has just been done. Every read begins with it. */
  refresh(): void {
    if (this.#isSteady || this.#freshness.serves() || this.turns.isHeld) return;
    this.#look();
    this.#freshness.keep();
    if (this.#freshness.lookedAt - this.#lastTick.atMs > 2 * TICK_MS) this.#tickHost();
  }

  /** Runs `read` with no refresh, so that it sees the entries as they are at one moment. */
  steadily<Result>(read: () => Result): Result {
    const wasSteady = this.#isSteady;
    this.#isSteady = true;
    try {
      return read();
    } finally {
      this.#isSteady = wasSteady;
    }
  }

  assertWritable(): void {
    // Each turn begins by mending the log, and the commit refuses what that could not mend.
  }

  settle(): void {
    if (!this.#isCaughtUp || isExiting()) return;
    const { upkeep } = this.#files;
    const { count, bytes, madeGarbage } = this.records;
    if (madeGarbage) upkeep.hasGarbage = true;
    this.records.startCounting();
    upkeep.afterAppend(count, bytes);
  }

  flush(): Promise<void> {
    return this.#files.flusher.flush();
  }

  compact(): Promise<void> {
    const compacting = this.#compact().finally(() => this.#compactions.delete(compacting));
    this.#compactions.add(compacting);
    return compacting;
  }

  noteDamage(): void {
    this.#files.health.foundDamage();
  }

  /** Syncs this opener's writes and gives up its seat, which it does even if the sync fails. */
  async close(): Promise<void> {
    const { flusher, upkeep } = this.#files;
    try {
      await Promise.allSettled(this.#compactions);
      await closeInGoodOrder(this.#files, this.#host, this);
    } finally {
      this.#tether.cut();
      // A sync that is left may need a turn, to mend the log.
      await flusher.idle();
      this.#life = 'closed';
      upkeep.checkpointer.abandon();
      await upkeep.compactor.abandon();
      await this.directory.dispose();
    }
  }

  *#join(): Task {
    const hasCasualties = this.directory.seat.sweepDead();
    // First without the turn, since asking after another container's opener takes long.
    const hasCompany = yield* this.#hasCompany();
    if (!hasCompany) yield* this.#sweepUnjoined();
    const join = (): void => {
      const isAlone = !hasCompany && !runNow(this.#hasCompany());
      // If the draft is a live opener's after all, that only has to start again.
      if (isAlone || hasCasualties) this.directory.removeLeftovers();
      if (isAlone) this.#host.onAlone();
      this.#host.onJoin();
    };
    try {
      yield* this.turns.task(() => this.turns.during(join));
    } catch (error) {
      // A full disk must not keep a program from starting, and from reading what is there.
      if (codeOf(error) !== 'ERR_CACHE_IO') throw error;
      this.#files.report(error);
      this.#host.onJoin();
    }
  }

  *#putInOrder(): Task {
    const { flusher, upkeep } = this.#files;
    const now = (): void => flusher.syncOrReport();
    if (!this.file.needsSync) now();
    else yield* waitFor({ now, later: () => flusher.flushInBackground() });
    this.#scheduleTick();
    if (!upkeep.isRewriteDueAtOpen) return;
    yield* waitFor({
      now: () => void this.turns.ifFree(() => upkeep.compactor.runNow()),
      later: () => this.#requestRewrite().catch((error: unknown) => this.#files.report(error)),
    });
  }

  #look(): void {
    if (this.#life === 'closed') return;
    if (this.#freshness.noteLook()) this.#files.follower.doubtName();
    this.#host.quietly(this.#follow);
  }

  readonly #follow = (): void => this.#files.follower.look(this.#freshness.lookedAt);

  /** Whether any other opener has joined, and lives. */
  *#hasCompany(): Task<boolean> {
    const { seat } = this.directory;
    for (const id of seat.others()) {
      if (seat.statusOf(id) !== '' && (yield* seat.isLive(id))) return true;
    }
    return false;
  }

  /** Sweeps away those that died before they joined. One that lives will see to the rest. */
  *#sweepUnjoined(): Task {
    const { seat } = this.directory;
    for (const id of seat.others()) if (yield* seat.isLive(id)) return;
  }

  #tryLock(isNeeded: boolean): boolean {
    if (this.#life === 'closed' && isNeeded) throw closed();
    // So that others need not wait while a long way is caught up.
    if (!this.#freshness.isRecent) this.#look();
    if (!isNeeded && (this.#life === 'closed' || this.#files.follower.isAdrift)) return false;
    this.#isShutOut = !this.directory.tryLock(isNeeded);
    return !this.#isShutOut;
  }

  #beginTurn(isFirst: boolean): void {
    const files = this.#files;
    if (!isFirst && files.health.takesWrites) return;
    // A new seat may be in a new directory.
    const { seat } = this.directory;
    if (this.#freshness.noteLook() || seat !== this.#lastSeat || !files.health.takesWrites)
      files.follower.doubtName();
    this.#isCaughtUp = false;
    files.catchUp();
    this.#isCaughtUp = true;
    this.#lastSeat = seat;
    files.mend();
    if (files.health.takesWrites) this.#host.onTurn();
  }

  #endTurn(): void {
    this.#isCaughtUp = false;
    try {
      this.#files.emptyBuffer();
    } finally {
      this.directory.seat.unlock();
      this.#freshness.noteWrite();
    }
  }

  #afterTurn(): void {
    const { flusher } = this.#files;
    if (this.records.takePromise() && this.#syncsEachWrite) flusher.syncNow();
    else flusher.keepUp(this.file);
    if (this.#life !== 'exited') return;
    // A write in a later exit listener has had to take a seat again.
    flusher.syncOrReport();
    this.directory.unlock();
  }

  /** Another opener's rewrite may have begun before this call, so it is waited for and made again. */
  async #compact(): Promise<void> {
    for (;;) {
      try {
        await this.#requestRewrite();
        await this.flush();
        return;
      } catch (error) {
        if (!(error instanceof Superseded)) throw error;
        // A write that fails ends a rewrite too, and would end every further one.
        if (this.#files.health.failure) throw this.#files.health.failure;
      }
      await this.timers.pause(REWRITE_POLL_MS).later();
    }
  }

  async #requestRewrite(): Promise<void> {
    const { turns } = this;
    const request = (): Promise<void> => {
      const { health, upkeep } = this.#files;
      const rewriting = upkeep.compactor.request();
      // Nobody is left to await it if the end of the turn throws.
      rewriting.catch(() => undefined);
      // What a failing file does not take is dropped with the turn, so the rewrite cannot outlast it.
      if (!health.takesWrites) upkeep.compactor.runNow();
      return rewriting;
    };
    await turns.later(() => turns.during(request));
  }

  #scheduleTick(): void {
    this.timers.after(TICK_MS, () => {
      this.#scheduleTick();
      try {
        this.#tick();
      } catch (error) {
        this.#files.report(error);
      }
    });
  }

  #tick(): void {
    const { follower, health, upkeep } = this.#files;
    const last = this.#lastTick;
    // In case the last turn could not be ended, for want of stack or of a working disk.
    this.directory.seat.unlock();
    this.#look();
    this.directory.keepSeat();
    const { endAddress } = this.file;
    this.#lastTick = { ...last, endAddress, hadRemainder: follower.hasRemainder };
    const isIdle = endAddress === last.endAddress;
    // A remainder that stays is torn or damaged, and may hide what follows.
    const isStuck = isIdle && follower.hasRemainder && last.hadRemainder;
    if (isStuck || health.needsRewrite) this.turns.ifFree(() => this.settle());
    upkeep.hasGarbage ||= this.records.madeGarbage;
    if (isIdle && upkeep.isRewriteDueWhenIdle)
      this.turns.ifFree(() => upkeep.compactor.startUnasked());
    else if (isIdle && upkeep.checkpointer.isDueWhenIdle)
      this.turns.ifFree(() => upkeep.checkpointer.onIdle());
    this.#tickHost();
    if (!this.#isShutOut) return;
    this.#isShutOut = false;
    // A write that has to wait asks again, and says why there is no telling.
    runLater(this.directory.seat.freeIfHolderDead()).catch(() => undefined);
  }

  #tickHost(): void {
    this.#lastTick.atMs = this.timers.nowMs();
    this.#host.onTick();
  }

  #exit(): void {
    saveAtExit(this.#files, this.#host, this.turns);
    this.#life = 'exited';
    this.directory.unlock();
  }
}

/** A function of its own, so that its closure does not hold the opener. */
function disposer(directory: SharedDirectory): () => void {
  return () => void directory.dispose(true);
}
