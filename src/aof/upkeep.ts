import { ioError, type CacheError } from '../contract/errors.ts';
import type { EndSpan, Tracer } from '../runtime/diagnostics.ts';
import type { Image } from '../slots/image.ts';
import type { LogState } from './checkpoints/checkpoint.ts';
import { Checkpointer, type Tail } from './checkpoints/checkpointer.ts';
import { Compaction, type CompactionSource } from './compaction/compaction.ts';
import { Compactor, type CompactionTriggers, type Errand } from './compaction/compactor.ts';
import type { Health } from './health.ts';
import type { LogFile } from './log-file.ts';
import type { Directory } from './platform/directory.ts';
import type { Timers } from './platform/system.ts';
import type { Thresholds } from './thresholds.ts';
import type { Committer } from './writing/appender.ts';

/** Opening waits for a rewrite of a log this short, or this many times as long as it may be. */
const REWRITTEN_AT_OPEN = { bytes: 32 * 1024 * 1024, overdue: 1.5 };

/** What checkpoints and rewrites need of the cache. */
export interface UpkeepHost extends Omit<CompactionSource, 'notes' | 'checkpointer' | 'isShared'> {
  readonly tracer: Tracer;
  readonly entries: number;
  /** The total length of the live records. */
  readonly recordBytes: number;
  /** Whether the policy has had hits that only a checkpoint can save. */
  readonly hasUnloggedState: boolean;
  /** Ends an operation that was left unfinished. The log asks before it does anything of its own. */
  finishOperation(): void;
  /** The cache's state. With `isFinal`, a checkpoint is made of it. */
  image(isFinal: boolean): Image;
  /** The checkpoint of the last final image will never be complete. */
  onCheckpointLost(): void;
}

/** The log that an {@link Upkeep} serves. */
export interface UpkeptLog {
  readonly directory: Directory;
  readonly health: Health;
  readonly flusher: Committer;
  readonly timers: Timers;
  /** Present if others append to the log too. */
  readonly sharing?: {
    /** Does `work` during a turn, now or soon. */
    inTurn(work: () => void, errand?: Errand): void;
    /** Throws if another opener is rewriting the log. */
    assertMayRewrite(): void;
    /** Whether `error` only says that another opener is. */
    isRival(error: unknown): boolean;
  };
  current(): LogFile;
  switchTo(compaction: Compaction): void;
  /** Passes on a failure, unless the log has one already that explains it. */
  report(error: CacheError): void;
}

/** What a log was found to hold beside its entries. */
export interface Inheritance extends LogState {
  readonly notes: Map<string, Uint8Array>;
  readonly tail: Tail;
}

/** Keeps a log quick to open and in proportion to its entries: its checkpoints and its rewrites. */
export class Upkeep {
  readonly checkpointer: Checkpointer;
  readonly compactor: Compactor;
  /** Whether the file holds records that a rewrite would leave out. */
  hasGarbage: boolean;

  readonly #log: UpkeptLog;
  readonly #host: UpkeepHost;
  #overhead: LogState['overhead'];
  #isWorking = false;

