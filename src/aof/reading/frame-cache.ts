import { Buffer } from '../../runtime/built-ins.ts';
import {
  checkFrame,
  FRAME_HEADER_BYTES,
  FRAME_TARGET_BYTES,
  frameLength,
} from '../format/frame.ts';
import type { RecordReader } from '../format/record-reader.ts';
import { type ByteSource, FrameReader, readFully } from './frame-reader.ts';
import { PutIndex } from './put-index.ts';

const SLAB_BYTES = 256 * 1024;

/** Most frames end within this, so that reading one takes one system call. */
const LIKELY_BYTES = FRAME_TARGET_BYTES + 1024;

/** A longer frame is mostly one value, which its reader keeps or not as it sees fit. */
const MAX_KEPT_BYTES = SLAB_BYTES / 8;

/** A program often reads its entries in the order in which it wrote them. As much is read ahead as it has read so, up to this. */
const READ_AHEAD_BYTES = 128 * 1024;

/** What knowing of a frame is taken to cost, so that tiny frames cannot make the map huge. */
const MIN_CHARGE_BYTES = 512;

/** One for each record of 128 bytes, which adds an eighth to the memory. */
const CELLS_PER_SLAB = SLAB_BYTES / 128;

/** Where the records of an intact frame lie in memory. */
export interface CheckedFrame {
  readonly bytes: Buffer;
  readonly start: number;
  readonly end: number;
  /** The number of the slab in which it is kept, or -1. */
  readonly slab: number;
}

/** The frame of `length` bytes at `bytes[at]`. */
export function checkedFrame(bytes: Buffer, at: number, length: number, slab = -1): CheckedFrame {
  return { bytes, start: at + FRAME_HEADER_BYTES, end: at + length, slab };
}

interface Slab {
  /** A slab gets a new one whenever it is filled anew. */
  readonly number: number;
  readonly bytes: Buffer;
  readonly positions: number[];
}

/**
 * Reads single frames, and keeps the latest off the heap. Reading a frame and checking it costs
 * several times as much as decoding an entry, and a frame holds dozens.
 */
export class FrameCache {
  declare private readonly source: ByteSource;
  declare private readonly salt: number;
  declare private readonly keeps: boolean;
  private readonly frames = new Map<number, CheckedFrame>();
  /** A ring, by number. */
  private readonly slabs: Slab[] = [];
  declare private readonly ringSize: number;
  private puts = new PutIndex();
  private newest = -1;
  private used = SLAB_BYTES;
  /** The frames that have just been read one after the other, each with so few entries that reading ahead pays. */
  private runEnd = NaN;
  private runBytes = 0;
  private runReader: FrameReader | undefined;

  constructor(source: ByteSource, salt: number, capacityBytes: number) {
    this.source = source;
    this.salt = salt;
    this.keeps = capacityBytes >= SLAB_BYTES;
    this.ringSize = Math.max(1, Math.floor(capacityBytes / SLAB_BYTES)) | 0;
  }

  /** The frame at `position` that ends by `limit`, if it is intact. Valid until the next call. */
  get(position: number, limit: number): CheckedFrame | undefined {
    const kept = this.frames.get(position);
    if (kept !== undefined) return kept;
    if (position !== this.runEnd) this.runBytes = 0;
    const ahead = this.runBytes >= MAX_KEPT_BYTES ? this.readAhead(position, limit) : undefined;
    const frame = ahead ?? this.read(position, limit);
    const length = frame === undefined ? 0 : FRAME_HEADER_BYTES + frame.end - frame.start;
    this.runEnd = length > LIKELY_BYTES && length <= MAX_KEPT_BYTES ? position + length : NaN;
    this.runBytes = Math.min(this.runBytes + length, READ_AHEAD_BYTES);
    return frame;
  }

  /** The frames of a run are not kept, so a scan leaves the others where they are. */
  private readAhead(position: number, limit: number): CheckedFrame | undefined {
    const reader = (this.runReader ??= new FrameReader(this.source, this.salt, READ_AHEAD_BYTES));
    try {
      const found = reader.readAt(position, Math.min(limit, position + this.runBytes));
      return found && checkedFrame(reader.records.bytes, reader.frameAt, found.length);
    } catch {
      // A bad sector further on is no reason to lose this frame.
      return undefined;
    }
  }

  private read(position: number, limit: number): CheckedFrame | undefined {
    if (this.used + MAX_KEPT_BYTES > SLAB_BYTES) this.startSlab();
    const slab = this.slabs[this.newest % this.ringSize];
    let { bytes } = slab;
    let at = this.used;
    let count = readFully(
      this.source,
      bytes,
      Math.min(LIKELY_BYTES, limit - position),
      position,
      at,
    );
    const length = count < FRAME_HEADER_BYTES ? 0 : frameLength(bytes, at, position, this.salt);
    if (length === 0 || position + length > limit) return undefined;
    if (length > MAX_KEPT_BYTES) [bytes, at, count] = [Buffer.allocUnsafeSlow(length), 0, 0];
    if (count < length)
      count += readFully(this.source, bytes, length - count, position + count, at + count);
    if (count < length || checkFrame(bytes, at, length, this.salt) === undefined) return undefined;

    if (!this.keeps || bytes !== slab.bytes) return checkedFrame(bytes, at, length);
    const frame = checkedFrame(bytes, at, length, slab.number);
    this.used += Math.max(length, MIN_CHARGE_BYTES);
    slab.positions.push(position);
    this.frames.set(position, frame);
    return frame;
  }

  /** Notes where the `Put` records of `frame` lie, if it is kept. It moves `record`. */
  index(frame: CheckedFrame, position: number, record: RecordReader): void {
    if (frame.slab < 0) return;
    this.puts.beginFrame(position, frame.slab);
    record.listPuts(frame.bytes, frame.start, frame.end, this.puts);
  }

  /** Moves `record` to the last `Put` of `slot` in the frame at `position`, if that is indexed. */
  findPut(position: number, slot: number, record: RecordReader): boolean {
    const number = this.puts.slabOf(slot, position);
    if (number < 0 || this.newest - number >= this.ringSize) return false;
    const { bytes } = this.slabs[number % this.ringSize];
    return record.moveInto(bytes, 0, SLAB_BYTES, this.puts.startOf(slot)).slot === slot;
  }

  /** Gives back the memory. */
  clear(): void {
    this.frames.clear();
    this.slabs.length = 0;
    this.runReader = undefined;
    this.puts = new PutIndex();
    this.newest = -1;
    this.used = SLAB_BYTES;
  }

  private startSlab(): void {
    const number = this.newest + 1;
    const oldest = this.slabs.at(number % this.ringSize);
    for (const position of oldest?.positions ?? []) this.frames.delete(position);
    const bytes = oldest?.bytes ?? Buffer.allocUnsafeSlow(SLAB_BYTES);
    if (this.keeps) this.puts.reserve(Math.min(number + 1, this.ringSize) * CELLS_PER_SLAB);
    this.slabs[number % this.ringSize] = { number, bytes, positions: [] };
    this.newest = number;
    this.used = 0;
  }
}
