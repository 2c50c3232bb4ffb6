// Keeps memory and a directory in agreement. It loads the log, follows what other openers append to
// it, starts again from whatever is there if the log is replaced, and repairs one that is failing.

import { detachAll } from '../../aof/blobs/attachments.ts';
import type { Directory } from '../../aof/directory.ts';

import type { Membership } from '../../aof/locking/membership.ts';
import { Log } from '../../aof/log.ts';
import type { Timers } from '../../aof/platform/system.ts';
import { type Examination, examine, type Examined, recover } from '../../aof/recovery/examine.ts';
import type { Root } from '../../aof/recovery/root.ts';
import { hidesChanges, type Survey } from '../../aof/recovery/survey.ts';
import { Reserve } from '../../aof/reserve.ts';
import { Follower, NAME_TRUST_MS } from '../../aof/sharing/follower.ts';
import { Freshness } from '../../aof/sharing/freshness.ts';
import { LockWait } from '../../aof/sharing/lock-wait.ts';
import { SharedDirectory } from '../../aof/sharing/shared-directory.ts';
import { CacheError, ioError, isLackOfSpace } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import { VISITOR } from '../../contract/tier-access.ts';
import { succeeds } from '../../runtime/calls.ts';
import type { Tracer } from '../../runtime/diagnostics.ts';
import { runNow, type Task } from '../../runtime/task.ts';
import { CHANGING, LogState, type State, VALID } from '../engine/state.ts';
import { LostPage } from '../entries/lost-page.ts';
import type { StoredEntries } from '../entries/stored-entries.ts';
import type { FlushMode, LogSettings, Settings } from '../options/settings.ts';
import { lostEntries } from './live-records.ts';
import { Replayer } from './replayer.ts';
import { canResumeFrom, restore, type Restoring } from './restore.ts';
import { rewrite, type Rewritten, wipe } from './rewrite.ts';

/** After a shared log could not be followed, reads find the cache empty for this long before the next attempt. */
const FOLLOW_RETRY_MS = 100;

/** The wait after a rewrite has failed. It doubles. */
const REWRITE_RETRY_MS = { first: 100, most: 2000 };

/** After a failed sync, only every so many refused writes block for another. The background tries too. */
const REFUSALS_PER_SYNC = 8;

/** What a repair takes from the reserve beside the buffer: a few blocks, and the next segment's header. */
const REPAIR_BYTES = 32 * 1024;

/** The files under one opener. */
export class Storage<K extends Key, V> {
  declare readonly settings: Settings<K, V> & LogSettings<V>;
  declare readonly directory: Directory;
  /** The same, if other openers append to it too. */
  declare readonly shared: SharedDirectory | undefined;
  declare readonly reserve: Reserve;
  declare readonly timers: Timers;
  declare readonly freshness: Freshness;
  declare readonly flush: FlushMode;
  /** Whether each transaction is written before it returns. */
  declare writesAtOnce: boolean;
  /** Whether the volume has refused a write, or the reserve, and has not been seen to have room since. */
  isFull = false;
  /** Whether the last try for the lock failed. */
  isShutOut = false;
  isClosed = false;
  /** Why a flush cannot say that all earlier writes are on disk, however well it goes. */
  loss: CacheError | undefined = undefined;
  /** When it last closed a deleted segment. The space is free only once every opener has. */
  freedAt = -Infinity;
  damagedBytes = 0;
  /** Where a damaged file was kept. */
  damagedFile: string | undefined = undefined;

  declare private readonly state: State<K, V>;
  declare private readonly follower: Follower | undefined;
  declare private readonly replayer: Replayer<K, V>;
  /** Replaced logs, from which queued events and backups may still read. */
  private replaced: Log[] = [];
  /** The damaged file that is to be kept when the log is rewritten. */
  private damagedPath: string | undefined = undefined;
  /** Whether the log was examined without the lock, and seemed to go on beyond a tear. */
  private hasFramesPastEnd = false;
  private lastMembership: Membership | undefined = undefined;
  private followFailedAt = -Infinity;
  private rewriteAfter = -Infinity;
  private refusals = 0;

