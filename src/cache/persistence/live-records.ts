import type { Log, Range } from '../../aof/log.ts';
import type { FrameReader } from '../../aof/reading/frame-reader.ts';
import { Kind } from '../../aof/format/record.ts';
import { CacheError, codeOf } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import type { Copy } from '../entries/change.ts';
import type { Entries } from '../entries/entries.ts';
import type { StoredEntries } from '../entries/stored-entries.ts';

/** Goes through a log from `address` on, and finds the records that entries still need. */
export class LiveRecords<K extends Key, V> {
  /** The address of the next frame. */
  declare address: number;
  /** The stretches that it has stepped over, since they fail their checks. */
  readonly gaps: Range[] = [];

  declare private readonly entries: Entries<K, V>;
  declare private readonly frames: FrameReader;

  /** `bytes` is about how much it will read. */
  constructor(entries: Entries<K, V>, log: Log, address: number, bytes: number) {
    this.entries = entries;
    this.frames = log.scanner(bytes);
    this.address = address;
  }

  /** Reads one frame that ends by `end`, and adds a copy of each of its live records to `copies`. */
  next(end: number, copies: Copy[]): void {
    const { frames, address } = this;
    const frame = frames.readAt(address, end);
    this.address = frame === undefined ? frames.findFrom(address, end) : address + frame.length;
    const found = frame && this.liveCopies(address);
    if (found === undefined) this.gaps.push({ start: address, end: this.address });
    else copies.push(...found);
  }

  /** Of the frame that has just been read, unless its records make no sense. */
  private liveCopies(address: number): Copy[] | undefined {
    const { entries } = this;
    const { records } = this.frames;
    const { places } = entries.stored as StoredEntries<K, V>;
    // A frame may have overwritten its own entries, so the last record of each slot counts.
    const starts = new Map<number, number>();
    try {
      while (records.next())
        if (records.kind === Kind.Put && places.frameAt(records.slot) === address)
          starts.set(records.slot, records.start);
      return Array.from(starts, ([slot, start]) => entries.copyOf(records.moveTo(start), slot));
    } catch (error) {
      if (codeOf(error) !== 'ERR_CACHE_FORMAT') throw error;
      return undefined;
    }
  }
}

/** The error for `count` entries whose records could not be read. */
export function lostEntries(code: 'ERR_CACHE_DAMAGED' | 'ERR_CACHE_IO', count: number): CacheError {
  return new CacheError(code, `${count} entries could not be read from the log and were dropped.`);
}
