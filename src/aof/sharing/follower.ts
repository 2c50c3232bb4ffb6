// Reading what other openers append. Only whole transactions count, and nobody ever takes one back.
//
// A follower goes from one segment to the next by its `Seal`. Everything else that can happen to the
// files shows in the name `cache.aof`: compaction gives it to the next segment, a rewrite to another
// log, and people delete it. So that name is checked every few milliseconds.

import { Buffer } from '../../runtime/built-ins.ts';
import type { Directory } from '../directory.ts';
import { NO_POSITION } from '../format/distance.ts';
import {
  checkFrame,
  Flag,
  FRAME_HEADER_BYTES,
  frameAt,
  frameLength,
  type FrameHeader,
} from '../format/frame.ts';
import type { FoundHeader } from '../format/header.ts';
import { RecordReader } from '../format/record-reader.ts';
import { Kind } from '../format/record.ts';
import type { Log } from '../log.ts';
import type { File } from '../platform/system.ts';
import { FrameReader, readFully } from '../reading/frame-reader.ts';
import { readHeader } from '../recovery/open-log.ts';

/** For this long after a file was seen under the log's name, it is taken to be the log. */
export const NAME_TRUST_MS = 5;

const WINDOW_BYTES = 64 * 1024;

/** How a log stands to what the directory holds. `'superseded'` is no news to report. */
export type Standing = 'current' | 'superseded' | 'replaced';

/** A cursor over the frames at the end of a shared log. */
export class Follower {
  /** The frame that `next` has moved to. Its first record is under the cursor. */
  readonly records = new RecordReader();
  frame: FrameHeader = { length: 0, synced: 0, flags: 0 };
  address = NO_POSITION;
  /** Whether bytes follow the last whole transaction: one that is being written, or a torn one. */
  hasRemainder = false;

  private readonly window = Buffer.allocUnsafeSlow(WINDOW_BYTES);
  private bytes = this.window;
  /** Of what has been read, how much has been handed out, and how much is whole transactions. */
  private at = 0;
  private whole = 0;
  /** Whether the last read has shown where the file ends. */
  private isAtEnd = false;
  /** Where the first frame of the remainder lies that is not intact. */
  private gapAt = NO_POSITION;
  private nameSeenAt = -Infinity;

  /** Reads on from the end of `log`, and returns whether `next` has anything. */
  poll(log: Log): boolean {
    this.at = this.whole = 0;
    if (log.active.end !== Infinity && !this.openNext(log)) return false;
    const { active, end } = log;
    let bytes = this.window;
    // A read may come short, so only a second one that finds no more shows where the file ends.
    let count = active.read(bytes, 0, bytes.length, end);
    for (let seen = 0; count > seen; count = readFully(active, bytes, bytes.length, end)) {
      const wantedBytes = this.check(log, bytes, (seen = count));
      if (this.whole > 0) break;
      if (wantedBytes <= bytes.length) continue;
      const restBytes = active.fileEnd() - end;
      // A long frame that is not all there is not read again at every poll.
      if (restBytes < wantedBytes) break;
      bytes = Buffer.allocUnsafeSlow(Math.min(2 * wantedBytes, restBytes + 1));
    }
    this.bytes = this.whole > 0 ? bytes : this.window;
    this.hasRemainder = this.whole < count;
    this.isAtEnd = this.whole === count && count < bytes.length;
    return this.whole > 0;
  }

  /** Moves to the next frame that has records, and the end of `log` past it. */
  next(log: Log): boolean {
    const { records } = this;
    while (this.at < this.whole || (!this.isAtEnd && this.poll(log))) {
      const frame = (this.frame = frameAt(this.bytes, this.at));
      this.address = log.end;
      records.reset(this.bytes, this.at + FRAME_HEADER_BYTES, (this.at += frame.length));
      const hasRecords = records.next();
      log.skip(frame, hasRecords);
      if (hasRecords && records.kind !== Kind.Seal) return true;
      if (!hasRecords) continue;
      log.active.end = log.end;
      this.whole = this.at;
      this.isAtEnd = false;
    }
    records.reset((this.bytes = this.window), 0, 0);
    return false;
  }

