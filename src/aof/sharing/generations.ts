// The files of a shared log, one after the other, as one opener has them: which is the current one,
// whether it may be appended to, and what becomes of checkpoints and rewrites when it is replaced.

import { CacheError, ioError } from '../../contract/errors.ts';
import type { Compaction } from '../compaction/compaction.ts';
import { FORMAT_VERSION } from '../format/header.ts';
import { Health } from '../health.ts';
import type { LogFile } from '../log-file.ts';
import type { LogOptions } from '../log.ts';
import type { File, Timers } from '../platform/system.ts';
import type { Found } from '../recovery/recovery.ts';
import { Upkeep, type Inheritance } from '../upkeep.ts';
import { Appender } from '../writing/appender.ts';
import { Follower } from './follower.ts';
import { Rewrites, Superseded } from './rewrites.ts';
import { SharedFlusher } from './shared-flusher.ts';
import type { SharedHost } from './shared-host.ts';
import type { SharedOpening } from './shared-opening.ts';
import type { Mark } from './tail.ts';
import type { Turns } from './turns.ts';

/** What {@link Generations} are built on. */
export interface Lineage {
  readonly opening: SharedOpening;
  readonly inheritance: Inheritance;
  readonly options: LogOptions;
  readonly host: SharedHost;
  readonly turns: Turns;
  readonly timers: Timers;
  /** The entries have been taken from a file that this opener had not followed. */
  readonly onRestart: () => void;
}

/** The current file of a shared log, and all that works on it. */
export class Generations {
  readonly records: Appender;
  readonly health: Health;
  readonly follower: Follower;
  readonly flusher: SharedFlusher;
  readonly upkeep: Upkeep;

  readonly #opening: SharedOpening;
  readonly #host: SharedHost;
  readonly #rewrites: Rewrites;
  readonly #onRestart: () => void;

  constructor({ opening, inheritance, options, host, turns, timers, onRestart }: Lineage) {
    const { file, survey } = opening.found as Found;
    const directory = opening.sharedDirectory;
    const health = Health.ofInheritedFile(survey.synced);
    const current = (): LogFile => this.file;
    const report = (error: unknown): void => this.report(error);
    const flusher = new SharedFlusher(
      { directory, health, turns, current, report, tracer: host.tracer },
      options.flushIntervalMs,
      timers,
    );
    this.records = new Appender(file, 'shared', health, flusher);
    this.health = health;
    this.flusher = flusher;
    this.#opening = opening;
    this.#host = host;
    this.#rewrites = new Rewrites(directory, timers);
    this.#onRestart = onRestart;
    this.follower = new Follower(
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
    this.upkeep = new Upkeep(
      {
        ...{ directory, health, flusher, timers, current, report },
        sharing: {
          inTurn(work, { isAwaited, onFailure } = { isAwaited: false, onFailure: report }) {
            if (isAwaited) turns.later(() => turns.during(work)).catch(onFailure);
            else turns.soon(work, onFailure);
          },
          assertMayRewrite: () => health.isTrusted && this.#rewrites.assertFree(),
          isRival: (error) => error instanceof Superseded,
        },
        switchTo: (compaction) => this.#switchTo(compaction),
      },
      host,
      inheritance,
      options,
    );
  }

  get file(): LogFile {
    return this.records.file;
  }

  /** Brings the entries, and the end of the file, to where the log is. During a turn. */
  catchUp(): void {
    try {
      this.#dropBuffer();
      this.follower.takeOver();
    } catch (error) {
      throw ioError(`follow ${this.#opening.sharedDirectory.logPath}`, error);
    }
  }

  /** Tries to have the file take writes. A distrusted one is rewritten at once, within the turn. */
  mend(): void {
    const { health } = this;
    if (this.#opening.mustRewrite(this.file)) health.startAgain(Health.ofUnfitFile());
    if (health.takesWrites) return;
    if (!health.isTrusted) return this.upkeep.compactor.runNowUnlessResting();
    try {
      this.file.writeAgainFrom(health.doubtfulFrom);
      health.wrote();
    } catch (error) {
      this.flusher.fail(error);
    }
  }

  /** Leaves nothing in the buffer, since the next to append may be another opener. */
  emptyBuffer(): void {
    this.flusher.writeRest(this.file);
    this.#dropBuffer();
  }

  /** Passes on a failure that no caller is there to be told of. */
  report(error: unknown): void {
    if (!(error instanceof Superseded)) this.#host.report(ioError('use the log', error));
  }

  /** What could not be written holds no entry, but a checkpoint may have counted on it. */
  #dropBuffer(): void {
    if (this.file.buffer.length === 0) return;
    this.file.buffer.drop();
    this.#interruptUpkeep();
    this.#host.leave(this.file, () => undefined);
  }

  #interruptUpkeep(): void {
    this.upkeep.compactor.interrupt(new Superseded());
    this.upkeep.checkpointer.abandon();
  }

  #onCheckpoint(): void {
    this.#rewrites.noteSignOfLife();
    this.records.startCounting();
    this.upkeep.checkpointer.forgetTail();
  }

  #continueIn(file: LogFile, { overhead }: Mark): void {
    this.#replaceFile(file, Health.ofNewFile());
    this.upkeep.inherit({ overhead, hasGarbage: false });
  }

  #restartFrom(file: File | undefined, checksAll: boolean): void {
    const opening = this.#opening;
    this.#interruptUpkeep();
    const found = file && opening.reexamine(file, checksAll);
    if (found !== undefined) {
      this.#replaceFile(found.file, Health.ofInheritedFile(found.survey.synced));
      this.#onRestart();
      const message = `${opening.sharedDirectory.logPath} has ${opening.damagedBytes} damaged bytes.`;
      if (opening.damagedBytes > 0) this.report(new CacheError('ERR_CACHE_DAMAGED', message));
    }
    this.upkeep.inherit(this.#host.restart(found));
  }

  #replaceFile(file: LogFile, health: Health): void {
    const former = this.file;
    this.#interruptUpkeep();
    this.#onCheckpoint();
    this.records.file.reader.forgetFrames();
    this.records.file = file;
    this.health.startAgain(health);
    this.#host.leave(former, closer(former.file));
  }

  #switchTo(compaction: Compaction): void {
    const old = this.file;
    const canMark = this.health.isTrusted && old.header.version === FORMAT_VERSION;
    this.flusher.writeRest(old);
    const { lostSlots, loss, damage } = compaction.losses();
    try {
      old.reader.forgetFrames();
      this.records.file = this.#rewrites.promote(compaction, old, canMark);
    } catch (error) {
      throw old.buffer.length > 0 && canMark ? this.flusher.fail(error) : error;
    }
    this.health.wasRewritten(loss);
    try {
      void compaction.discard();
      this.flusher.scheduleSync();
      if (damage) this.#host.onLost(lostSlots, damage);
    } finally {
      this.#host.onCompacted(closer(old.file));
    }
  }
}

/** A function of its own, so that its closure holds nothing else of a replaced log. */
function closer(file: File): () => void {
  return () => void file.close();
}
