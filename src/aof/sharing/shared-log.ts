// A log that any number of openers follow and append to. None of them owns it: each has all the
// entries in a table of its own, and whichever finds a checkpoint or a rewrite due makes it.

import { CacheError, ioError } from '../../contract/errors.ts';
import { isExiting } from '../../runtime/exit.ts';
import { runLater, runNow, waitFor, type Task } from '../../runtime/task.ts';
import type { Compaction } from '../compaction/compaction.ts';
import { FORMAT_VERSION } from '../format/header.ts';
import type { RecordReader } from '../format/record-reader.ts';
import { Health } from '../health.ts';
import type { LogFile } from '../log-file.ts';
import type { LogHost, LogOptions, OpenLog } from '../log.ts';
import type { File, Timers } from '../platform/system.ts';
import { nextTurn } from '../recovery/pacer.ts';
import type { Found } from '../recovery/recovery.ts';
import { Upkeep, type Inheritance } from '../upkeep.ts';
import { Appender } from '../writing/appender.ts';
import { Follower } from './follower.ts';
import { Freshness } from './freshness.ts';
import { Rewrites, Superseded } from './rewrites.ts';
import type { SharedDirectory } from './shared-directory.ts';
import { SharedFlusher } from './shared-flusher.ts';
import type { SharedOpening } from './shared-opening.ts';
import type { Mark } from './tail.ts';
import { Tether } from './tether.ts';
import { Turns } from './turns.ts';

/** How often an idle opener catches up, and tells the others of its reads. */
const TICK_MS = 250;

/** How often `compact` asks whether another opener's rewrite has ended. */
const REWRITE_POLL_MS = 20;

/** The pages that `close` writes during one turn. */
const PAGES_PER_TURN = 256;

/** The cache that a shared log records. */
export interface SharedHost extends LogHost {
  /** Runs `work`, and only then delivers the events that it has caused. */
  quietly<Result>(work: () => Result): Result;
  /** Runs `work`, which calls `apply`, as one operation. */
  following(work: () => void): void;
  apply(record: RecordReader, address: number): void;
  /** Forgets all entries, and takes those of `found` if there is one. */
  restart(found: Found | undefined): Inheritance;
  /** `former` has been replaced. It stays open, with the pages that it holds, until `retire`. */
  leave(former: LogFile, retire: () => void): void;
  /** Called once, during a turn. With `isAlone`, all earlier openers have gone. */
  onJoin(isAlone: boolean): void;
  /** A turn has begun, and the log is fit. */
  onTurn(): void;
  /** Called a few times a second while the opener is in use, even if it never yields. */
  onTick(): void;
}

/** One opener's side of a shared log, from its opening to its close. */
export class SharedLog implements OpenLog {
  readonly records: Appender;
  readonly notes: Map<string, Uint8Array>;
  readonly turns: Turns;
  readonly directory: SharedDirectory;
  /** They do not keep a dropped opener alive, and end when it closes. */
  readonly timers: Timers;

  readonly #opening: SharedOpening;
  readonly #options: LogOptions;
  readonly #host: SharedHost;
  readonly #tether: Tether;
  readonly #health: Health;
  readonly #freshness: Freshness;
  readonly #follower: Follower;
  readonly #flusher: SharedFlusher;
  readonly #rewrites: Rewrites;
  readonly #upkeep: Upkeep;
  /** The directory's upheavals as of the last turn. -1 after starting again from a log. */
  #joinedAt = -1;
  #tickedAt = 0;
  #lastTick = { endAddress: 0, hadRemainder: false };
  /** Whether the turn is held, and the entries and the end of the file are as the log has them. */
  #isCaughtUp = false;
  #isSteady = false;
  #isShutOut = false;
  #hasExited = false;