  /** Whether the remainder may hide what others have applied. A writer that is killed leaves no such. */
  mayHideFrames(log: Log): boolean {
    const { active, directory, header } = log;
    const end = active.fileEnd();
    const frames = FrameReader.forScan(active, header.salt, end - this.gapAt);
    return (
      frames.findFrom(this.gapAt, end) < end ||
      directory.segmentAddresses().some((each) => each > log.end)
    );
  }

  /** Has the next `standingOf` check the name. */
  doubtName(): void {
    this.nameSeenAt = -Infinity;
  }

  /** Whether `log`, which has been read to its end, is still the directory's. It forgets deleted segments. */
  standingOf(log: Log, now: number): Standing {
    const isSuspect = this.hasRemainder || log.active.end !== Infinity;
    if (now - this.nameSeenAt < NAME_TRUST_MS && !isSuspect) return 'current';
    const standing = checkName(log, this.nameSeenAt === -Infinity);
    this.nameSeenAt = standing === 'current' ? now : -Infinity;
    return standing;
  }

  /** Finds how many of `bytes` are whole transactions. Returns how many the first is known to need. */
  private check({ end, header }: Log, bytes: Buffer, count: number): number {
    for (let at = 0; ;) {
      this.gapAt = end + at;
      const hasHeader = at + FRAME_HEADER_BYTES <= count;
      const length = hasHeader ? frameLength(bytes, at, end + at, header.salt) : FRAME_HEADER_BYTES;
      if (at + length > count) return at + length;
      const frame = length === 0 ? undefined : checkFrame(bytes, at, length, header.salt);
      if (frame === undefined) return 0;
      at += length;
      if ((frame.flags & Flag.continues) === 0) this.whole = at;
    }
  }

  /** By now the next segment may be the oldest. Returns false if it is under neither name. */
  private openNext(log: Log): boolean {
    const { directory, end } = log;
    let file = directory.open(directory.segmentPath(end), 'read');
    if (file === undefined) {
      const first = openFirst(directory);
      if (first?.header?.salt === log.header.salt && first.header.origin === end)
        ({ file } = first);
      else if (first !== undefined) void directory.close(first.file);
    }
    if (file !== undefined) log.continueIn(file);
    // What follows a seal says that there was a next segment.
    else [this.hasRemainder, this.gapAt] = [log.active.fileEnd() > end, end];
    return file !== undefined;
  }
}

/** With `isThorough` it goes by the header, since not every file system can tell one file from another. */
function checkName(log: Log, isThorough: boolean): Standing {
  const { directory, header } = log;
  const [oldest] = log.segments;
  const contents = oldest.file.isAt(log.firstPath) ? oldest.contents(header.salt) : 'foreign';
  // Its entries may be whole behind a lost first sector, but no opener could start from it.
  if (contents === 'hollow') log.health.condemn();
  if (contents === 'hollow' || (contents === 'own' && (!isThorough || log.segments.length === 1)))
    return 'current';
  const first = openFirst(directory);
  if (first !== undefined) void directory.close(first.file);
  const found = first?.header;
  if (found?.intact !== true) return contents === 'own' ? 'current' : 'replaced';
  if (found.salt !== header.salt) return found.origin > log.end ? 'superseded' : 'replaced';
  if (found.origin > log.start || first?.path !== log.firstPath) log.forgetBefore(found.origin);
  const isSame =
    (log.isLegacy || found.origin === log.start) && log.segments[0].file.isAt(log.firstPath);
  return isSame ? 'current' : 'superseded';
}

function openFirst(
  directory: Directory,
): { file: File; path: string; header: FoundHeader | undefined } | undefined {
  const first = directory.openFirst('read');
  try {
    return first && { ...first, header: readHeader(first.file, first.path) };
  } catch (error) {
    if (first !== undefined) void directory.close(first.file);
    throw error;
  }
}
