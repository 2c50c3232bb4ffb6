import { CacheError } from '../contract/errors.ts';
import { secretBits } from '../runtime/random.ts';
import { FRAME_TARGET_BYTES } from './format/frame.ts';
import { encodeHeader, type Header } from './format/header.ts';
import { RecordReader } from './format/record-reader.ts';
import { SyncFailure } from './health.ts';
import { FrameBuffer } from './writing/frame-buffer.ts';
import { FrameReader, readFully, type ByteSource } from './reading/frame-reader.ts';
import { Padding } from './writing/padding.ts';
import { RecordIndex, type Place } from './reading/record-index.ts';
import type { File } from './platform/system.ts';

/** Holds most frames whole, so that reading a value takes one system call. */
const READ_WINDOW_BYTES = 16 * FRAME_TARGET_BYTES;

/**
 * One generation of the log: a file, the buffered bytes that continue it, and where the live
 * records lie. It knows how far the file is written and synced, not when it should be.
 */
export class LogFile implements ByteSource {
  readonly file: File;
  readonly header: Header;
  /** Where the first frame lies. */
  readonly firstFrame: number;
  readonly buffer: FrameBuffer;
  readonly index: RecordIndex;
  /** How far a sync has been asked for, and so how much callers may have been promised. */
  promised = 0;

  /** Where the last frame with records ends. */
  #recordsEnd = 0;
  /** How far the frames in the file say that it is synced. */
  #attested = 0;
  readonly #padding = new Padding();
  #frames: FrameReader | undefined;

  constructor(file: File, header: Header, firstFrame: number, end: number, index: RecordIndex) {
    this.file = file;
    this.header = header;
    this.firstFrame = firstFrame;
    this.buffer = new FrameBuffer(header.salt, end);
    this.index = index;
  }

  /** Starts a log in an empty file. It has no header until `endBase`. */
  static create(file: File, codec: string, slots = 0): LogFile {
    const header = { salt: secretBits(), baseEnd: 0, codec };
    const headerBytes = encodeHeader(header).length;
    return new LogFile(file, header, headerBytes, headerBytes, new RecordIndex(slots));
  }

  /** Whether any record has yet to be synced. */
  get needsSync(): boolean {
    return this.buffer.length > 0 || this.#recordsEnd > this.buffer.synced;
  }

  /** The length of the log, buffered bytes included. */
  size(): number {
    return this.buffer.end;
  }

  /** Reads the log as if the buffer had been written. */
  read(into: Uint8Array, offset: number, length: number, position: number): number {
    const { start, bytes } = this.buffer;
    if (position < start) {
      return this.file.read(into, offset, Math.min(length, start - position), position);
    }
    const at = position - start;
    return bytes.copy(into, offset, at, Math.min(at + length, this.buffer.length));
  }

  /** The encoded value of a `Put` record, checked. The view is valid until the next read or write. */
  readValue({ position, frame, length }: Place): Buffer {
    const { start, bytes } = this.buffer;
    if (position === 0) throw new CacheError('ERR_CACHE_DAMAGED', 'The value was lost to damage.');
    if (position >= start) {
      const buffered = new RecordReader();
      buffered.reset(bytes, position - start, this.buffer.length);
      buffered.next();
      return buffered.value();
    }
    const frames = (this.#frames ??= new FrameReader(this, this.header.salt, READ_WINDOW_BYTES));
    const record = frames.recordAt(position, frame, length, start);
    if (record !== undefined) return record.value();
    throw new CacheError('ERR_CACHE_DAMAGED', `The log is damaged near byte ${position}.`);
  }

  /** Takes over a recovered file, which may not yet say of all its records that they are synced. */
  adopt(isAttested: boolean): void {
    this.#recordsEnd = isAttested ? 0 : this.buffer.start;
  }

  /** Declares all that is in the log to be its compacted base, and writes the header. */
  endBase(): void {
    this.write();
    const header = encodeHeader({ ...this.header, baseEnd: this.buffer.start });
    this.#writeFully(header, header.length, 0);
    this.#attested = this.buffer.start;
  }

  /** Hands the buffer to the operating system, and with `sync` to the disk. On failure it is kept. */
  write(sync = false): void {
    const { buffer } = this;
    const hasRecords = buffer.length > 0;
    buffer.seal();
    this.#writeFully(buffer.bytes, buffer.length, buffer.start);
    if (sync) {
      this.#padding.beforeSync(this.file, buffer.end);
      this.#sync();
      this.promised = buffer.synced = buffer.end;
    }
    buffer.advance();
    if (hasRecords) this.#recordsEnd = buffer.start;
  }

  /** Syncs what has been written, off the main thread. */
  async syncAsync(): Promise<void> {
    const covered = (this.promised = this.buffer.start);
    this.#padding.beforeSync(this.file, covered);
    try {
      await this.file.syncAsync();
    } catch (error) {
      throw new SyncFailure(error);
    }
    this.buffer.synced = Math.max(this.buffer.synced, covered);
  }

  /**
   * Writes down how far the file is synced, unless it says so already. Without that, damage to the
   * last synced records would pass for a torn tail and bring older values back.
   */
  attest(): void {
    const { buffer } = this;
    if (Math.min(this.#recordsEnd, buffer.synced) <= this.#attested) return;
    this.write();
    const recordsEnd = this.#recordsEnd;
    buffer.addMark();
    this.write();
    this.#recordsEnd = recordsEnd;
    this.#attested = buffer.synced;
  }

  /** Leaves the file no longer than the log, as it should be once nobody appends to it. */
  trim(): void {
    try {
      this.#padding.remove(this.file, this.buffer.start);
    } catch {
      // The next open does it.
    }
  }

  /** If the last owner's sync failed, the kernel marked its pages clean, and no sync would help. */
  writeAgainFrom(position: number): void {
    const end = this.buffer.start;
    for (let at = position; at < end; at += READ_WINDOW_BYTES) {
      const bytes = Buffer.allocUnsafe(Math.min(READ_WINDOW_BYTES, end - at));
      this.#writeFully(bytes, readFully(this.file, bytes, bytes.length, at), at);
    }
  }

  /** Removes whatever a failed write or a crash has left after the last whole write. */
  cutTail(): void {
    if (this.file.size() <= this.buffer.start) return;
    this.file.truncate(this.buffer.start);
    // Without this sync a power cut could bring the old frames back among the new ones.
    this.#sync();
  }

  #sync(): void {
    try {
      this.file.sync();
    } catch (error) {
      throw new SyncFailure(error);
    }
  }

  #writeFully(bytes: Uint8Array, length: number, position: number): void {
    for (let done = 0; done < length;) {
      const count = this.file.write(bytes, done, length - done, position + done);
      if (count === 0) throw new Error('the file system accepts no more bytes');
      done += count;
    }
  }
}
