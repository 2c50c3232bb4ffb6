import { secretBits } from '../runtime/random.ts';
import { distance, NO_POSITION } from './format/distance.ts';
import { HARMLESS, type FrameHeader } from './format/frame.ts';
import { encodeHeader, FORMAT_VERSION, type FoundHeader, type Header } from './format/header.ts';
import type { RecordReader } from './format/record-reader.ts';
import { SyncFailure } from './health.ts';
import type { File } from './platform/system.ts';
import type { Atlas } from './reading/atlas.ts';
import { readFully, type ByteSource } from './reading/frame-reader.ts';
import { LogReader } from './reading/log-reader.ts';
import type { Survey } from './recovery/survey.ts';
import { FrameBuffer } from './writing/frame-buffer.ts';
import { Padding } from './writing/padding.ts';

const REWRITE_BYTES = 256 * 1024;

/**
 * One generation of the log: a file, and the buffered bytes that continue it. It knows how far the
 * file is written and synced, not when it should be.
 */
export class LogFile implements ByteSource {
  readonly file: File;
  /** Where the first frame lies. */
  readonly firstFrame: number;
  readonly buffer: FrameBuffer;
  /** How far a sync has been asked for, and so how much callers may have been promised. */
  promised = NO_POSITION;
  /** Absent in a shared log, where others would take filler for a torn tail. */
  padding: Padding | undefined = new Padding();

  readonly #cacheBytes: number;
  #header: Header;
  /** From the header, whose shape varies: what a position in the tail lacks of its address. */
  #addressOffset = NO_POSITION;
  /** Until its base has ended, a file lacks its header. */
  #hasHeader = false;
  #reader: LogReader;
  /** Where the last frame with records ends. */
  #recordsEnd = NO_POSITION;
  /** How far the frames in the file say that it is synced. */
  #attested = NO_POSITION;

  private constructor(
    file: File,
    header: Header,
    firstFrame: number,
    end: number,
    cacheBytes: number,
  ) {
    this.file = file;
    this.firstFrame = firstFrame;
    this.buffer = new FrameBuffer(header.salt, end);
    this.#header = this.#takeHeader(header);
    this.#cacheBytes = cacheBytes;
    this.#reader = new LogReader(this, cacheBytes);
  }

  /** Starts a log in an empty file. It has no header until `endBase`. */
  static create(file: File, codec: string, cacheBytes: number): LogFile {
    const header = {
      version: FORMAT_VERSION,
      salt: secretBits(),
      codec,
      baseEnd: 0,
      origin: 0,
      atlasAt: 0,
    };
    const headerBytes = encodeHeader(header).length;
    return new LogFile(file, header, headerBytes, headerBytes, cacheBytes);
  }

  /** Takes over a file, which may not yet say of all its records that they are synced. */
  static adopt(
    file: File,
    { header, end, attested, spareBytes, synced }: Survey,
    cacheBytes: number,
  ): LogFile {
    // A base that has been cut short ends where the file does.
    const baseEnd = Math.min(header.baseEnd, end);
    const log = new LogFile(file, { ...header, baseEnd }, header.bytes, end, cacheBytes);
    log.#recordsEnd = attested ? 0 : end;
    log.buffer.spareBytes = spareBytes;
    log.promised = synced;
    return log;
  }

  get header(): Header {
    return this.#header;
  }

  get reader(): LogReader {
    return this.#reader;
  }

  /** The address of the next byte. */
  get endAddress(): number {
    return this.addressOf(this.buffer.end);
  }

  /** Whether any record has yet to be synced. */
  get needsSync(): boolean {
    return this.buffer.length > 0 || this.#recordsEnd > this.buffer.synced;
  }

