// The reads that the policy has had and the log has not. A read takes no lock and writes nothing, so
// they are gathered, and go into the log with the next write.
//
// With them a built-in policy can be replayed exactly from the last checkpoint: a short run logs its
// few reads, and a long one gives up and leaves a checkpoint when it closes. In a shared cache they
// also count for eviction in the other openers, so there a sample of them is always logged.

import { writeBytes, writeHit, writeMiss, writeNumbers } from '../../aof/format/record-writer.ts';
import { Kind } from '../../aof/format/record.ts';
import type { FrameBuffer } from '../../aof/writing/frame-buffer.ts';
import type { Limits } from '../../contract/limits.ts';

/** Beyond this many reads, the pages that they change are no dearer to save than they to replay. */
const MAX_READS = 4096;

/** The most that a shared opener logs at a time. */
const MAX_SAMPLE = 2048;

/** What one opener has yet to tell the log about its policy. */
export class Journal {
  /** Whether `writeTo` has anything to write. */
  isPending = false;

  /** Present in a shared cache, where another entry may have a slot by the time of writing. */
  declare private readonly table: { orderAt(slot: number): number } | undefined;
  private state: 'exact' | 'inexact' | 'logged as inexact' = 'exact';
  private reads: number[] = [];
  private orders: number[] = [];
  private left = MAX_READS;
  private limits: Limits | undefined = undefined;

  constructor(sharedTable?: { orderAt(slot: number): number }) {
    this.table = sharedTable;
  }

  /** Whether a replay would leave the policy in another state than it has. */
  get isInexact(): boolean {
    return this.state !== 'exact';
  }

  get hasReads(): boolean {
    return this.reads.length > 0;
  }

  noteReads(reads: Int32Array, count: number): void {
    const room = this.table ? MAX_SAMPLE - this.reads.length : this.isInexact ? 0 : this.left;
    if (count > room) this.giveUp();
    if (count > room && !this.table) return;
    this.left -= count;
    for (let i = 0; i < Math.min(count, room); i++) {
      this.reads.push(reads[i]);
      if (this.table) this.orders.push(this.orderOf(reads[i]));
    }
    this.isPending = true;
  }

  /** Reads that came before belong under the old limits, so they should have been written. */
  noteLimits(limits: Limits): void {
    if (this.reads.length > 0) this.giveUp();
    this.limits = limits;
    this.isPending = true;
  }

  /** The policy has changed in a way that the log cannot follow. `isLogged` if the log says so. */
  giveUp(isLogged = false): void {
    if (this.state === 'exact' || isLogged) this.state = isLogged ? 'logged as inexact' : 'inexact';
    if (!this.table) this.reads.length = 0;
    this.isPending ||= this.state === 'inexact';
  }

  /** A checkpoint has all that came before. */
  startAfresh(): void {
    this.state = 'exact';
    this.left = MAX_READS;
    this.forget();
  }

  /** Appends what is pending as hints, and returns how many. */
  writeTo(buffer: FrameBuffer): number {
    const { limits, reads, orders, state } = this;
    this.forget();
    // Until it is done, since a throw loses the rest.
    this.state = 'inexact';
    if (limits !== undefined) {
      writeNumbers(buffer, Kind.Limits, [limits.maxEntries, limits.maxBytes]);
      buffer.noteHint();
    }
    reads.forEach((read, i) => {
      if (!this.table || this.orderOf(read) === orders[i]) writeRead(buffer, read, NaN);
    });
    if (state === 'inexact') {
      writeBytes(buffer, Kind.Unlogged);
      buffer.noteHint();
    }
    this.state = state === 'exact' ? state : 'logged as inexact';
    return reads.length;
  }

  private forget(): void {
    this.reads = [];
    this.orders = [];
    this.limits = undefined;
    this.isPending = false;
  }

  /** A miss has no slot, and stays true whatever is written. */
  private orderOf(read: number): number {
    return read < 0 ? 0 : (this.table?.orderAt(read) ?? 0);
  }
}

/** Appends a read as a hint. In place of a slot, a miss has the policy's word for it, which is negative. */
export function writeRead(buffer: FrameBuffer, read: number, usedAt: number): void {
  if (read < 0) writeMiss(buffer, read);
  else writeHit(buffer, read, usedAt);
  buffer.noteHint();
}
