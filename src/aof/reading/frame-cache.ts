import {
  checkFrame,
  FRAME_HEADER_BYTES,
  FRAME_TARGET_BYTES,
  frameLength,
} from '../format/frame.ts';
import { readFully, type ByteSource } from './frame-reader.ts';
import { PutList } from './put-list.ts';

const SLAB_BYTES = 256 * 1024;

/** Most frames end within this, so that reading one takes one system call. */
const LIKELY_BYTES = FRAME_TARGET_BYTES + 1024;

/** A longer frame is mostly one value, which its reader keeps or not as it sees fit. */
const MAX_KEPT_BYTES = SLAB_BYTES / 8;

/** What knowing of a frame is taken to cost, so that tiny frames cannot make the map huge. */
const MIN_CHARGE_BYTES = 512;

/** Where the records of an intact frame lie in memory. */
export interface CheckedFrame {
  readonly bytes: Buffer;
  readonly start: number;
  readonly end: number;
  /** If the frame is kept, the list that has its `Put` records from `putsFrom` to `putsTo`. */
  readonly puts: PutList | undefined;
  putsFrom: number;
  /** Negative until they have been listed. */
  putsTo: number;
}

/** A frame whose records have not been listed. */
export function checkedFrame(
  bytes: Buffer,
  at: number,
  length: number,
  puts?: PutList,
): CheckedFrame {
  return { bytes, start: at + FRAME_HEADER_BYTES, end: at + length, puts, putsFrom: 0, putsTo: -1 };
}

interface Slab {
  readonly bytes: Buffer;
  readonly positions: number[];
  readonly puts: PutList;
}

/**
 * Reads single frames, and keeps the latest off the heap. Reading a frame and checking it costs
 * several times as much as decoding an entry, and a frame holds dozens.
 */
export class FrameCache {
  readonly #source: ByteSource;
  readonly #salt: number;
  readonly #maxSlabs: number;
  readonly #frames = new Map<number, CheckedFrame>();
  /** Oldest first. */
  readonly #slabs: Slab[] = [];
  #used = SLAB_BYTES;

  constructor(source: ByteSource, salt: number, capacityBytes: number) {
    this.#source = source;
    this.#salt = salt;
    this.#maxSlabs = Math.floor(capacityBytes / SLAB_BYTES);
  }

  /** The frame at `position` that ends by `limit`, if it is intact. Valid until the next call. */
  get(position: number, limit: number): CheckedFrame | undefined {
    return this.#frames.get(position) ?? this.read(position, limit, this.#maxSlabs > 0);
  }

  /** Like `get`, from the disk. */
  read(position: number, limit: number, keeps = false): CheckedFrame | undefined {
    if (this.#used + MAX_KEPT_BYTES > SLAB_BYTES) this.#startSlab();
    const slab = this.#slabs[this.#slabs.length - 1];
    let { bytes } = slab;
    let at = this.#used;
    let count = readFully(
      this.#source,
      bytes,
      Math.min(LIKELY_BYTES, limit - position),
      position,
      at,
    );
    const length = count < FRAME_HEADER_BYTES ? 0 : frameLength(bytes, at, position, this.#salt);
    if (length === 0 || position + length > limit) return undefined;
    if (length > MAX_KEPT_BYTES) [bytes, at, count] = [Buffer.allocUnsafeSlow(length), 0, 0];
    if (count < length)
      count += readFully(this.#source, bytes, length - count, position + count, at + count);
    if (count < length || checkFrame(bytes, at, length, this.#salt) === undefined) return undefined;

    if (!keeps || bytes !== slab.bytes) return checkedFrame(bytes, at, length);
    const frame = checkedFrame(bytes, at, length, slab.puts);
    this.#used += Math.max(length, MIN_CHARGE_BYTES);
    slab.positions.push(position);
    this.#frames.set(position, frame);
    return frame;
  }

  /** Gives back the memory. */
  clear(): void {
    this.#frames.clear();
    this.#slabs.length = 0;
    this.#used = SLAB_BYTES;
  }

  #startSlab(): void {
    const oldest = this.#slabs.length >= Math.max(1, this.#maxSlabs) ? this.#slabs[0] : undefined;
    for (const position of oldest?.positions ?? []) this.#frames.delete(position);
    const bytes = oldest?.bytes ?? Buffer.allocUnsafeSlow(SLAB_BYTES);
    this.#slabs.push({ bytes, positions: [], puts: new PutList() });
    if (oldest !== undefined) this.#slabs.shift();
    this.#used = 0;
  }
}