  constructor(
    log: UpkeptLog,
    host: UpkeepHost,
    found: Inheritance,
    {
      compaction: triggers,
      thresholds,
    }: { compaction: CompactionTriggers; thresholds: Thresholds },
  ) {
    const { directory, health, flusher, timers, sharing } = log;
    const inTurn = (work: () => void, errand?: Errand): void =>
      sharing ? sharing.inTurn(work, errand) : work();
    const current = (): LogFile => log.current();
    this.#log = log;
    this.#host = host;
    this.#overhead = found.overhead;
    this.hasGarbage = found.hasGarbage;
    this.checkpointer = new Checkpointer(
      {
        current,
        inTurn,
        logState: () => ({
          notes: found.notes,
          overhead: this.#presentOverhead(),
          hasGarbage: this.hasGarbage,
        }),
        image: (isFinal) => host.image(isFinal),
        takesHints: () => health.takesWrites && !health.needsRewrite,
        onAppended: () => flusher.commitInBackground(current(), 'interval'),
        inBackground: (work) => this.#inBackground(work),
        onEnded: (checkpoint) => {
          const { bytes, entries } = this.#presentOverhead();
          this.#overhead = { bytes: checkpoint.addTo(bytes), entries };
          if (!checkpoint.isComplete) host.onCheckpointLost();
        },
      },
      found.tail,
      timers,
      thresholds,
    );
    const source: CompactionSource = {
      isShared: sharing !== undefined,
      notes: found.notes,
      checkpointer: this.checkpointer,
      tidy: () => host.tidy(),
      reclaimPages: (areLost) => host.reclaimPages(areLost),
      policyState: () => host.policyState(),
      freezeEntries: () => ((this.hasGarbage = false), host.freezeEntries()),
    };
    this.compactor = new Compactor(
      {
        health,
        current,
        inTurn,
        liveBytes: () => host.recordBytes + this.#overheadBytes,
        hasGarbage: () => this.hasGarbage,
        work: (work) => this.#work(work),
        begin: () => {
          sharing?.assertMayRewrite();
          return new Compaction(current(), directory, source);
        },
        span: () => this.#rewriteSpan(),
        holdSyncs: (held) => flusher.hold(held),
        switchTo: (compaction) => {
          this.#overhead = compaction.overhead;
          // The work is over, and what listeners write in answer has to pay its way.
          this.#isWorking = false;
          log.switchTo(compaction);
        },
        onDropped: () => (this.hasGarbage = true),
        report: (error) => log.report(error),
      },
      triggers,
      timers,
    );
  }

  /** Whether a cache that is closing should leave a checkpoint. */
  get isCheckpointDue(): boolean {
    return this.#host.hasUnloggedState || this.checkpointer.isDueAtRest;
  }

  /** A program that runs only briefly would otherwise never see a rewrite through. */
  get isRewriteDueAtOpen(): boolean {
    const isShort = this.#log.current().size() <= REWRITTEN_AT_OPEN.bytes;
    return (
      this.#log.health.isTrusted && this.compactor.isDue(isShort ? 1 : REWRITTEN_AT_OPEN.overdue)
    );
  }

  /** A cache may shrink during a rewrite, or its writer die in one, and no write follow. */
  get isRewriteDueWhenIdle(): boolean {
    return (
      this.#log.health.takesWrites &&
      this.compactor.isDue() &&
      (this.hasGarbage || this.#log.health.needsRewrite)
    );
  }

  /** Goes on in a file that another opener has made. */
  inherit({ overhead, hasGarbage }: Omit<LogState, 'notes'>): void {
    this.#overhead = overhead;
    this.hasGarbage = hasGarbage;
    this.compactor.rest(0);
  }

  /** Does the share of both kinds of work that an operation has earned. */
  afterAppend(records: number, bytes: number): void {
    this.checkpointer.count(records, bytes);
    // The operation is one that this very work has caused.
    if (this.#isWorking) return;
    if (this.#log.health.needsRewrite) this.compactor.startUnasked();
    if (bytes === 0) return;
    this.compactor.afterAppend(bytes);
    this.checkpointer.afterAppend(bytes);
  }

  /** A cache that has shrunk needs fewer pages. */
  get #overheadBytes(): number {
    const { bytes, entries } = this.#overhead;
    return this.#host.entries < entries ? (bytes * this.#host.entries) / entries : bytes;
  }

  #presentOverhead(): LogState['overhead'] {
    return { bytes: this.#overheadBytes, entries: this.#host.entries };
  }

  #rewriteSpan(): EndSpan | undefined {
    const end = this.#host.tracer.span('compaction');
    if (end === undefined) return undefined;
    return (error) => {
      if (!this.#log.sharing?.isRival(error)) end(error);
    };
  }

  #work<Result>(work: () => Result): Result {
    const wasWorking = this.#isWorking;
    this.#host.finishOperation();
    this.#isWorking = true;
    try {
      return work();
    } finally {
      this.#isWorking = wasWorking;
    }
  }

  #inBackground(work: () => void): void {
    try {
      this.#work(work);
    } catch (error) {
      this.#log.report(ioError('write a checkpoint', error));
    }
  }
}
