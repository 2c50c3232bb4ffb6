import { Buffer } from '../../runtime/built-ins.ts';
import { NO_POSITION } from '../format/distance.ts';
import { Flag, FRAME_HEADER_BYTES, FRAME_TARGET_BYTES, sealFrame } from '../format/frame.ts';
import type { RecordSink } from '../format/record-writer.ts';
import { Kind, LARGE_RECORD_BYTES } from '../format/record.ts';

/** Buffered bytes are written once there are this many: enough to make the system call cheap. */
export const BUFFER_FULL_BYTES = 128 * 1024;

const FIRST_CAPACITY_BYTES = 2 * FRAME_TARGET_BYTES;

/** A buffer that an unusually large transaction grew beyond this is given back. */
const KEPT_CAPACITY_BYTES = 8 * BUFFER_FULL_BYTES;

const SPARE_RECORD_BYTES = 6;
const NO_FRAME = -1;

/** Packs records into frames, in memory. It holds the end of a log, from `start` on. */
export class FrameBuffer implements RecordSink {
  bytes: Buffer = Buffer.allocUnsafeSlow(FIRST_CAPACITY_BYTES);
  /** The address of `bytes[0]`. */
  start = NO_POSITION;
  /** How many of `bytes` are in use. */
  length = 0;
  /** How far the log is known to be synced. Each frame records this. */
  synced = NO_POSITION;
  /** The position of the record that was reserved last. */
  recordPosition = NO_POSITION;
  /** How many bytes of harmless frames the log ends with. The next frame says so. */
  spareBytes = NO_POSITION;

  declare private readonly salt: number;
  /** Kept so that `advance`, which follows a write that cannot be taken back, need not allocate. */
  private readonly firstBytes = this.bytes;
  private frameAt = NO_FRAME;
  /** Whether the frame that is being filled ends only when its writer says so. */
  private isHeld = false;
  /** The harmless bytes before that frame, and where the hints end with which it starts. */
  private spareBefore = NO_POSITION;
  private hintsEnd = 0;
  private markedLength = 0;
  private markedFrameAt = NO_FRAME;
  private markedSpareBytes = NO_POSITION;

  constructor(salt: number, start: number) {
    this.salt = salt;
    this.start = start;
  }

  /** The position after the last byte. */
  get end(): number {
    return this.start + this.length;
  }

  /** The position of the frame that is being filled, or one before `start` if there is none. */
  get framePosition(): number {
    return this.start + this.frameAt;
  }

  /** The length so far of the frame that is being filled. */
  get frameBytes(): number {
    return this.frameAt === NO_FRAME ? 0 : this.length - this.frameAt;
  }

  reserve(length: number): number {
    const isFull = this.frameBytes >= FRAME_TARGET_BYTES || length > LARGE_RECORD_BYTES;
    if (isFull && !this.isHeld) this.sealOpenFrame(Flag.continues);
    const most = FRAME_HEADER_BYTES + SPARE_RECORD_BYTES + length;
    if (this.length + most > this.bytes.length) this.grow(most);
    if (this.frameAt === NO_FRAME) this.openFrame();
    const at = this.length;
    this.length += length;
    this.recordPosition = this.start + at;
    return at;
  }

  /** Says that the last record is a hint or metadata. */
  noteHint(): void {
    if (this.hintsEnd === this.recordPosition - this.start) this.hintsEnd = this.length;
  }

  /** Says that the records so far make up whole transactions. */
  endTransaction(): void {
    if (this.frameBytes >= FRAME_TARGET_BYTES) this.sealOpenFrame(0);
  }

  /** Finishes the frame that is being filled, with `flags`. Only between transactions. */
  seal(flags = 0): void {
    this.sealOpenFrame(flags);
    this.isHeld = false;
  }

  /**
   * Adds a frame with whatever `write` writes, whose loss would cost no entry. Returns its position.
   * If that throws, the buffer is as it was.
   */
  addSpare(write?: (sink: RecordSink) => void): number {
    this.seal();
    this.isHeld = true;
    const { end, length, spareBytes } = this;
    try {
      this.reserve(0);
      write?.(this);
      this.seal(Flag.spare);
    } catch (error) {
      this.length = length;
      this.frameAt = NO_FRAME;
      this.isHeld = false;
      this.spareBytes = spareBytes;
      throw error;
    }
    this.spareBytes = spareBytes + this.length - length;
    return end;
  }

  /** Notes where the buffer stands, for `rollBack`. */
  mark(): void {
    this.markedLength = this.length;
    this.markedFrameAt = this.frameAt;
    this.markedSpareBytes = this.spareBytes;
  }

  /** Takes back every record since `mark`. */
  rollBack(): void {
    this.length = this.markedLength;
    this.frameAt = this.markedFrameAt;
    this.spareBytes = this.markedSpareBytes;
    this.hintsEnd = -1;
  }

  /** Forgets the contents, which will never be written. */
  drop(): void {
    this.length = this.spareBytes = 0;
    this.frameAt = NO_FRAME;
    this.isHeld = false;
    this.mark();
  }

  /** Drops the contents, which the file now holds. */
  advance(): void {
    this.start += this.length;
    this.length = 0;
    if (this.bytes.length > KEPT_CAPACITY_BYTES) this.bytes = this.firstBytes;
  }

  private openFrame(): void {
    const at = this.length + FRAME_HEADER_BYTES;
    const hasPreamble = this.spareBytes > 0;
    if (hasPreamble) {
      this.bytes[at] = Kind.Spare;
      this.bytes[at + 1] = 4;
      this.bytes.writeUInt32LE(Math.min(this.spareBytes, 2 ** 32 - 1), at + 2);
    }
    this.frameAt = this.length;
    this.length = hasPreamble ? at + SPARE_RECORD_BYTES : at;
    this.hintsEnd = this.length;
    this.spareBefore = this.spareBytes;
    this.spareBytes = 0;
  }

  private sealOpenFrame(flags: number): void {
    const at = this.frameAt;
    if (at === NO_FRAME) return;
    const length = this.length - at;
    // A frame that is held has its flags chosen by its writer.
    const isHints = this.hintsEnd === this.length && !this.isHeld;
    const header = { length, synced: this.synced, flags: isHints ? flags | Flag.hints : flags };
    sealFrame(this.bytes, at, this.start + at, this.salt, header);
    if (isHints) this.spareBytes = this.spareBefore + length;
    this.frameAt = NO_FRAME;
  }

  private grow(more: number): void {
    const bytes = Buffer.allocUnsafeSlow(Math.max(this.length + more, this.bytes.length * 2));
    this.bytes.copy(bytes, 0, 0, this.length);
    this.bytes = bytes;
  }
}

/** A frame without records, which says that the log is synced up to its own `address`. */
export function attestation(salt: number, address: number, spareBytes: number): Buffer {
  const buffer = new FrameBuffer(salt, address);
  buffer.synced = address;
  buffer.spareBytes = spareBytes;
  buffer.addSpare();
  return buffer.bytes.subarray(0, buffer.length);
}
