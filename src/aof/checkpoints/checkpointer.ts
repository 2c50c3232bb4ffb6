// Decides when a checkpoint is written, and paces the work.
//
// A checkpoint costs its changed pages, and saves each later open the replay of the tail. A busy
// writer changes pages far faster than it appends, so it waits until the tail is long; one that is
// idle or closing can afford to leave next to nothing.

import { columnsOf, type Image } from '../../slots/image.ts';
import { PAGE_BYTES } from '../../slots/page-directory.ts';
import { NO_POSITION } from '../format/distance.ts';
import type { LogFile } from '../log-file.ts';
import type { Cancel, Timers } from '../platform/system.ts';
import type { Thresholds } from '../thresholds.ts';
import { Checkpoint, type LogState } from './checkpoint.ts';

/** How long one slice may hold the event loop. */
const SLICE_MS = 2;

/** Checking this many bytes takes as long as replaying one record. */
const BYTES_PER_RECORD = 512;

/** At rest, a few records are worth a checkpoint if they touch this many pages, or are this long. */
const AT_REST = { pages: 512, bytes: 16 * 1024 };

/** Pages written for each that a writer's bytes would fill, so that it ends if they never yield. */
const PAGES_PER_APPENDED_PAGE = 8;

/** What follows the last checkpoint. */
export interface Tail {
  readonly records: number;
  readonly bytes: number;
}

/** The log that a {@link Checkpointer} serves. */
export interface CheckpointerHost {
  current(): LogFile;
  /** Does `work` when it may append, which is at once unless the log is shared. */
  inTurn(work: () => void): void;
  logState(): LogState;
  /** The cache's state. With `isFinal`, a checkpoint is made of it. */
  image(isFinal: boolean): Image;
  /** Whether frames can be appended for no better reason than to speed up the next open. */
  takesHints(): boolean;
  onAppended(): void;
  /** Runs `work` between operations, and reports what it throws. */
  inBackground(work: () => void): void;
  onEnded(checkpoint: Checkpoint): void;
}

/** Writes one {@link Checkpoint} at a time. */
export class Checkpointer {
  readonly #host: CheckpointerHost;
  readonly #timers: Timers;
  readonly #thresholds: Thresholds;
  #records: number;
  #bytes = NO_POSITION;
  #nextLookAt = NO_POSITION;
  #running: { checkpoint: Checkpoint; tail: Tail } | undefined;
  #debtBytes = 0;
  #cancelSlice: Cancel | undefined;

  constructor(host: CheckpointerHost, tail: Tail, timers: Timers, thresholds: Thresholds) {
    this.#host = host;
    this.#timers = timers;
    this.#thresholds = thresholds;
    this.#nextLookAt = thresholds.busyRecords;
    this.#records = tail.records;
    this.#bytes = tail.bytes;
  }