  constructor(
    opening: SharedOpening,
    found: Inheritance,
    options: LogOptions & { readonly timeoutMs: number; readonly system: { timers: Timers } },
    host: SharedHost,
  ) {
    const { file, survey } = opening.found as Found;
    const directory = opening.sharedDirectory;
    const tether = new Tether(options.system.timers, () => this.#exit(), disposer(directory));
    const { timers } = tether;
    const health = Health.ofInheritedFile(survey.synced);
    const current = (): LogFile => this.file;
    const report = (error: unknown): void => this.#report(error);
    const turns = new Turns(
      {
        path: directory.path,
        tryLock: (isNeeded) => this.#tryLock(isNeeded),
        oustDead: () => directory.seat.oustDead(),
        begin: (isFirst) => this.#beginTurn(isFirst),
        unlock: () => this.#endTurn(),
        afterwards: () => this.#afterTurn(),
        quietly: (work) => host.quietly(work),
      },
      options.timeoutMs,
      timers,
    );
    const flusher = new SharedFlusher(
      { directory, health, turns, current, report },
      options.flushIntervalMs,
      timers,
    );
    this.records = new Appender(file, 'shared', health, flusher);
    this.notes = found.notes;
    this.turns = turns;
    this.directory = directory;
    this.timers = timers;
    this.#opening = opening;
    this.#options = options;
    this.#host = host;
    this.#tether = tether;
    this.#health = health;
    this.#flusher = flusher;
    this.#freshness = new Freshness(timers);
    this.#rewrites = new Rewrites(directory, timers);
    this.#follower = new Follower(
      {
        ...{ directory, current, report },
        following: (work) => host.following(work),
        apply: (record, address) => host.apply(record, address),
        onAppended: (records, bytes) => this.records.countForeign(records, bytes),
        onCheckpoint: () => this.#onCheckpoint(),
        continueIn: (next, mark) => this.#continueIn(next, mark),
        restartFrom: (next, checksAll) => this.#restartFrom(next, checksAll),
        onUnfit: () => health.startAgain(Health.ofUnfitFile()),
      },
      timers,
    );
    this.#upkeep = new Upkeep(
      {
        ...{ directory, health, flusher, timers, current, report },
        sharing: {
          inTurn: (work) => turns.soon(work, report),
          assertMayRewrite: () => health.isTrusted && this.#rewrites.assertFree(),
        },
        switchTo: (compaction) => this.#switchTo(compaction),
      },
      host,
      found,
      options,
    );
  }

  get file(): LogFile {
    return this.records.file;
  }

  /** Joins the others, and makes what was replayed durable. */
  *start(): Task {
    const { compactor } = this.#upkeep;
    this.#freshness.noteOpen();
    // First without the turn, since asking after another container's opener takes long.
    const hasCompany = yield* this.#hasCompany();
    const join = (): void => {
      const isAlone = !hasCompany && !runNow(this.#hasCompany());
      if (isAlone) this.directory.removeLeftovers();
      this.#host.onJoin(isAlone);
    };
    yield* this.turns.task(() => this.turns.during(join));
    const now = (): void => this.#flusher.syncOrReport();
    if (!this.file.needsSync) now();
    else yield* waitFor({ now, later: () => this.#flusher.flushInBackground() });
    this.#scheduleTick();
    if (!this.#upkeep.isRewriteDueAtOpen) return;
    const later = (): Promise<void> =>
      this.#requestRewrite().catch((error: unknown) => this.#report(error));
    yield* waitFor({ now: () => void this.turns.ifFree(() => compactor.runNow()), later });
  }

  /** Applies what others have written, unless that has just been done. Every read begins with it. */
  refresh(): void {
    if (this.#isSteady || this.#freshness.isFresh || this.turns.isHeld) return;
    this.look();
    this.#freshness.keep();
    if (this.timers.nowMs() - this.#tickedAt > 2 * TICK_MS) this.#tickHost();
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

  /** Applies what others have written. Not during a turn. */
  look(): void {
    if (this.#freshness.noteLook()) this.#follower.doubtName();
    this.#host.quietly(this.#look);
  }

  assertWritable(): void {
    // Each turn begins by mending the log, and the commit refuses what that could not mend.
  }

  settle(): void {
    if (!this.#isCaughtUp || isExiting()) return;
    const { count, bytes, madeGarbage } = this.records;
    if (madeGarbage) this.#upkeep.hasGarbage = true;
    this.records.startCounting();
    this.#upkeep.afterAppend(count, bytes);
  }

  flush(): Promise<void> {
    return this.#flusher.flush();
  }

  /** Another opener's rewrite may have begun before this call, so it is waited for and made again. */
  async compact(): Promise<void> {
    for (;;) {
      try {
        await this.#requestRewrite();
        return await this.flush();
      } catch (error) {
        if (!(error instanceof Superseded)) throw error;
      }
      await this.timers.pause(REWRITE_POLL_MS).later();
    }
  }

  noteDamage(): void {
    this.#health.foundDamage();
  }

  /** Syncs this opener's writes and gives up its seat, which it does even if the sync fails. */
  async close(): Promise<void> {
    const { compactor, checkpointer } = this.#upkeep;
    try {
      await compactor.stop();
      await this.flush().catch((error: unknown) => {
        // The next open could not know that a sync had failed. A second flush rewrites the file.
        if (this.#health.isTrusted) throw error;
        return this.flush();
      });
      // Only a quick and warm start is at stake from here on, which is not worth waiting for.
      let hasMore = await this.#politely(() => this.#saveState());
      const advance = (): boolean => (hasMore = checkpointer.advance(PAGES_PER_TURN));
      while (hasMore && (await this.#politely(advance))) await nextTurn(this.timers);
      if (this.file.needsSync) await this.#flusher.flushInBackground();
      if (!this.file.isAttested) await this.#politely(() => this.#flusher.attest());
    } finally {
      checkpointer.abandon();
      this.#tether.cut();
      await Promise.all([this.#flusher.idle(), compactor.abandon()]);
      await this.directory.dispose();
    }
  }

  readonly #look = (): void => this.#follower.look();

  /** Whether any other opener has joined, and lives. */
  *#hasCompany(): Task<boolean> {
    const { seat } = this.directory;
    for (const id of seat.others())
      if ((yield* seat.isLive(id)) && seat.cardOf(id) !== '') return true;
    return false;
  }

  #tryLock(isNeeded: boolean): boolean {
    // So that others need not wait while a long way is caught up.
    if (!this.#freshness.isRecent) this.look();
    if (!isNeeded && this.#follower.isAdrift) return false;
    this.#isShutOut = !this.directory.tryLock(isNeeded);
    return !this.#isShutOut;
  }

  #beginTurn(isFirst: boolean): void {
    const health = this.#health;
    if (!isFirst && health.takesWrites) return;
    const { upheavals } = this.directory;
    if (this.#freshness.noteLook() || upheavals !== this.#joinedAt) this.#follower.doubtName();
    try {
      this.#isCaughtUp = false;
      this.#dropBuffer();
      this.#follower.takeOver();
      this.#isCaughtUp = true;
    } catch (error) {
      throw ioError(`follow ${this.directory.logPath}`, error);
    }
    if (!health.takesWrites || this.#joinedAt < 0) this.#mend();
    if (!health.takesWrites) return;
    this.#joinedAt = upheavals;
    this.#host.onTurn();
  }

  /** A distrusted file is rewritten at once, since nothing may wait in the buffer beyond the turn. */
  #mend(): void {
    const health = this.#health;
    if (this.#opening.mustRewrite(this.file)) health.startAgain(Health.ofUnfitFile());
    if (!health.isTrusted) return this.#upkeep.compactor.runNowUnlessResting();
    try {
      this.file.writeAgainFrom(health.doubtfulFrom);
      health.wrote();
    } catch (error) {
      this.#flusher.fail(error);
    }
  }

  #endTurn(): void {
    this.#isCaughtUp = false;
    try {
      this.#flusher.writeRest(this.file);
      this.#dropBuffer();
    } finally {
      this.directory.seat.endTurn();
      this.#freshness.noteWrite();
    }
  }

  #afterTurn(): void {
    const isPromised = this.records.takePromise() && this.#options.flush === 'always';
    if (isPromised) this.#flusher.syncNow();
    else this.#flusher.keepUp(this.file);
    if (!this.#hasExited) return;
    // A write in a later exit listener has had to take a seat again.
    this.#flusher.syncOrReport();
    this.directory.unlock();
  }

  /** What could not be written holds no entry, but a checkpoint may have counted on it. */
  #dropBuffer(): void {
    if (this.file.buffer.length === 0) return;
    this.file.buffer.drop();
    this.#interruptUpkeep();
    this.#host.leave(this.file, () => undefined);
  }

  #interruptUpkeep(): void {
    this.#upkeep.compactor.interrupt(new Superseded());
    this.#upkeep.checkpointer.abandon();
  }

  #onCheckpoint(): void {
    this.#rewrites.noteSignOfLife();
    this.records.startCounting();
    this.#upkeep.checkpointer.forgetTail();
  }

  #continueIn(file: LogFile, { overhead }: Mark): void {
    const former = this.#replaceFile(file, Health.ofNewFile());
    this.#upkeep.inherit({ overhead, hasGarbage: false });
    this.#host.leave(former, closer(former.file));
  }

  #restartFrom(file: File | undefined, checksAll: boolean): void {
    this.#interruptUpkeep();
    const found = file && this.#opening.reexamine(file, checksAll);
    if (found !== undefined) {
      const former = this.#replaceFile(found.file, Health.ofInheritedFile(found.survey.synced));
      this.#host.leave(former, closer(former.file));
      this.#freshness.noteOpen();
      if (this.#opening.damagedBytes > 0)
        this.#report(
          new CacheError(
            'ERR_CACHE_DAMAGED',
            `${this.directory.logPath} has ${this.#opening.damagedBytes} damaged bytes.`,
          ),
        );
    }
    this.#joinedAt = -1;
    this.#upkeep.inherit(this.#host.restart(found));
  }

  /** Returns the file that it replaces. */
  #replaceFile(file: LogFile, health: Health): LogFile {
    const former = this.file;
    this.#interruptUpkeep();
    this.#onCheckpoint();
    this.records.file = file;
    this.#health.startAgain(health);
    return former;
  }

  #switchTo(compaction: Compaction): void {
    const old = this.file;
    const canMark = this.#health.isTrusted && old.header.version === FORMAT_VERSION;
    this.#flusher.writeRest(old);
    const { lostSlots, loss, damage } = compaction.losses();
    try {
      this.records.file = this.#rewrites.promote(compaction, old, canMark);
    } catch (error) {
      throw old.buffer.length > 0 && canMark ? this.#flusher.fail(error) : error;
    }
    this.#health.wasRewritten(loss);
    try {
      void compaction.discard();
      this.#flusher.scheduleSync();
      if (damage) this.#host.onLost(lostSlots, damage);
    } finally {
      this.#host.onCompacted(closer(old.file));
    }
  }

  async #requestRewrite(): Promise<void> {
    const { turns } = this;
    await turns.later(() => turns.during(() => this.#upkeep.compactor.request()));
  }

  /** Does `work` if a turn can be had within a moment. Returns whether it did. */
  async #politely(work: () => unknown): Promise<boolean> {
    try {
      for (let pauseMs = 1; !this.turns.ifFree(work); pauseMs *= 2) {
        if (pauseMs > TICK_MS / 2 || this.#follower.isAdrift) return false;
        await this.timers.pause(pauseMs).later();
      }
      return true;
    } catch (error) {
      this.#report(error);
      return false;
    }
  }

  #saveState(): void {
    if (!this.#health.takesWrites) return;
    if (this.#health.needsRewrite) this.#upkeep.compactor.runNow();
    this.#host.saveState();
    if (this.#upkeep.isCheckpointDue) this.#upkeep.checkpointer.startAnew();
  }

  #scheduleTick(): void {
    this.timers.after(TICK_MS, () => {
      this.#scheduleTick();
      try {
        this.#tick();
      } catch (error) {
        this.#report(error);
      }
    });
  }

  #tick(): void {
    const follower = this.#follower;
    const last = this.#lastTick;
    this.look();
    this.directory.keepSeat();
    const { endAddress } = this.file;
    this.#lastTick = { endAddress, hadRemainder: follower.hasRemainder };
    const isIdle = endAddress === last.endAddress;
    // A remainder that stays is torn or damaged, and may hide what follows.
    const isStuck = isIdle && follower.hasRemainder && last.hadRemainder;
    if (isStuck || this.#health.needsRewrite) this.turns.ifFree(() => this.settle());
    if (isIdle && this.#upkeep.checkpointer.isDueWhenIdle) {
      this.turns.ifFree(() => this.#upkeep.checkpointer.onIdle());
    }
    this.#tickHost();
    if (!this.#isShutOut) return;
    this.#isShutOut = false;
    runLater(this.directory.seat.oustDead()).catch(() => undefined);
  }

  #tickHost(): void {
    this.#tickedAt = this.timers.nowMs();
    this.#host.onTick();
  }

  #report(error: unknown): void {
    if (!(error instanceof Superseded)) this.#host.report(ioError('use the log', error));
  }

  #exit(): void {
    this.#host.abandonOperation();
    this.turns.abandon();
    try {
      void this.#upkeep.compactor.abandon();
      this.turns.ifFree(() => {
        this.#saveState();
        this.#upkeep.checkpointer.advance(Infinity);
      });
      this.#flusher.syncOrReport();
      if (!this.file.isAttested || !this.#health.isTrusted)
        this.turns.ifFree(() => this.#flusher.attest());
    } catch (error) {
      this.#report(error);
    }
    this.#hasExited = true;
    this.directory.unlock();
  }
}

// These two are functions of their own, so that their closures hold nothing else.

function disposer(directory: SharedDirectory): () => void {
  return () => void directory.dispose(true);
}

function closer(file: File): () => void {
  return () => void file.close();
}
