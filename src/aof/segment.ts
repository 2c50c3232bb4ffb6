import { Buffer } from '../runtime/built-ins.ts';
import type { Directory } from './directory.ts';
import {
  encodeHeader,
  type FoundHeader,
  intactHeader,
  MAX_HEADER_BYTES,
  saltOf,
} from './format/header.ts';
import type { File } from './platform/system.ts';
import { type ByteSource, readFully } from './reading/frame-reader.ts';

/** What a file holds by now. `'hollow'` was emptied and then written to, or has lost its first sector. */
export type Contents = 'own' | 'empty' | 'hollow' | 'foreign';

const COPY_BYTES = 256 * 1024;
const head = Buffer.alloc(MAX_HEADER_BYTES);

/** One file of a log: a header, and the frames of one run of addresses. */
export class Segment implements ByteSource {
  declare file: File;
  declare isWritable: boolean;
  /** The address of its first frame. */
  declare readonly start: number;
  /** The address after its `Seal`, at which the next segment starts. */
  end = Infinity;
  /** Where the file ended when it was opened, if a later segment was there too. */
  storedEnd = Infinity;
  declare readonly headerBytes: number;
  hasDamagedHeader = false;
  /** In a backup with blobs, the position at which the frames end and those begin. */
  attachedAt = Infinity;

  constructor(file: File, start: number, headerBytes: number, isWritable: boolean) {
    this.file = file;
    this.start = start;
    this.headerBytes = headerBytes;
    this.isWritable = isWritable;
  }

  /** Where `address` lies in the file. */
  positionOf(address: number): number {
    return address - this.start + this.headerBytes;
  }

  /** The address at which the file, or its part that holds frames, ends now. */
  fileEnd(): number {
    return this.start + Math.min(this.file.size(), this.attachedAt) - this.headerBytes;
  }

  read(into: Uint8Array, offset: number, length: number, address: number): number {
    return this.file.read(into, offset, length, this.positionOf(address));
  }

  /** Writes the first `length` of `bytes`. With `isEnd`, the file should end at `address`. */
  write(bytes: Uint8Array, length: number, address: number, isEnd = false): void {
    writeFully(this.file, bytes, length, this.positionOf(address), isEnd);
  }

  /** Writes the bytes that `source` has at the addresses from `start` up to `end`. */
  copyFrom(source: ByteSource, start: number, end: number): void {
    for (let at = start; at < end; at += COPY_BYTES) {
      const bytes = Buffer.allocUnsafe(Math.min(COPY_BYTES, end - at));
      this.write(bytes, readFully(source, bytes, bytes.length, at), at);
    }
  }

  /**
   * A file can lose its contents and keep its name: log rotation empties it, and `cp` puts another
   * into it. One that is damaged, or cannot be read, is still that of the log with `salt`.
   */
  contents(salt: number): Contents {
    const { file, headerBytes } = this;
    try {
      if (file.read(head, 0, headerBytes, 0) === headerBytes && saltOf(head) === salt) return 'own';
      const found = head.subarray(0, readFully(file, head, head.length, 0));
      if (found.length === 0) return 'empty';
      if (found.subarray(0, headerBytes).every((byte) => byte === 0)) return 'hollow';
      return (intactHeader(found)?.salt ?? salt) === salt ? 'own' : 'foreign';
    } catch {
      return 'own';
    }
  }
}

/** Starts a segment at `path`, in place of any file there. */
export function createSegment(directory: Directory, path: string, header: FoundHeader): Segment {
  const file = directory.create(path);
  try {
    writeFully(file, encodeHeader(header), header.bytes, 0);
  } catch (error) {
    directory.discard(path, file);
    throw error;
  }
  directory.noteChange();
  return new Segment(file, header.origin, header.bytes, true);
}

/** Writes the first `length` of `bytes` at `position`, in as many calls as that takes. */
export function writeFully(
  file: File,
  bytes: Uint8Array,
  length: number,
  position: number,
  isEnd = false,
): void {
  for (let done = 0; done < length;) {
    const count = file.write(bytes, done, length - done, position + done, isEnd);
    if (count === 0) throw new Error('the file system accepts no more bytes');
    done += count;
  }
}
