import { CacheError } from '../../contract/errors.ts';
import { Buffer } from '../../runtime/built-ins.ts';
import { succeeds } from '../../runtime/calls.ts';
import { distance } from '../format/distance.ts';
import { FRAME_HEADER_BYTES, frameLength } from '../format/frame.ts';
import { PAGE_RECORD_BYTES, readPage } from '../format/page.ts';
import { RecordReader } from '../format/record-reader.ts';
import { Kind, LARGE_RECORD_BYTES } from '../format/record.ts';
import type { FrameBuffer } from '../writing/frame-buffer.ts';
import { checkedFrame, type CheckedFrame, FrameCache } from './frame-cache.ts';
import { type ByteSource, FrameReader, readFully } from './frame-reader.ts';

/** How much of a large record is read for its key and tags: first what is usual, then what is rare. */
const HEAD_BYTES = [512, LARGE_RECORD_BYTES];

/** What a {@link LogReader} reads. */
interface Readable extends ByteSource {
  readonly header: { readonly salt: number };
  readonly buffer: FrameBuffer;
}

/** Finds entries and pages by the addresses of their frames. Bytes from the disk are checked. */
export class LogReader {
  declare private readonly log: Readable;
  declare private readonly buffer: FrameBuffer;
  declare private readonly frames: FrameCache;
  /** Apart from those, since a page may be needed while an entry is being read. */
  declare private readonly pages: FrameReader;
  private readonly record = new RecordReader();

  private lastAddress = NaN;

  constructor(log: Readable, cacheBytes: number) {
    this.log = log;
    this.buffer = log.buffer;
    this.frames = new FrameCache(log, log.header.salt, cacheBytes);
    this.pages = new FrameReader(log, log.header.salt, PAGE_RECORD_BYTES);
  }

  /** The last `Put` of `slot` in the frame at `address`. It is valid until the next read or write. */
  put(address: number, slot: number): RecordReader {
    const { record } = this;
    // A lookup reads a record for its key, and then at once for its value.
    if (address === this.lastAddress && slot === record.slot) return record;
    this.lastAddress = NaN;
    if (!this.frames.findPut(address, slot, record)) this.seekPut(address, slot);
    if (address < this.buffer.start) this.lastAddress = address;
    return record;
  }

  /** Like `put`, for the key and tags of a large record. It reads only its start, unless that fails its check. */
  head(address: number, slot: number): RecordReader {
    const { log } = this;
    const record = new RecordReader();
    for (const wanted of address < this.buffer.start ? HEAD_BYTES : []) {
      const memory = Buffer.allocUnsafe(wanted);
      const bytes = memory.subarray(0, readFully(log, memory, wanted, address));
      const length = frameLength(bytes, 0, address, log.header.salt);
      const isRead =
        length > 0 &&
        succeeds(() => (record.reset(bytes, FRAME_HEADER_BYTES, length), record.next()));
      if (isRead && record.kind === Kind.Put && record.slot === slot && record.hasIntactHead)
        return record;
    }
    return this.put(address, slot);
  }

  /** Fills the zeros of `into` with the page at `address`. */
  page(address: number, into: Int32Array): void {
    const { buffer, pages } = this;
    const record = pages.records;
    if (address >= buffer.start) {
      const frame = this.bufferedAt(address);
      record.reset(frame.bytes, frame.start, frame.end);
    } else if (pages.readAt(address, buffer.start) === undefined) throw damaged(address);
    if (!record.next() || record.kind !== Kind.Page) throw damaged(address);
    readPage(record.value(), into);
  }

  /** Lets go of the frames in memory. */
  forgetFrames(): void {
    this.frames.clear();
  }

  private seekPut(address: number, slot: number): void {
    const { record, frames } = this;
    const { start } = this.buffer;
    const frame = address < start ? frames.get(address, start) : this.bufferedAt(address);
    if (frame === undefined) throw damaged(address);
    frames.index(frame, address, record);
    if (frames.findPut(address, slot, record)) return;
    let at = -1;
    const add = (each: number, start: number): void => {
      if (each === slot) at = start;
    };
    record.listPuts(frame.bytes, frame.start, frame.end, { add });
    if (at < 0) throw damaged(address);
    record.moveInto(frame.bytes, frame.start, frame.end, at);
  }

  private bufferedAt(address: number): CheckedFrame {
    const { buffer } = this;
    if (address >= buffer.end) throw damaged(address);
    const at = distance(buffer.start, address);
    const length =
      address === buffer.framePosition ? buffer.frameBytes : buffer.bytes.readUInt32LE(at + 8);
    return checkedFrame(buffer.bytes, at, length);
  }
}

function damaged(address: number): CacheError {
  const where = address > 0 ? ` near byte ${address}` : '';
  return new CacheError('ERR_CACHE_DAMAGED', `The log is damaged${where}.`);
}
