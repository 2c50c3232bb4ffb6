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
/**
 * Blobs are never copied, so they may take all but what the shortest log needs, and a share for those
 * that are being written or wait for their removal to be synced.
 */
const BLOBS = { share: 0.96, logBytes: MIB };

/** All the limits of a cache. */
export class CacheLimits implements Limits {
  declare readonly maxEntries: number;
  declare readonly maxBytes: number;
  declare readonly maxDiskBytes: number;
  /** What the log, its reserve and the blobs may take. */
  declare readonly maxLogBytes: number;
  /** What the records of the entries and their overhead may take. */
  declare readonly maxFootprint: number;
  /** What a byte of a blob counts towards that. */
  declare readonly blobWeight: number;
  /** What blobs that are being written may take before entries are evicted for them. */
  declare readonly spareBytes: number;
  /** What one transaction may append. */
  declare readonly maxWriteBytes: number;

  constructor(maxEntries = Infinity, maxBytes = Infinity, maxDiskBytes = Infinity) {
    this.maxEntries = maxEntries;
    this.maxBytes = maxBytes;
    this.maxDiskBytes = maxDiskBytes;
    this.maxLogBytes = maxDiskBytes - MARGIN_BYTES;
    this.maxFootprint = Math.floor(this.maxLogBytes * LIVE_SHARE);
    this.blobWeight =
      maxDiskBytes === Infinity
        ? 0
        : this.maxFootprint / ((this.maxLogBytes - BLOBS.logBytes) * BLOBS.share);
    this.spareBytes = this.maxLogBytes * (1 - BLOBS.share);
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
  assertCanHold(
    entries: number,
    bytes: number,
    footprint: number,
    blobBytes = 0,
    subject?: string,
  ): void {
    const { maxEntries, maxBytes, maxWriteBytes, maxFootprint, blobWeight } = this;
    const fitsDisk = footprint + blobWeight * blobBytes <= maxFootprint;
    if (entries <= maxEntries && bytes <= maxBytes && footprint <= maxWriteBytes && fitsDisk)
      return;
    const what = subject ?? (entries === 1 ? 'The entry' : 'The batch');
    if (bytes > maxBytes) throw tooLarge(what, bytes, `maxBytes (${maxBytes})`);
    if (footprint > maxWriteBytes)
      throw tooLarge(what, footprint, `an eighth of maxDiskBytes (${maxWriteBytes})`);
    if (!fitsDisk)
      throw tooLarge(what, blobBytes, `maxDiskBytes (${this.maxDiskBytes}) leaves for entries`);
    throw new CacheError(
      'ERR_CACHE_TOO_LARGE',
      `${what} has ${entries} entries, more than maxEntries (${maxEntries}).`,
    );
  }
}
