import { FRAME_HEADER_BYTES, FRAME_TARGET_BYTES, sealFrame } from '../format/frame.ts';
import type { RecordSink } from '../format/record-writer.ts';

/** Buffered bytes are written once there are this many: enough to make the system call cheap. */
export const BUFFER_FULL_BYTES = 128 * 1024;

const FIRST_CAPACITY_BYTES = 2 * FRAME_TARGET_BYTES;

/** A buffer that an unusually large operation grew beyond this is given back. */
const KEPT_CAPACITY_BYTES = 8 * BUFFER_FULL_BYTES;

/** A record this large starts a frame, so that reading its neighbours does not mean reading it. */
const LARGE_RECORD_BYTES = 4 * FRAME_TARGET_BYTES;

const NO_FRAME = -1;

/** Packs records into frames, in memory. It holds the end of a log, from `start` on. */
export class FrameBuffer implements RecordSink {
  bytes: Buffer = Buffer.allocUnsafeSlow(FIRST_CAPACITY_BYTES);
  /** The position in the file of `bytes[0]`. */
  start: number;
  /** How many of `bytes` are in use. */
  length = 0;
  /** How far the file is known to be synced. Each frame records this. */
  synced = 0;
  /** The position of the record that was reserved last. */
  recordPosition = 0;

  readonly #salt: number;
  /** Kept so that `advance`, which follows a write that cannot be taken back, need not allocate. */
  readonly #firstBytes = this.bytes;
  #frameAt = NO_FRAME;
  #markedLength = 0;
  #markedFrameAt = NO_FRAME;

  constructor(salt: number, start: number) {
    this.#salt = salt;
    this.start = start;
  }

  /** The position after the last byte. */
  get end(): number {
    return this.start + this.length;
  }

  /** The position of the frame that is being filled. */
  get framePosition(): number {
    return this.start + this.#frameAt;
  }

  reserve(length: number): number {
    if (this.#isFrameFull() || length > LARGE_RECORD_BYTES) this.#seal(true);
    if (this.length + FRAME_HEADER_BYTES + length > this.bytes.length) this.#grow(length);
    if (this.#frameAt === NO_FRAME) {
      this.#frameAt = this.length;
      this.length += FRAME_HEADER_BYTES;
    }
    const at = this.length;
    this.length += length;
    this.recordPosition = this.start + at;
    return at;
  }

  /** Says that the records so far make up whole operations. */
  endOperation(): void {
    if (this.#isFrameFull()) this.#seal(false);
  }

  /** Finishes the frame that is being filled. Only between operations. */
  seal(): void {
    this.#seal(false);
  }

  /** Adds a frame without records, whose one purpose is to say how far the file is synced. */
  addMark(): void {
    this.seal();
    this.reserve(0);
    this.seal();
  }

  /** Notes where the buffer stands, for `rollBack`. */
  mark(): void {
    this.#markedLength = this.length;
    this.#markedFrameAt = this.#frameAt;
  }

  /** Takes back every record since `mark`. */
  rollBack(): void {
    this.length = this.#markedLength;
    this.#frameAt = this.#markedFrameAt;
  }

  /** Drops the contents, which the file now holds. */
  advance(): void {
    this.start += this.length;
    this.length = 0;
    if (this.bytes.length > KEPT_CAPACITY_BYTES) this.bytes = this.#firstBytes;
  }

  #isFrameFull(): boolean {
    return this.#frameAt !== NO_FRAME && this.length - this.#frameAt >= FRAME_TARGET_BYTES;
  }

  #seal(continues: boolean): void {
    const at = this.#frameAt;
    if (at === NO_FRAME) return;
    const header = { length: this.length - at, synced: this.synced, continues };
    sealFrame(this.bytes, at, this.start + at, this.#salt, header);
    this.#frameAt = NO_FRAME;
  }

  #grow(recordBytes: number): void {
    const needed = this.length + FRAME_HEADER_BYTES + recordBytes;
    const bytes = Buffer.allocUnsafeSlow(Math.max(needed, this.bytes.length * 2));
    this.bytes.copy(bytes, 0, 0, this.length);
    this.bytes = bytes;
  }
}