  constructor(state: State<K, V>, directory: Directory, settings: Settings<K, V> & LogSettings<V>) {
    this.state = state;
    this.settings = settings;
    this.directory = directory;
    this.shared = directory instanceof SharedDirectory ? directory : undefined;
    this.reserve = new Reserve(directory);
    this.timers = settings.system.timers;
    this.freshness = new Freshness(this.timers);
    this.flush = settings.flush;
    this.writesAtOnce = settings.shared || settings.flush !== 'interval';
    this.follower = this.shared && new Follower();
    this.replayer = new Replayer(state, settings.persistReads, true);
  }

  /** Whether `closeDeleted` has anything to do. */
  get hasDeleted(): boolean {
    return (
      this.replaced.length > 0 ||
      this.state.log?.hasDropped === true ||
      this.directory.blobs.hasHeld
    );
  }

  /** Whether the log ended in part of a transaction when this opener last caught up. */
  get hasRemainder(): boolean {
    return this.follower?.hasRemainder === true;
  }

  /** Fills the state from a log that has just been opened, if there is one. */
  *load(found: Examined | undefined, how: Omit<Restoring, 'isEager'>): Task {
    const { state } = this;
    const former = state.log;
    if (former !== undefined) this.replaced.push(former);
    (state.entries.stored as StoredEntries<K, V>).log = found?.log;
    found?.log.resume(found.survey);
    this.damagedPath = undefined;
    this.hasFramesPastEnd = found?.survey.hasFramesPastEnd === true;
    yield* this.restore(found, how);
    if (this.shared) this.freshness.noteOpen();
  }

  /** Loads memory anew, blocking. Only a shared log has to be opened again, and `hasLock` makes it if it is gone. */
  reload(hasLock: boolean): void {
    const { state, settings, shared } = this;
    const checksAll = state.isPageLost;
    const how = { isFirst: false, keepsLimits: shared !== undefined };
    if (!checksAll) state.status = CHANGING;
    if (shared === undefined)
      runNow(this.restore(state.log && runNow(this.reexamine(state.log, checksAll)), how));
    else {
      if (!hasLock && shared.hasLog()) shared.rejoinIfMissing();
      let found = runNow(findLog(shared, settings, checksAll));
      if (found === undefined && hasLock) found = runNow(createLog(shared, settings));
      if (found && hidesChanges(found.survey) && settings.onDamage === 'throw') {
        this.replaced.push(found.log);
        throw damageError(found.survey);
      }
      this.follower?.doubtName();
      runNow(this.load(found, how));
      if (found && this.damagedBytes > 0 && !checksAll)
        state.events.queueError(
          new CacheError(
            'ERR_CACHE_DAMAGED',
            `${shared.logPath} has ${this.damagedBytes} damaged bytes.`,
          ),
        );
    }
    state.onNote?.();
    if (state.status === CHANGING) state.status = VALID;
  }

  /**
   * Applies what other openers have appended. Without the lock, a failure leaves the cache empty rather
   * than stale. With it, the log is left ready for a repair or known to be unfit.
   */
  catchUp(hasLock: boolean): void {
    const { state, freshness } = this;
    const follower = this.follower as Follower;
    if (this.isClosed) return;
    const { membership } = this.shared as SharedDirectory;
    // A new membership may be in a new directory.
    const isInDoubt =
      hasLock && (membership !== this.lastMembership || state.log?.health.takesWrites !== true);
    if (freshness.noteCatchUp() || isInDoubt) follower.doubtName();
    if (!hasLock && freshness.caughtUpAt - this.followFailedAt < FOLLOW_RETRY_MS) return;
    try {
      this.follow(follower, hasLock);
      if (hasLock && (follower.hasRemainder || this.hasFramesPastEnd)) this.settleTail(follower);
      if (hasLock) this.lastMembership = membership;
      this.followFailedAt = -Infinity;
    } catch (cause) {
      if (cause instanceof RangeError) throw cause;
      const error = ioError(`follow ${this.directory.logPath}`, cause);
      if (hasLock) throw error;
      if (this.followFailedAt === -Infinity) state.events.queueError(error);
      this.followFailedAt = freshness.caughtUpAt;
      runNow(this.load(undefined, { isFirst: false, keepsLimits: true }));
      state.status = VALID;
    }
  }