  /** Whether the file says that all is synced that is known to be. */
  get isAttested(): boolean {
    return Math.min(this.#recordsEnd, this.buffer.synced) <= this.#attested;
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
    const at = distance(start, position);
    return bytes.copy(into, offset, at, Math.min(at + length, this.buffer.length));
  }

  /** The address of a position in the tail. */
  addressOf(position: number): number {
    return position + this.#addressOffset;
  }

  /** The address of the frame at `position`, which `records` has been reset to. 0 if it has none. */
  frameAddress(position: number, records: RecordReader): number {
    const { origin, baseEnd } = this.#header;
    return origin === 0 || position >= baseEnd ? this.addressOf(position) : records.origin;
  }

  /** Starts the next generation in an empty file. */
  successor(file: File): LogFile {
    const log = LogFile.create(file, this.#header.codec, this.#cacheBytes);
    if (this.padding === undefined) log.padding = undefined;
    return log;
  }

  /** The next generation as another opener has made it, up to `address`. All of that is synced. */
  continuation(file: File, header: FoundHeader, address: number): LogFile {
    const end = address - header.origin + header.baseEnd;
    const log = new LogFile(file, header, header.bytes, end, this.#cacheBytes);
    log.padding = undefined;
    log.buffer.synced = end;
    return log;
  }

  /** Steps over a frame that another opener has appended. The buffer must be empty. */
  skip({ length, flags, synced }: FrameHeader, hasRecords: boolean): void {
    const { buffer } = this;
    buffer.start += length;
    buffer.spareBytes = (flags & HARMLESS) === 0 ? 0 : buffer.spareBytes + length;
    buffer.synced = Math.max(buffer.synced, synced);
    this.#attested = Math.max(this.#attested, synced);
    if (hasRecords) this.#recordsEnd = buffer.start;
  }

  /** Declares all that is in the log to be its base, which `origin` follows, and writes the header. */
  endBase(origin: number, atlasAt: number, atlas?: Atlas): void {
    this.write();
    this.buffer.spareBytes = 0;
    this.#header = this.#takeHeader({
      ...this.#header,
      baseEnd: this.buffer.start,
      origin,
      atlasAt,
    });
    this.#reader = new LogReader(this, this.#cacheBytes, atlas);
    const header = encodeHeader(this.#header);
    this.#writeFully(header, header.length, 0);
    this.#attested = this.buffer.start;
  }

  /** Hands the buffer to the operating system, and with `sync` to the disk. On failure it is kept. */
  write(sync = false): void {
    const { buffer } = this;
    const hasRecords = buffer.length > 0;
    buffer.seal();
    this.#writeFully(buffer.bytes, buffer.length, buffer.start, this.#hasHeader);
    if (sync) {
      this.padding?.beforeSync(this.file, buffer.end);
      this.#sync();
      this.promised = buffer.synced = buffer.end;
    }
    buffer.advance();
    if (hasRecords) this.#recordsEnd = buffer.start;
  }

  /** Syncs what has been written, off the main thread. */
  async syncAsync(): Promise<void> {
    const covered = (this.promised = this.buffer.start);
    this.padding?.beforeSync(this.file, covered);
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
    if (this.isAttested) return;
    this.write();
    const recordsEnd = this.#recordsEnd;
    buffer.addSpare();
    this.write();
    this.#recordsEnd = recordsEnd;
    this.#attested = buffer.synced;
  }

  /** Leaves the file no longer than the log, as it should be once nobody appends to it. */
  trim(): void {
    try {
      this.padding?.remove(this.file, this.buffer.start);
    } catch {
      // The next open does it.
    }
  }

  /** If the last owner's sync failed, the kernel marked its pages clean, and no sync would help. */
  writeAgainFrom(position: number): void {
    const end = this.buffer.start;
    for (let at = position; at < end; at += REWRITE_BYTES) {
      const bytes = Buffer.allocUnsafe(Math.min(REWRITE_BYTES, end - at));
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

  #takeHeader(header: Header): Header {
    this.#addressOffset = header.origin === 0 ? 0 : header.origin - header.baseEnd;
    this.#hasHeader = header.baseEnd > 0;
    return header;
  }

  #sync(): void {
    try {
      this.file.sync();
    } catch (error) {
      throw new SyncFailure(error);
    }
  }

  #writeFully(bytes: Uint8Array, length: number, position: number, isEnd = false): void {
    for (let done = 0; done < length;) {
      const count = this.file.write(bytes, done, length - done, position + done, isEnd);
      if (count === 0) throw new Error('the file system accepts no more bytes');
      done += count;
    }
  }
}
