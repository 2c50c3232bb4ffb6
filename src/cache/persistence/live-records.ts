import type { Log, Range } from '../../aof/log.ts';
import type { FrameReader } from '../../aof/reading/frame-reader.ts';
import { PutList } from '../../aof/reading/put-list.ts';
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
  private readonly puts = new PutList();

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
    const { frames, puts, entries } = this;
    const { places } = entries.stored as StoredEntries<K, V>;
    const copies: Copy[] = [];
    try {
      puts.length = 0;
      frames.records.listRemainingPuts(puts);
      for (let word = 0; word < puts.length; word += 2) {
        const slot = puts.slotAt(word);
        const start = puts.startAt(word);
        // A frame may have overwritten its own entries.
        if (places.frameAt(slot) === address && puts.lastStartOf(slot) === start)
          copies.push(entries.copyOf(frames.records.moveTo(start), slot));
      }
      return copies;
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