  /** Finds out which segments other openers have deleted, and returns whether the log is still the directory's. It needs the lock. */
  checkSegments(): boolean {
    const { follower, state } = this;
    follower?.doubtName();
    return !follower || follower.standingOf(state.log as Log, this.timers.nowMs()) === 'current';
  }

  waitForLock(): LockWait {
    return new LockWait(this.shared as SharedDirectory, this.settings.timeoutMs, this.timers);
  }

  /** Throws why the log takes no writes, if it does not. */
  assertTakesWrites(): void {
    const { health } = this.state.log as Log;
    if (!health.takesWrites)
      throw ioError('write the log', health.failure ?? 'it has yet to be repaired');
  }

  /** Tries to have a failing log take writes, for a caller who has the lock and does not yield. */
  repairIfDue(): void {
    const health = this.state.log?.health;
    if (health === undefined || health.takesWrites) return;
    if (health.state === 'unfit' && this.timers.nowMs() < this.rewriteAfter) return;
    if (health.state === 'unsynced' && !this.shared && ++this.refusals % REFUSALS_PER_SYNC !== 0)
      return;
    try {
      this.repair();
      if (this.state.log?.health.state === 'unsynced') this.state.log.write(true);
    } catch (error) {
      // The log's health has the failure, for whoever needs it to take a write.
      if (error instanceof LostPage) throw error;
    }
  }

  /** Does all that the log's health calls for, short of a sync, or throws. It needs the lock. */
  repair(): void {
    const log = this.state.log as Log;
    const isUnfit = (): boolean => log.health.state === 'unfit';
    try {
      if (!isUnfit() && !log.health.takesWrites) log.repair();
    } catch (error) {
      const isFull = isLackOfSpace(error);
      this.isFull ||= isFull;
      if (isFull && this.reserve.spend(log.buffer.length + REPAIR_BYTES)) return this.repair();
      if (!isUnfit()) throw error;
    }
    if (isUnfit()) this.rewrite(log);
  }

  /** Writes the buffer of an exclusive log, for records that cannot be refused. They wait for as long as it fails. */
  writeOrReport(syncs: boolean): void {
    const log = this.state.log as Log;
    try {
      if (log.health.takesWrites) log.write(syncs);
    } catch (error) {
      if ((error as Error).cause instanceof RangeError) throw error;
      const isMended =
        isLackOfSpace(error) &&
        !log.health.hasSyncFailed &&
        succeeds(() => (this.repair(), this.state.log?.write(syncs)));
      if (!isMended) this.state.events.queueError(error);
    }
  }

  /** Syncs what this opener has written, blocking. */
  sync(tracer: Tracer): void {
    const { log } = this.state;
    if (log === undefined) return;
    // After a failed sync, only a repair makes the next one mean anything.
    if (log.health.doubtfulFrom < log.ownEnd || log.health.state === 'unfit')
      this.assertTakesWrites();
    const end = log.needsSync ? tracer.span('sync') : undefined;
    try {
      log.write(true);
    } catch (error) {
      end?.(error);
      throw error;
    }
    end?.();
  }

  /** Empties the log in place, for a `clear` on a volume that has no room even for that. It needs the lock. */
  wipe(): void {
    const { state } = this;
    const old = state.log as Log;
    Array.from(state.evacuate(Infinity));
    try {
      this.replace(old, wipe(old, this.settings));
    } catch (error) {
      throw ioError(`clear ${this.directory.logPath}`, error);
    }
    state.logged.isDamaged = false;
  }

  /** Closes the files that have been deleted, so that their space is free: at once if that `isUrgent`. */
  closeDeleted(isUrgent: boolean): void {
    const { state } = this;
    const { log, logged } = state;
    if (!state.events.isIdle || state.status !== VALID) return;
    this.directory.blobs.closeHeld(isUrgent);
    if (log?.hasDropped && log.pins === 0) {
      if (logged.pagesOldest < log.start && !succeeds(() => Array.from(state.evacuate(log.start))))
        return;
      log.closeDropped(isUrgent);
      this.freedAt = this.timers.nowMs();
    }
    for (const each of this.replaced) if (each.pins === 0) each.closeDropped(isUrgent, true);
    this.replaced = this.replaced.filter(({ pins }) => pins > 0);
  }

