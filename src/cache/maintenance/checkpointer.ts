// A checkpoint is the state of a cache as of one address in its log: the pages of its columns, each
// in a frame, and then a root that says where they lie. Only pages that have changed since the last
// one are written, a few at a time, between the frames of the writes that go on.
//
// It costs those pages, and saves each later open the replay of the tail. A busy writer changes pages
// far faster than it appends, so it waits until the tail is long; one that is idle or closing can
// afford to leave next to nothing.

import { isBlank, writePage } from '../../aof/format/page.ts';
import type { Log } from '../../aof/log.ts';
import { writeRoot } from '../../aof/recovery/root.ts';
import type { Thresholds } from '../../aof/thresholds.ts';
import type { FrameBuffer } from '../../aof/writing/frame-buffer.ts';
import { messagePack } from '../../codec/message-pack.ts';
import { ioError } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import { columnsOf, freezeImage } from '../../slots/image.ts';
import { PAGE_BYTES, type PageSink } from '../../slots/page-directory.ts';
import type { Engine } from '../engine/engine.ts';
import type { LogState, State } from '../engine/state.ts';
import { coldStart, type Snapshot } from '../eviction/policy-state.ts';

/** Checking this many bytes takes as long as replaying one record. */
const BYTES_PER_RECORD = 512;

/** At rest, a few records are worth a checkpoint if they touch this many pages, or are this long. */
const AT_REST = { pages: 512, bytes: 16 * 1024 };

/** Writes one checkpoint at a time, and the state of a custom policy. What appends needs the lock. */
export class Checkpointer<K extends Key, V> {
  declare private readonly engine: Engine<K, V>;
  declare private readonly state: State<K, V>;
  declare private readonly thresholds: Thresholds;
  private running: { steps: Generator<void>; logged: LogState } | undefined = undefined;
  /** The cost of replay at which a busy writer next counts its pages. */
  private nextCountAt = 0;

  constructor(engine: Engine<K, V>, thresholds: Thresholds) {
    this.engine = engine;
    this.state = engine.state;
    this.thresholds = thresholds;
  }

  get isRunning(): boolean {
    return this.running !== undefined;
  }

  /** Whether a cache that is closing should leave one. */
  get isDueAtRest(): boolean {
    const { logged, eviction } = this.state;
    if (this.replayCost >= this.thresholds.restingRecords) return true;
    if (eviction.columns && eviction.journal?.isInexact) return true;
    // Other openers can keep a defined policy's state only from a checkpoint.
    if (eviction.user && !logged.isPolicySaved && eviction.user.size > 0) return true;
    if (logged.checkpointSwept > 0 && this.state.needsRecordsBefore(this.state.log?.start ?? 0))
      return true;
    if (logged.tailRecords === 0) return false;
    const pages = this.dirtyPages();
    // It also confines damage, which is worth having where it adds little to what was written.
    return (
      pages >= AT_REST.pages ||
      logged.tailBytes >= Math.max(AT_REST.bytes, (pages * PAGE_BYTES) / 4)
    );
  }

  get isDueWhenIdle(): boolean {
    return this.replayCost >= this.thresholds.idleRecords;
  }

  /** Whether the tail is long, and outweighs the pages. */
  isDueWhenBusy(): boolean {
    const { busyRecords, pageBytesPerRecord } = this.thresholds;
    const cost = this.replayCost;
    if (cost < busyRecords) this.nextCountAt = 0;
    if (cost < Math.max(busyRecords, this.nextCountAt)) return false;
    this.nextCountAt = cost + busyRecords / 8;
    return cost * pageBytesPerRecord >= this.dirtyPages() * PAGE_BYTES;
  }

  /** Begins one that needs nothing before `floor`, unless one is under way. Somebody has to `step` it. */
  begin(floor = 0): void {
    this.running ??= { steps: this.write(floor), logged: this.state.logged };
  }