  /** Whether a cache that is closing should have one. */
  get isDueAtRest(): boolean {
    if (this.#running !== undefined || this.#replayCost >= this.#thresholds.restingRecords)
      return true;
    if (this.#records === 0) return false;
    const pages = this.#dirtyPages();
    // It also confines damage, which is worth having where it adds little to what was written.
    return (
      pages >= AT_REST.pages || this.#bytes >= Math.max(AT_REST.bytes, (pages * PAGE_BYTES) / 4)
    );
  }

  /** Whether `onIdle` would start one. */
  get isDueWhenIdle(): boolean {
    return this.#running === undefined && this.#replayCost >= this.#thresholds.idleRecords;
  }

  /** Another opener's checkpoint covers all that has been counted. */
  forgetTail(): void {
    this.#records = this.#bytes = 0;
  }

  /** Whether `checkpoint` is still being written. */
  isRunning(checkpoint: Checkpoint): boolean {
    return this.#running?.checkpoint === checkpoint;
  }

  /** Adds an operation to the tail. */
  count(records: number, bytes: number): void {
    this.#records += records;
    this.#bytes += bytes;
  }

  /** Starts a checkpoint if one is due, or does the share of one that `bytes` more have earned. */
  afterAppend(bytes: number): void {
    if (this.#running !== undefined) this.#pay(bytes);
    else if (this.#replayCost >= this.#nextLookAt) this.#startIfOutweighed();
  }

  /** Nothing has been appended for a while. */
  onIdle(): void {
    if (this.isDueWhenIdle) this.#startInSlices();
  }

  /** Starts one in place of any under way, unless the log is failing. `advance` writes it. */
  startAnew(): void {
    if (this.#host.takesHints()) this.#host.inBackground(() => this.begin());
  }

  /** Writes up to `pages` of the checkpoint under way. Returns whether there is more. */
  advance(pages: number): boolean {
    this.#host.inBackground(() => {
      while (pages-- > 0 && this.#host.takesHints() && this.step());
    });
    return this.#running !== undefined && this.#host.takesHints();
  }

  /** Begins one of the present state, in place of any under way. Somebody has to `step` it. */
  begin(keep?: (address: number) => void): Checkpoint {
    this.abandon();
    const host = this.#host;
    const checkpoint = new Checkpoint(() => host.current(), host.image(true), host.logState(), {
      keep,
      inlinePages: this.#thresholds.inlinePages,
    });
    this.#running = { checkpoint, tail: { records: this.#records, bytes: this.#bytes } };
    this.#records = this.#bytes = this.#debtBytes = 0;
    this.#nextLookAt = this.#thresholds.busyRecords;
    return checkpoint;
  }

  /** Appends one more frame of the checkpoint under way. Returns false if there was none. */
  step(): boolean {
    const running = this.#running;
    if (running === undefined) return false;
    // Until the step is over, so that a throw of any kind leaves no half-written one running.
    this.#running = undefined;
    let goesOn = false;
    try {
      goesOn = running.checkpoint.step();
    } finally {
      if (goesOn) this.#running = running;
      else this.#end(running);
    }
    this.#host.onAppended();
    return true;
  }

  /** Drops the checkpoint under way. The pages that it has written count for the next. */
  abandon(): void {
    const running = this.#running;
    this.#running = undefined;
    if (running !== undefined) this.#end(running);
  }

  get #replayCost(): number {
    return this.#records + this.#bytes / BYTES_PER_RECORD;
  }

  #dirtyPages(): number {
    return columnsOf(this.#host.image(false)).reduce((sum, { dirtyPages }) => sum + dirtyPages, 0);
  }

  #startIfOutweighed(): void {
    const cost = this.#replayCost;
    this.#nextLookAt = cost + this.#thresholds.busyRecords / 8;
    if (cost * this.#thresholds.pageBytesPerRecord >= this.#dirtyPages() * PAGE_BYTES)
      this.#startInSlices();
  }

  #startInSlices(): void {
    this.startAnew();
    this.#scheduleSlice();
  }

  #pay(bytes: number): void {
    if ((this.#debtBytes += bytes) < 8 * PAGE_BYTES) return;
    const pages = (this.#debtBytes / PAGE_BYTES) * PAGES_PER_APPENDED_PAGE;
    this.#debtBytes = 0;
    this.advance(pages);
  }

  #scheduleSlice(): void {
    if (this.#running === undefined) return;
    this.#cancelSlice = this.#timers.after(0, () => this.#host.inTurn(() => this.#slice()));
  }

  #slice(): void {
    if (!this.#host.takesHints()) return this.abandon();
    const deadline = this.#timers.nowMs() + SLICE_MS;
    while (this.advance(this.#thresholds.pagesPerStep) && this.#timers.nowMs() < deadline);
    this.#scheduleSlice();
  }

  #end({ checkpoint, tail }: { checkpoint: Checkpoint; tail: Tail }): void {
    this.#cancelSlice?.();
    checkpoint.end();
    if (!checkpoint.isComplete) {
      this.#records += tail.records;
      this.#bytes += tail.bytes;
      this.#nextLookAt = this.#replayCost + this.#thresholds.busyRecords / 8;
    }
    this.#host.onEnded(checkpoint);
  }
}