  /** Frees the directory, and leaves nothing in it that the next opener has no use for. */
  leave(): void {
    const { log, entries } = this.state;
    if (
      !this.settings.readOnly &&
      log?.segments.length === 1 &&
      entries.stored?.blobs.count === 0 &&
      succeeds(() => log.assertNotReplaced())
    )
      this.reserve.remove();
    succeeds(() => log?.trim());
    this.directory.leave();
  }

  private *reexamine(log: Log, checksAll: boolean): Task<Examined> {
    log.buffer.seal();
    return yield* examine(log, examination(this.settings, checksAll), log.end);
  }

  /** A page that the replay needs may turn out to be lost, and then all of the log is checked. */
  private *restore(found: Examined | undefined, how: Omit<Restoring, 'isEager'>): Task {
    const { state, settings } = this;
    const isEager = state.isPageLost || (found !== undefined && found.survey.damage.length > 0);
    state.status = CHANGING;
    try {
      yield* restore(state, found, settings, { ...how, isEager });
    } catch (error) {
      if (!(error instanceof LostPage) || found === undefined || isEager) throw error;
      return yield* this.restore(yield* this.reexamine(found.log, true), {
        ...how,
        isFirst: false,
      });
    }
    if (found === undefined) return;
    const { log, survey } = found;
    this.damagedBytes = damagedBytesOf(survey);
    const isDamaged =
      hidesChanges(survey) ||
      log.segments.some((each) => each.hasDamagedHeader && this.damagedBytes > 0) ||
      (how.isFirst && this.damagedBytes > 0);
    if (isDamaged)
      this.damagedPath = survey.damage.find(({ path }) =>
        log.segments.some((each) => log.pathOf(each) === path),
      )?.path;
    else state.logged.isDamaged = this.damagedBytes > 0;
    // A backup's blobs lie where more frames would go.
    if (log.segments[0].attachedAt < Infinity) log.health.condemn();
    // A copy made of hard links must neither change with this cache nor write to its files.
    if (isDamaged || log.isLegacy || log.active.file.hasOtherNames()) log.health.condemn();
  }

  private follow(follower: Follower, hasLock: boolean): void {
    const { state, freshness } = this;
    for (let checks = 0; ;) {
      const { log } = state;
      if (log !== undefined && state.status === VALID) {
        if (follower.poll(log)) this.applyTail(follower, log);
        const { start } = log;
        const standing = state.isPageLost
          ? 'superseded'
          : follower.standingOf(log, freshness.caughtUpAt);
        if (standing === 'current' && log.start === start) return;
        // What was live in a segment that has gone may have been copied since the poll.
        if (standing === 'current') continue;
        // The seal that leads on may have come since the poll.
        if (++checks % 2 === 1) continue;
        const message = `${this.directory.logPath} was deleted or replaced. The cache goes on with what is there now.`;
        if (standing === 'replaced')
          state.events.queueError(new CacheError('ERR_CACHE_IO', message));
      } else if (log === undefined && state.status === VALID && !hasLock && !this.shared?.hasLog())
        return;
      this.reload(hasLock);
      if (state.log === undefined) return;
    }
  }

  private applyTail(follower: Follower, log: Log): void {
    const { state, replayer } = this;
    state.status = CHANGING;
    try {
      state.eviction.tellReads();
      while (follower.next(log))
        replayer.applyFrame(follower.records, follower.frame, follower.address);
    } catch (error) {
      if (!(error instanceof LostPage)) throw error;
    }
    if (state.status === CHANGING) state.status = VALID;
  }

  /** The log ends in part of a transaction, and nobody is writing. */
  private settleTail(follower: Follower): void {
    const { state } = this;
    if (this.hasFramesPastEnd || follower.mayHideFrames(state.log as Log)) {
      this.reload(true);
      // That is damage, or what a power cut has left. Others may have applied those frames.
      if (this.hasFramesPastEnd && runNow((this.shared as SharedDirectory).hasPeers()))
        state.log?.health.condemn();
      this.hasFramesPastEnd = false;
    }
    state.log?.health.doubt(state.log.end);
  }

