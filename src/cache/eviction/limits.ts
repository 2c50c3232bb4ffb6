import { LOCK_FILE_BYTES } from '../../aof/thresholds.ts';
import { PADDING_BYTES } from '../../aof/writing/padding.ts';
import { CacheError, tooLarge } from '../../contract/errors.ts';
import type { Limits } from '../../contract/limits.ts';

const MIB = 1024 * 1024;

/** The least `maxDiskBytes`. Below it, what the log needs beside its entries would be most of it. */
export const MIN_DISK_BYTES = 8 * MIB;

/** What an entry is taken to add to the log beside its record: its part of a checkpoint, and of a frame. */
export const ENTRY_OVERHEAD_BYTES = 80;

/** What `maxDiskBytes` has to leave for the lock's files, for filler, and for hints between two checks. */
const MARGIN_BYTES = LOCK_FILE_BYTES + PADDING_BYTES + 64 * 1024;

/**
 * The share of the rest that entries may take. A larger one would have compaction copy each byte more
 * often, and would not leave room for the largest write and for the reserve from which that is copied.
 */
const LIVE_SHARE = 0.64;
const LARGEST_WRITE_SHARE = 1 / 8;

/** All the limits of a cache. */
export class CacheLimits implements Limits {
  declare readonly maxEntries: number;
  declare readonly maxBytes: number;
  declare readonly maxDiskBytes: number;
  /** What the log and its reserve may take. */
  declare readonly maxLogBytes: number;
  /** What the records of the entries and their overhead may take. */
  declare readonly maxFootprint: number;
  /** What one transaction may append. */
  declare readonly maxWriteBytes: number;

  constructor(maxEntries = Infinity, maxBytes = Infinity, maxDiskBytes = Infinity) {
    this.maxEntries = maxEntries;
    this.maxBytes = maxBytes;
    this.maxDiskBytes = maxDiskBytes;
    this.maxLogBytes = maxDiskBytes - MARGIN_BYTES;
    this.maxFootprint = Math.floor(this.maxLogBytes * LIVE_SHARE);
    this.maxWriteBytes = Math.floor(maxDiskBytes * LARGEST_WRITE_SHARE);
  }

  equals({ maxEntries, maxBytes, maxDiskBytes }: CacheLimits): boolean {
    return (
      maxEntries === this.maxEntries &&
      maxBytes === this.maxBytes &&
      maxDiskBytes === this.maxDiskBytes
    );
  }

  /** What a policy is told. The disk bounds its bytes too, unless `sizeOf` counts in other units. */
  forPolicy(hasSizeOf: boolean): Limits {
    const maxBytes = hasSizeOf ? this.maxBytes : Math.min(this.maxBytes, this.maxFootprint);
    return Object.freeze({ maxEntries: this.maxEntries, maxBytes });
  }

  /** Refuses, before anything is evicted, what would not fit even in an empty cache. */
  assertCanHold(entries: number, bytes: number, footprint: number): void {
    const { maxEntries, maxBytes, maxWriteBytes } = this;
    if (entries <= maxEntries && bytes <= maxBytes && footprint <= maxWriteBytes) return;
    const what = entries === 1 ? 'The entry' : 'The batch';
    if (bytes > maxBytes) throw tooLarge(what, bytes, `maxBytes (${maxBytes})`);
    if (footprint > maxWriteBytes)
      throw tooLarge(what, footprint, `an eighth of maxDiskBytes (${maxWriteBytes})`);
    throw new CacheError(
      'ERR_CACHE_TOO_LARGE',
      `${what} has ${entries} entries, more than maxEntries (${maxEntries}).`,
    );
  }
}
