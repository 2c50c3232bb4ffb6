// A blob is a row of blocks, so that any range of it can be read and checked by itself:
//
//   CRC-32 u32 | length u32, whose top bit says that the bytes are deflated | bytes
//
// Each block but the last stands for the same number of bytes of the contents. If any is deflated, one
// more follows them, with the position of each as a float. The checksum starts from the blob's id and
// the block's number, so bytes that belong elsewhere never pass.

import type { File } from '../platform/system.ts';
import { CacheError } from '../../contract/errors.ts';
import { MAX_VALUE_BYTES } from '../../contract/limits.ts';
import { Buffer } from '../../runtime/built-ins.ts';
import { runNow, type Task, waitFor } from '../../runtime/task.ts';
import { checksum } from '../format/checksum.ts';
import { inflate } from '../format/deflate.ts';
import type { BlobRef, Form } from '../format/form.ts';

/** The bytes before those of a block. */
export const BLOCK_HEADER_BYTES = 8;

const LENGTH_AT = 4;
const DEFLATED = 2 ** 31;

/** A blob that is missing, or fails its checks. Only its own entry is lost. */
export class LostBlob extends CacheError {
  declare readonly id: number;
  declare readonly path: string;
  /** Where the damage begins. Absent if the file is missing. */
  declare readonly offset: number | undefined;

  constructor(id: number, path: string, offset?: number) {
    const what = offset === undefined ? 'is missing' : `is damaged near byte ${offset}`;
    super('ERR_CACHE_DAMAGED', `${path}, which holds a large value, ${what}.`);
    this.id = id;
    this.path = path;
    this.offset = offset;
  }
}

/** The length of the file for `length` bytes, none of which are deflated. */
export function fileBytesFor(length: number, blockBytes: number): number {
  return length + BLOCK_HEADER_BYTES * Math.ceil(length / blockBytes);
}

/** Fills in the header at the start of `block`, which is the one numbered `index` of the blob `id`. */
export function sealBlock(block: Buffer, id: number, index: number, isDeflated: boolean): void {
  block.writeUInt32LE(block.length - BLOCK_HEADER_BYTES + (isDeflated ? DEFLATED : 0), LENGTH_AT);
  block.writeUInt32LE(checksumOf(block, id, index));
}

/** The last block of a blob whose others lie at `positions`, without its header filled in. */
export function indexBlock(positions: readonly number[]): Buffer {
  const block = Buffer.allocUnsafeSlow(BLOCK_HEADER_BYTES + 8 * positions.length);
  positions.reduce((at, position) => block.writeDoubleLE(position, at), BLOCK_HEADER_BYTES);
  return block;
}

/** Writes all of `bytes` at `position`. */
export function* writeAt(file: File, bytes: Uint8Array, position: number): Task {
  for (let done = 0; done < bytes.length;) {
    const range = [bytes, done, bytes.length - done, position + done] as const;
    const count = yield* waitFor({
      now: () => file.write(...range),
      later: () => file.writeAsync(...range),
    });
    if (count === 0) throw new Error('the file system accepts no more bytes');
    done += count;
  }
}

/** Reads the blocks of one blob in turn, and checks each. It owns its file. */
export class BlobReader {
  declare readonly blob: BlobRef;
  declare private readonly file: File;
  declare private readonly path: string;
  /** Where the blob starts in the file, which in a backup is not at the start. */
  declare private readonly start: number;
  /** These two are of the next block. */
  private index = 0;
  private position = 0;

  constructor(blob: BlobRef, file: File, path: string, start = 0) {
    this.blob = blob;
    this.file = file;
    this.path = path;
    this.start = start;
  }

  get isAtEnd(): boolean {
    return this.position >= this.blob.fileBytes;
  }

  /** The next block with its header. It tries to read that with one call, into `memory`. */
  *nextBlock(memory: Buffer): Task<Buffer> {
    const { position, blob } = this;
    const left = blob.fileBytes - position;
    if (left < BLOCK_HEADER_BYTES) throw this.damage(position);
    let block = yield* this.read(memory.subarray(0, left), position);
    const length = BLOCK_HEADER_BYTES + (block.readUInt32LE(LENGTH_AT) % DEFLATED);
    if (length > Math.min(left, MAX_VALUE_BYTES)) throw this.damage(position);
    block =
      length <= block.length
        ? block.subarray(0, length)
        : yield* this.read(Buffer.allocUnsafeSlow(length), position);
    if (block.readUInt32LE() !== checksumOf(block, blob.id, this.index++))
      throw this.damage(position);
    this.position += length;
    return block;
  }

  /** The `length` bytes of contents that the next block stands for. */
  *next(
    length: number,
    memory: Buffer = Buffer.allocUnsafeSlow(BLOCK_HEADER_BYTES + length),
  ): Task<Buffer> {
    const { position } = this;
    const block = yield* this.nextBlock(memory);
    const bytes = block.subarray(BLOCK_HEADER_BYTES);
    const contents =
      block.readUInt32LE(LENGTH_AT) >= DEFLATED ? yield* inflate(bytes, length) : bytes;
    if (contents.length !== length) throw this.damage(position);
    return contents;
  }

  /** Goes to the block numbered `index`, of those that hold the contents of `form`. */
  *seek(index: number, { isDeflated, length }: Form, blockBytes: number): Task {
    this.index = index;
    this.position = index * (BLOCK_HEADER_BYTES + blockBytes);
    if (!isDeflated || index === 0) return;
    // The checksum of the block that it leads to vouches for it.
    const cellAt = this.blob.fileBytes - 8 * (Math.ceil(length / blockBytes) - index);
    this.position = (yield* this.read(Buffer.alloc(8), cellAt)).readDoubleLE();
    if (!Number.isSafeInteger(this.position)) throw this.damage(cellAt);
  }

  /** All `length` bytes of the contents, blocking. */
  readAll(length: number, blockBytes: number): Buffer {
    const contents = Buffer.allocUnsafeSlow(length);
    const memory = Buffer.allocUnsafeSlow(BLOCK_HEADER_BYTES + Math.min(blockBytes, length));
    for (let at = 0; at < length; at += blockBytes)
      contents.set(runNow(this.next(Math.min(blockBytes, length - at), memory)), at);
    return contents;
  }

  /** Never rejects. */
  close(isUrgent = false): Promise<void> {
    return this.file.close(isUrgent);
  }

  private *read(into: Buffer, position: number): Task<Buffer> {
    const { file } = this;
    for (let done = 0; done < into.length;) {
      const range = [into, done, into.length - done, this.start + position + done] as const;
      const count =
        position < 0
          ? 0
          : yield* waitFor({
              now: () => file.read(...range),
              later: () => file.readAsync(...range),
            });
      if (count === 0) throw this.damage(position + done);
      done += count;
    }
    return into;
  }

  private damage(position: number): LostBlob {
    return new LostBlob(this.blob.id, this.path, this.start + position);
  }
}

function checksumOf(block: Buffer, id: number, index: number): number {
  return checksum(block, LENGTH_AT, block.length, ((id % 2 ** 32) + index) >>> 0);
}