  private rewrite(old: Log): void {
    const { state, directory } = this;
    const { entries, eviction } = state;
    let rewritten: Rewritten<K, V>;
    Array.from(state.evacuate(Infinity));
    try {
      directory.assertLocked(old);
      old.assertNotReplaced();
      // It would count towards the limit for good.
      if (this.damagedPath !== undefined && eviction.limits.maxDiskBytes === Infinity)
        this.damagedFile = directory.keepDamaged(this.damagedPath);
      this.damagedPath = undefined;
      if (old.segments[0].attachedAt < Infinity) detachAll(old.segments[0], directory.blobs);
      rewritten = rewrite(state, old, this.settings);
    } catch (error) {
      const { first, most } = REWRITE_RETRY_MS;
      this.rewriteAfter =
        this.timers.nowMs() + Math.min(first * 2 ** old.health.failuresInARow, most);
      throw old.fail(ioError(`rewrite ${directory.logPath}`, error));
    }
    const { log, changes, places } = rewritten;
    const stored = entries.stored as StoredEntries<K, V>;
    state.status = CHANGING;
    this.replace(old, log);
    const lost = [...entries.table.live()].filter((slot) => places.frameAt(slot) === 0);
    const dropping = new Replayer(state, false, true);
    for (const slot of lost) dropping.drop(slot);
    stored.places.adopt(places);
    for (const change of changes) state.apply(change);
    Object.assign(state.logged, {
      hasGarbage: false,
      tailRecords: entries.size + this.settings.thresholds.restingRecords,
      tailBytes: log.size,
    });
    state.status = VALID;
    state.counters.compactions++;
    state.events.queue('compact');
    if (lost.length > 0) state.events.queueError(lostEntries('ERR_CACHE_DAMAGED', lost.length));
    // What is lost may be the very writes that a flush is waiting for.
    if (lost.length > 0 && old.health.hasSyncFailed)
      this.loss = lostEntries('ERR_CACHE_IO', lost.length);
    this.repair();
  }

  /** Goes on in `log`, which this opener has put in the place of `old`. */
  private replace(old: Log, log: Log): void {
    const { state } = this;
    (state.entries.stored as StoredEntries<K, V>).log = log;
    state.logged = new LogState();
    state.logged.snapshot.activity = -1;
    state.eviction.journal?.giveUp();
    this.replaced.push(old);
    // Nobody appends to the old one once they have all checked its name.
    if (this.shared) this.timers.pause(2 * NAME_TRUST_MS).now();
    if (this.follower) this.follower.hasRemainder = false;
  }
}

/** Opens and examines the log in `directory`, if there is one. */
export function findLog<K, V>(
  directory: Directory,
  settings: Settings<K, V> & LogSettings<V>,
  checksAll: boolean,
): Task<Examined | undefined> {
  const hasWriters = settings.readOnly || settings.shared;
  return recover(directory, { ...settings, ...examination(settings, checksAll), hasWriters });
}

/** Starts a log in a directory that has none. */
export function* createLog<K, V>(
  directory: Directory,
  settings: Settings<K, V> & LogSettings<V>,
): Task<Examined> {
  const log = Log.createEmpty(directory, settings.codecName, settings.frameCacheBytes);
  return yield* examine(log, examination(settings, false));
}

/** How many bytes `survey` has found damaged. */
export function damagedBytesOf({ damage }: Survey): number {
  return damage.reduce((sum, { bytes }) => sum + bytes, 0);
}

/** The error for `onDamage: 'throw'`. */
export function damageError(survey: Survey): CacheError {
  const [{ path, offset }] = survey.damage;
  return new CacheError(
    'ERR_CACHE_DAMAGED',
    `${path} has ${damagedBytesOf(survey)} damaged bytes, the first at offset ${offset}. ` +
      "Restore a backup, or open it with onDamage: 'drop' or 'salvage'.",
  );
}

function examination<K, V>(
  settings: Settings<K, V> & LogSettings<V>,
  checksAll: boolean,
): Examination {
  const { system, thresholds, policy } = settings;
  const isVisitor = typeof policy === 'object' && VISITOR in policy;
  const mayRelyOn = (root: Root): boolean =>
    !checksAll && (isVisitor || canResumeFrom(root, settings));
  return { timers: system.timers, checkedBytes: thresholds.checkedBytes, mayRelyOn };
}
