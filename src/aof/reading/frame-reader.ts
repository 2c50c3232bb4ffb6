import { Buffer } from '../../runtime/built-ins.ts';
import { distance, NO_POSITION } from '../format/distance.ts';
import {
  checkFrame,
  FRAME_HEADER_BYTES,
  frameLength,
  mayStartFrame,
  type FrameHeader,
} from '../format/frame.ts';
import { RecordReader } from '../format/record-reader.ts';
import { Kind } from '../format/record.ts';
import type { File } from '../platform/system.ts';

/** What frames are read from. */
export type ByteSource = Pick<File, 'read'>;

/** How much a pass over a whole log reads at a time. */
const SCAN_WINDOW_BYTES = 256 * 1024;

/** Reads up to `length` bytes into `into`, from `offset` on, and returns how many there were. */
export function readFully(
  source: ByteSource,
  into: Uint8Array,
  length: number,
  position: number,
  offset = 0,
): number {
  let done = 0;
  while (done < length) {
    const count = source.read(into, offset + done, length - done, position + done);
    if (count === 0) break;
    done += count;
  }
  return done;
}

/** Reads and checks frames through a window, so that memory does not grow with the log. */
export class FrameReader {
  /** The records of the frame that `readAt` found last. */
  readonly records = new RecordReader();
  /** Where that frame starts in `records.bytes`. */
  frameAt = 0;

  declare private readonly source: ByteSource;
  declare private readonly salt: number;
  private readonly usualWindow: Buffer;
  declare private window: Buffer;
  private windowStart = NO_POSITION;
  private windowEnd = NO_POSITION;

  constructor(source: ByteSource, salt: number, windowBytes: number) {
    this.source = source;
    this.salt = salt;
    this.window = this.usualWindow = Buffer.allocUnsafeSlow(windowBytes);
  }

  /** A reader for one pass over a log of `size` bytes. */
  static forScan(source: ByteSource, salt: number, size: number): FrameReader {
    return new FrameReader(source, salt, Math.max(0, Math.min(size, SCAN_WINDOW_BYTES)));
  }

  /** The intact frame at `position` that ends by `limit`, if there is one. */
  readAt(position: number, limit: number): FrameHeader | undefined {
    const length = this.lengthAt(position, limit);
    if (length === 0 || !this.load(position, length, limit)) return undefined;
    const at = (this.frameAt = distance(this.windowStart, position));
    const frame = checkFrame(this.window, at, length, this.salt);
    if (frame !== undefined) this.records.reset(this.window, at + FRAME_HEADER_BYTES, at + length);
    return frame;
  }

  /** The length of the frame at `position` if, intact or not, it is all one `Policy` record. Or 0. */
  policyBytesAt(position: number, limit: number): number {
    const length = this.lengthAt(position, limit);
    if (length === 0 || !this.load(position, length, limit)) return 0;
    const start = distance(this.windowStart, position) + FRAME_HEADER_BYTES;
    const end = start + length - FRAME_HEADER_BYTES;
    const { records } = this;
    try {
      records.reset(this.window, start, end);
      const isWhole = records.next() && records.kind === Kind.Policy && records.end === end;
      // One flipped bit can turn another kind into this one, but not its payload into a state.
      return isWhole && records.value().subarray(0, 16).includes('name') ? length : 0;
    } catch {
      return 0;
    }
  }

  /** The position of the first intact frame from `position` on, or else `limit`. */
  findFrom(position: number, limit: number): number {
    while (position + FRAME_HEADER_BYTES <= limit) {
      const length = this.lengthAt(position, limit);
      if (length !== 0 && this.readAt(position, limit)) return position;
      // The guard vouches for the length. Stepping over it keeps the search linear.
      position = length === 0 ? this.nextCandidate(position + 1, limit) : position + length;
    }
    return limit;
  }

  /** Like `findFrom`, within each of `extents` in turn. */
  findIn(extents: readonly { start: number; end: number }[], position: number): number | undefined {
    for (const { start, end } of extents) {
      const found = end > position ? this.findFrom(Math.max(start, position), end) : end;
      if (found < end) return found;
    }
    return undefined;
  }

  /** Whether there is nothing but intact frames from `position` up to `limit`. */
  areIntact(position: number, limit: number): boolean {
    for (let frame; (frame = this.readAt(position, limit));) position += frame.length;
    return position === limit;
  }

  /** Steps over what cannot start a frame, within the window: filler and zeros have no such length. */
  private nextCandidate(position: number, limit: number): number {
    const window = this.window;
    if (position < this.windowStart) return position;
    const last = distance(this.windowStart, this.windowEnd) - FRAME_HEADER_BYTES;
    let at = distance(this.windowStart, position);
    while (at < last && !mayStartFrame(window, at, limit)) at++;
    return at + this.windowStart;
  }

  /** Drops what was read ahead, and any memory taken for an oversized frame. */
  private forget(): void {
    this.window = this.usualWindow;
    this.windowStart = this.windowEnd = 0;
    this.records.reset(this.window, 0, 0);
  }

  private lengthAt(position: number, limit: number): number {
    if (!this.load(position, FRAME_HEADER_BYTES, limit)) return 0;
    const at = distance(this.windowStart, position);
    const length = frameLength(this.window, at, position, this.salt);
    return position + length <= limit ? length : 0;
  }

  private load(position: number, length: number, limit: number): boolean {
    if (position + length > limit) return false;
    if (position >= this.windowStart && position + length <= this.windowEnd) return true;
    this.forget();
    if (length > this.window.length) this.window = Buffer.allocUnsafeSlow(length);
    const wanted = distance(position, Math.min(position + this.window.length, limit));
    const count = readFully(this.source, this.window, wanted, position);
    this.windowStart = position;
    this.windowEnd = position + count;
    return count >= length;
  }
}
