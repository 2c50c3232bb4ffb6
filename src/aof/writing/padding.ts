// A sync that has to record a new file size takes a third longer than one that does not. So a log
// that is synced often, a little at a time, is extended in advance with filler.

import { Buffer } from '../../runtime/built-ins.ts';
import { succeeds } from '../../runtime/calls.ts';
import { NO_POSITION } from '../format/distance.ts';
import type { File } from '../platform/system.ts';
import { readAroundBadSectors } from '../reading/bad-sectors.ts';
import { readFully, type ByteSource } from '../reading/frame-reader.ts';

/** Not zero, so that unused filler can be told from what a crash leaves. No frame is made of it. */
const FILLER = 0xf7;

/** How far filler reaches past the end of a log at most. */
export const PADDING_BYTES = 256 * 1024;

/** Filler is written twice over, which pays only if many syncs fall within it. */
const SMALL_SYNC_BYTES = PADDING_BYTES / 16;

/** Small syncs in a row that show a habit. */
const PATIENCE = 64;

/** The filler after the end of the active segment. */
export class Padding {
  /** The position at which the filler ends. */
  end = NO_POSITION;
  private lastSyncEnd = NO_POSITION;
  private smallSyncs = 0;

  /** Call before each sync of `file`, whose contents reach to `end`. */
  beforeSync(file: File, end: number): void {
    this.smallSyncs = end - this.lastSyncEnd <= SMALL_SYNC_BYTES ? this.smallSyncs + 1 : 0;
    this.lastSyncEnd = end;
    if (this.smallSyncs < PATIENCE || end < this.end) return;
    this.end = end + PADDING_BYTES;
    try {
      file.write(Buffer.alloc(PADDING_BYTES, FILLER), 0, PADDING_BYTES, end);
    } catch {
      // Only speed is lost. If the disk is full, the write that it refuses will say so.
    }
  }

  /** Cuts the filler off, if there is any. */
  remove(file: File, end: number): void {
    // If it stays, readers step over it.
    if (this.end > end) succeeds(() => file.truncate(end));
    this.end = this.lastSyncEnd = 0;
  }
}

/** How many of the bytes from `start` up to the end of a file of `size` are trailing filler. */
export function fillerBytes(file: ByteSource, start: number, size: number): number {
  if (size <= start) return 0;
  const tail = Buffer.alloc(Math.min(size - start, PADDING_BYTES));
  readFully(readAroundBadSectors(file), tail, tail.length, size - tail.length);
  return tail.length - 1 - tail.findLastIndex((byte) => byte !== FILLER);
}
