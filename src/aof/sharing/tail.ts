// Reading what others append. Only whole operations count, and nobody ever takes one back.

import { checkFrame, Flag, FRAME_HEADER_BYTES, frameAt, frameLength } from '../format/frame.ts';
import { Kind } from '../format/record.ts';
import { RecordReader } from '../format/record-reader.ts';
import type { LogFile } from '../log-file.ts';
import { FrameReader, readFully } from '../reading/frame-reader.ts';

const WINDOW_BYTES = 64 * 1024;

/** What the last frame of a log says of the file that is about to replace it. */
export interface Mark {
  readonly salt: number;
  /** Where the mark lies, and so where that file goes on. */
  readonly address: number;
  /** What that file takes beside its entries, at this many of them. */
  readonly overhead: { bytes: number; entries: number };
}

/** Is told of what others have appended. */
export interface TailListener {
  /** Runs `work`, which hands records to `apply`, as one operation of the cache. */
  following(work: () => void): void;
  apply(record: RecordReader, address: number): void;
  onAppended(records: number, bytes: number): void;
  /** Somebody is writing a checkpoint. */
  onCheckpoint(): void;
}

/** The end of a log that others write to. */
export class Tail {
  /** Whether bytes follow the last whole operation: one that is being written, or a torn one. */
  hasRemainder = false;

  readonly #listener: TailListener;
  readonly #records = new RecordReader();
  readonly #window = Buffer.allocUnsafeSlow(WINDOW_BYTES);
  #mark: (Mark & { readonly file: LogFile; readonly end: number }) | undefined;
  /** Where the first frame of the remainder lies that is not intact. */
  #gapAt = 0;

  constructor(listener: TailListener) {
    this.#listener = listener;
  }

  /** The mark that `file` ends with. One that anything follows is from a rewrite that failed. */
  markOf(file: LogFile): Mark | undefined {
    return this.#mark?.file === file && this.#mark.end === file.size() ? this.#mark : undefined;
  }

  /** Applies what follows `file.size()`. Returns false, part of the way, if that is over `maxBytes`. */
  read(file: LogFile, maxBytes: number): boolean {
    let bytes = this.#window;
    let count = file.file.read(bytes, 0, bytes.length, file.size());
    this.hasRemainder = count > 0;
    if (count === 0) return true;
    if (count === bytes.length && file.file.size() - file.size() > maxBytes) return false;
    this.#listener.following(() => {
      for (;;) {
        const { wholeBytes, wantedBytes } = this.#check(file, bytes, count);
        this.#apply(file, bytes, wholeBytes);
        this.hasRemainder = wholeBytes < count;
        if (wholeBytes === count && count < bytes.length) return;
        // A read may come short, so only a full one shows where the file ends.
        const leftBytes = count - wholeBytes;
        if (wantedBytes > bytes.length) {
          const restBytes = file.file.size() - file.size();
          // A long frame that is not all there is not read again at every look.
          if (restBytes < wantedBytes) return;
          bytes = Buffer.allocUnsafeSlow(Math.min(2 * wantedBytes, restBytes + 1));
        }
        count = readFully(file.file, bytes, bytes.length, file.size());
        if (count <= leftBytes) return;
      }
    });
    return true;
  }

  /** Whether intact frames follow a gap in the remainder. A writer that is killed leaves none. */
  hasFramesAfterGap(file: LogFile): boolean {
    const size = file.file.size();
    const frames = FrameReader.forScan(file.file, file.header.salt, size - this.#gapAt);
    return frames.findFrom(this.#gapAt, size) < size;
  }

  /** How many of `bytes` are whole operations, and how many the next one is known to need. */
  #check(file: LogFile, bytes: Buffer, count: number): { wholeBytes: number; wantedBytes: number } {
    const [start, { salt }] = [file.size(), file.header];
    let wholeBytes = 0;
    for (let at = 0; ;) {
      this.#gapAt = start + at;
      const hasHeader = at + FRAME_HEADER_BYTES <= count;
      const length = hasHeader ? frameLength(bytes, at, start + at, salt) : FRAME_HEADER_BYTES;
      if (at + length > count) return { wholeBytes, wantedBytes: at + length - wholeBytes };
      const frame = length === 0 ? undefined : checkFrame(bytes, at, length, salt);
      if (frame === undefined) return { wholeBytes, wantedBytes: 0 };
      at += length;
      if ((frame.flags & Flag.continues) === 0) wholeBytes = at;
    }
  }

  #apply(file: LogFile, bytes: Buffer, wholeBytes: number): void {
    const records = this.#records;
    for (let at = 0; at < wholeBytes;) {
      const address = file.endAddress;
      const frame = frameAt(bytes, at);
      records.reset(bytes, at + FRAME_HEADER_BYTES, (at += frame.length));
      const hasRecords = records.next();
      file.skip(frame, hasRecords);
      if (!hasRecords) continue;
      if ((frame.flags & Flag.spare) !== 0) this.#noteSpare(file, records, address);
      else this.#applyRecords(records, address, frame.length);
    }
  }

  #applyRecords(records: RecordReader, address: number, bytes: number): void {
    let count = 0;
    for (let hasRecord = true; hasRecord; hasRecord = records.next(), count++) {
      this.#listener.apply(records, address);
    }
    this.#listener.onAppended(count, bytes);
  }

  #noteSpare(file: LogFile, record: RecordReader, address: number): void {
    if (record.kind === Kind.Page || record.kind === Kind.Checkpoint) this.#listener.onCheckpoint();
    if (record.kind !== Kind.Moved) return;
    const overhead = { bytes: record.number(1), entries: record.number(2) };
    this.#mark = { file, end: file.size(), salt: record.number(0), address, overhead };
  }
}
