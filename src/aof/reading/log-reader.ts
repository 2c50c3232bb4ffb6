import { CacheError, codeOf } from '../../contract/errors.ts';
import { distance } from '../format/distance.ts';
import { readPage } from '../format/page.ts';
import { Kind } from '../format/record.ts';
import { RecordReader } from '../format/record-reader.ts';
import type { LogFile } from '../log-file.ts';
import { Atlas } from './atlas.ts';
import { checkedFrame, FrameCache, type CheckedFrame } from './frame-cache.ts';
import { FrameReader } from './frame-reader.ts';
import { PutList } from './put-list.ts';

/** Finds entries and pages in one file by their addresses. Bytes from the disk are checked. */
export class LogReader {
  readonly #file: LogFile;
  readonly #frames: FrameCache;
  readonly #record = new RecordReader();
  readonly #puts = new PutList();
  #atlas: Atlas | undefined;
  #lastAddress = NaN;

  /** `atlas` is at hand if this process has written the base. */
  constructor(file: LogFile, cacheBytes: number, atlas?: Atlas) {
    this.#file = file;
    this.#frames = new FrameCache(file, file.header.salt, cacheBytes);
    this.#atlas = atlas;
  }

  /** The last `Put` of `slot` in the frame at `address`. It is valid until the next read or write. */
  put(address: number, slot: number): RecordReader {
    const record = this.#record;
    // A lookup reads a record for its key, and then at once for its value.
    if (address === this.#lastAddress && slot === record.slot) return record;
    const position = this.positionOf(address);
    this.#lastAddress = NaN;
    if (!this.#frames.findPut(position, slot, record)) this.#seekPut(position, slot);
    if (position < this.#file.buffer.start) this.#lastAddress = address;
    return record;
  }

  /** Fills the zeros of `into` with the page at `address`. */
  page(address: number, into: Int32Array): void {
    const position = this.positionOf(address);
    const record = this.#recordAt(position, Kind.Page);
    // An atlas that was surveyed around damage leads to the page before one that is lost.
    if (this.#file.frameAddress(position, record) !== address) throw damaged(position);
    readPage(record.value(), into);
  }

  /** The position of the frame that holds what is left of the one at `address`, or 0. */
  positionOf(address: number): number {
    const { origin, baseEnd } = this.#file.header;
    if (origin === 0 || address >= origin)
      return origin === 0 ? address : address - origin + baseEnd;
    try {
      return (this.#atlas ??= this.#readAtlas()).find(address);
    } catch (error) {
      if (codeOf(error) !== 'ERR_CACHE_DAMAGED') throw error;
      return (this.#atlas = this.#surveyBase()).find(address);
    }
  }

  /** Lets go of the frames in memory, since the file has been replaced. */
  forgetFrames(): void {
    this.#frames.clear();
  }

  #seekPut(position: number, slot: number): void {
    const [record, puts] = [this.#record, this.#puts];
    const frame = this.#frameAt(position, true);
    if (frame === undefined) throw damaged(position);
    this.#frames.index(frame, position, record);
    if (this.#frames.findPut(position, slot, record)) return;
    puts.length = 0;
    record.listPuts(frame.bytes, frame.start, frame.end, puts);
    const start = puts.lastStartOf(slot);
    if (start < 0) throw damaged(position);
    record.moveInto(frame.bytes, frame.start, frame.end, start);
  }

  #frameAt(position: number, keeps: boolean): CheckedFrame | undefined {
    const { buffer } = this.#file;
    this.#lastAddress = NaN;
    if (position < buffer.start) {
      if (position < this.#file.firstFrame) return undefined;
      const frames = this.#frames;
      return keeps ? frames.get(position, buffer.start) : frames.read(position, buffer.start);
    }
    if (position >= buffer.end) return undefined;
    const at = distance(buffer.start, position);
    const length =
      position === buffer.framePosition ? buffer.frameBytes : buffer.bytes.readUInt32LE(at + 8);
    return checkedFrame(buffer.bytes, at, length);
  }

  /** With a cursor of its own, since a page may be needed while an entry is being read. */
  #recordAt(position: number, kind: number): RecordReader {
    const frame = this.#frameAt(position, false);
    const record = new RecordReader();
    if (frame !== undefined) record.reset(frame.bytes, frame.start, frame.end);
    if (record.next() && record.kind === kind) return record;
    throw damaged(position);
  }

  #readAtlas(): Atlas {
    const { atlasAt, baseEnd } = this.#file.header;
    if (atlasAt === 0) return new Atlas();
    if (atlasAt >= baseEnd) throw damaged(atlasAt);
    const payload = this.#recordAt(atlasAt, Kind.Atlas).value();
    const length = 2 * Math.floor(payload.length / 16);
    const contents = Array.from({ length }, (_, i) => payload.readDoubleLE(8 * i));
    return new Atlas(contents, (at, into) => readPage(this.#recordAt(at, Kind.Page).value(), into));
  }

  /** The atlas is only a shortcut: each frame of the base says where it begins. */
  #surveyBase(): Atlas {
    const { header, firstFrame } = this.#file;
    const frames = FrameReader.forScan(this.#file, header.salt, header.baseEnd);
    const atlas = new Atlas();
    for (let position = firstFrame; position < header.baseEnd;) {
      const frame = frames.readAt(position, header.baseEnd);
      if (frame !== undefined && frames.records.origin > 0)
        atlas.add(frames.records.origin, position);
      position = frame ? position + frame.length : frames.findFrom(position, header.baseEnd);
    }
    return atlas;
  }
}

function damaged(position: number): CacheError {
  const where = position > 0 ? ` near byte ${position}` : '';
  return new CacheError('ERR_CACHE_DAMAGED', `The log is damaged${where}.`);
}