  /** Appends a few more pages, or the root. Returns whether there is more. */
  step(): boolean {
    const { running, state } = this;
    if (running === undefined) return false;
    let goesOn = running.logged === state.logged && state.log?.health.takesWrites === true;
    // Until the step is over, so that a throw of any kind leaves no half-written one running.
    this.running = undefined;
    for (let left = this.thresholds.pagesPerStep; goesOn && left > 0; left--)
      goesOn = running.steps.next().done !== true;
    if (goesOn) this.running = running;
    else running.steps.return(undefined);
    return goesOn;
  }

  /** Drops the checkpoint under way. The pages that it has written count for the next. */
  abandon(): void {
    const { running } = this;
    this.running = undefined;
    running?.steps.return(undefined);
  }

  /** A custom policy's present or dormant state as a `Policy` record holds it, if it has any to give. */
  snapshot(): { bytes: Uint8Array; oldest: number } | undefined {
    const { eviction, events, logged, log } = this.state;
    const { policy, policyLimits, savesSnapshots, dormant } = eviction;
    if (log === undefined) return undefined;
    try {
      const own = (): Snapshot => ({
        name: policy.name ?? '',
        ...policyLimits,
        state: this.engine.consult(() => policy.snapshot?.()),
      });
      const saved = savesSnapshots ? own() : dormant?.snapshot();
      const oldest = Math.max(logged.swept, log.start);
      return saved && { bytes: messagePack.encode({ ...saved, oldest }), oldest };
    } catch (cause) {
      events.queueError(coldStart('saved', cause));
      return undefined;
    }
  }

  private get replayCost(): number {
    const { tailRecords, tailBytes } = this.state.logged;
    return tailRecords + tailBytes / BYTES_PER_RECORD;
  }

  /** How many pages the next one would write. */
  dirtyPages(): number {
    const image = this.engine.consult(() => this.state.image());
    return columnsOf(image).reduce((sum, { dirtyPages }) => sum + dirtyPages, 0);
  }

  private *write(floor: number): Generator<void> {
    const { engine, state } = this;
    const { logged, eviction, entries } = state;
    const log = state.log as Log;
    yield* state.evacuate(Math.max(floor, log.start));
    const image = engine.consult(() => state.image());
    this.append(() => undefined);
    log.buffer.seal();
    const { swept, hasGarbage, tailRecords, tailBytes } = logged;
    const notes = new Map(Array.from(state.notes, ([name, { bytes }]) => [name, bytes]));
    const address = log.end;
    const runs: { start: number; end: number }[] = [];
    let oldest = address;
    let isComplete = false;
    const sink: PageSink = {
      inlinePages: this.thresholds.inlinePages,
      keep: (page) => void (oldest = Math.min(oldest, page || oldest)),
      write: (page) => {
        if (isBlank(page)) return 0;
        let start = 0;
        this.append((buffer) => (start = buffer.addSpare((into) => writePage(into, page))));
        const last = runs.at(-1);
        if (last?.end === start) last.end = log.end;
        else runs.push({ start, end: log.end });
        return start;
      },
    };
    try {
      eviction.journal?.startAfresh();
      logged.tailRecords = logged.tailBytes = 0;
      logged.pagesOldest = Math.min(logged.pagesOldest, address);
      const writing = freezeImage(image, sink);
      let step: IteratorResult<void, object>;
      while (!(step = writing.next()).done) {
        yield;
        // A `clear` has replaced the columns.
        if (!entries.table.isFrozen) return;
      }
      const root = { address, oldest, runs, notes, swept, hasGarbage, state: step.value };
      this.append((buffer) => buffer.addSpare((into) => writeRoot(into, root)));
      logged.checkpointOldest = logged.pagesOldest = oldest;
      logged.checkpointSwept = Math.max(swept, log.start);
      logged.isPolicySaved = true;
      isComplete = true;
    } finally {
      for (const column of columnsOf(image)) column.thaw();
      if (!isComplete) {
        logged.tailRecords += tailRecords;
        logged.tailBytes += tailBytes;
        eviction.journal?.giveUp();
      }
    }
  }

  private append(write: (buffer: FrameBuffer) => unknown): void {
    if (!this.engine.appendHints(0, write))
      throw ioError('write a checkpoint', this.state.log?.health.failure);
  }
}
