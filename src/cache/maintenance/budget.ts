// How large the log may be, and the reserve that keeps it from ever being stuck at that size.
//
// Compaction has to copy what is live in a segment before it can delete it. So the length of the
// largest segment is held back, in a file that is given up when the limit or the volume leaves no
// other room, and written again afterwards.

import type { Log } from '../../aof/log.ts';
import type { Segment } from '../../aof/segment.ts';
import { segmentBytesFor } from '../../aof/thresholds.ts';
import { CacheError, ioError, isLackOfSpace } from '../../contract/errors.ts';
import type { Key } from '../../contract/key.ts';
import type { State } from '../engine/state.ts';
import type { Storage } from '../persistence/storage.ts';
import type { BlobCollector } from './blob-collector.ts';

const KIB = 1024;

/** The reserve changes in steps of this, so that a growing segment does not change it at every write. */
const RESERVE_STEP_BYTES = 256 * KIB;

/** What the reserve holds beyond a segment, as a share of it and in bytes: room for removals and for the buffer. */
const RESERVE_SLACK = { share: 1 / 4, bytes: 128 * KIB };

/** What a reserve that has filled the volume leaves free, for removals and for frames that vouch for a sync. */
const SMALL_WRITES_BYTES = 16 * KIB;

/** The share of a volume that the log is kept to, as far as that depends on garbage. */
const VOLUME_SHARE = 0.9;

/**
 * The share of the garbage that `growth` allows at which compaction sets in. The rest is for what is
 * written while it works through live segments, and while their copies are synced.
 */
const EARLY_SHARE = 0.8;

/** The log leaves this much for each byte of live blobs: the rest is for those that come and go. */
const BLOB_ALLOWANCE = 1.025;
/** What even an empty log takes: its header, and the frames of the smallest checkpoint. */
const BASE_BYTES = 2 * KIB;

/** The room on disk of one cache. */
export class Budget<K extends Key, V> {
  declare private readonly state: State<K, V>;
  declare private readonly storage: Storage<K, V>;
  declare private readonly blobs: BlobCollector<K, V>;
  /** How long this opener has last made the reserve, or `NaN` if that may have changed. */
  private heldBytes = NaN;
  /** What the log and the reserve could take on the volume, when that was last asked. */
  private volumeBytes = Infinity;
  private volumeAskedIn: Segment | undefined = undefined;
  /** Where the log ended at opening. */
  declare private readonly firstEnd: number;

  constructor(state: State<K, V>, storage: Storage<K, V>, blobs: BlobCollector<K, V>) {
    this.state = state;
    this.blobs = blobs;
    this.storage = storage;
    this.firstEnd = state.log?.end ?? 0;
  }

  /** About how long the log would be without garbage. */
  get liveBytes(): number {
    const { entries, logged } = this.state;
    return entries.footprint + this.noteBytes + logged.snapshot.bytes + BASE_BYTES;
  }

  /** Whether `compaction.growth` has been passed. */
  get isOverdue(): boolean {
    const { growth, minBytes } = this.storage.settings.compaction;
    return this.log.size > Math.max(minBytes, growth * this.liveBytes);
  }

  /** The length of the log from which it is compacted. */
  get threshold(): number {
    const { liveBytes, ceiling } = this;
    const { growth, minBytes } = this.storage.settings.compaction;
    const reserveBytes = this.reserveBytes(0);
    const garbageBytes = liveBytes * (growth - 1) * EARLY_SHARE;
    // The reserve counts towards the growth, unless that would leave little for garbage.
    const byGrowth = Math.max(
      minBytes,
      liveBytes + Math.max(garbageBytes - reserveBytes, 0.75 * garbageBytes),
    );
    const byRoom = ceiling - reserveBytes - 2 * this.segmentBytes;
    // So near to the live data, copying would be nearly all that is written.
    return Math.min(byGrowth, Math.max(byRoom, liveBytes * 1.05));
  }

  /** How much of the log compaction goes through for each byte that is written. */
  get rate(): number {
    const { growth } = this.storage.settings.compaction;
    const isTight = this.ceiling < 2 * this.liveBytes;
    return Math.max(isTight ? 16 : 8, 2 / (1 - 1 / growth));
  }

  get segmentBytes(): number {
    const { growth } = this.storage.settings.compaction;
    const bytes = Math.min(growth, 2) * Math.max(this.liveBytes, this.log.size / 2);
    return segmentBytesFor(bytes, this.ceiling, this.storage.settings.thresholds);
  }

  /** Whether the log is worth going through in the hope of space. Frames add up to a hundredth to its records. */
  get hasGarbage(): boolean {
    const { size } = this.log;
    const recordBytes = this.state.entries.stored?.places.recordBytes ?? 0;
    return size - 1.01 * recordBytes - this.noteBytes - BASE_BYTES > size / 256;
  }

  /** What can be appended, beside `bytes`, before the log, its reserve and the blobs reach the limit. */
  roomBeside(bytes: number): number {
    const { maxLogBytes } = this.state.eviction.limits;
    return maxLogBytes - this.log.size - bytes - this.reserveBytes(bytes) - this.blobs.maxBytes;
  }

  /** Makes sure of room for `bytes` and of the reserve beside them, or returns why there is none. */
  claim(bytes: number): CacheError | undefined {
    const { storage, log } = this;
    if (log.active !== this.volumeAskedIn || storage.isFull) this.askVolume();
    if (this.roomBeside(bytes) < 0)
      return new CacheError(
        'ERR_CACHE_FULL',
        'The entries leave no room under maxDiskBytes. Delete some, or raise the limit.',
      );
    const wanted = this.reserveBytes(bytes);
    try {
      // Only a write shows whether a quota, or a volume that does not tell, has room.
      if (storage.isFull) storage.reserve.resize(wanted + bytes);
      if (storage.isFull || (wanted !== this.heldBytes && wanted > 0))
        storage.reserve.resize(wanted);
      storage.isFull = false;
    } catch (error) {
      // Any other failure will be met by the write itself, if it matters.
      if (isLackOfSpace(error)) {
        storage.isFull = true;
        this.spend(SMALL_WRITES_BYTES);
        return ioError(`write ${storage.directory.logPath}`, error);
      }
    }
    this.heldBytes = wanted;
    return undefined;
  }

  /** Gives `bytes` of the reserve to what is about to be appended. The next `claim` takes them back. */
  spend(bytes = Infinity): void {
    this.heldBytes = NaN;
    this.storage.reserve.spend(bytes);
  }

  /** Deletes the reserve of a log that has become too short to need one. */
  release(): void {
    if (
      this.log.size + this.blobs.table.bytes >=
      this.storage.settings.thresholds.reservedFromBytes
    )
      return;
    this.heldBytes = NaN;
    this.storage.reserve.remove();
  }

  /** Has the next `claim` make sure of the reserve, which other openers change too. */
  doubt(): void {
    this.heldBytes = NaN;
    this.volumeAskedIn = undefined;
  }

  private get log(): Log {
    return this.state.log as Log;
  }

  private get ceiling(): number {
    const { maxLogBytes, spareBytes } = this.state.eviction.limits;
    const { table, reservedBytes } = this.blobs;
    const blobBytes = table.bytes * BLOB_ALLOWANCE + Math.max(0, reservedBytes - spareBytes);
    return Math.min(Math.max(0, maxLogBytes - blobBytes), this.volumeBytes * VOLUME_SHARE);
  }

  private get noteBytes(): number {
    let bytes = 0;
    for (const [name, note] of this.state.notes) bytes += name.length + note.bytes.length;
    return bytes;
  }

  /** What the reserve should hold once `bytes` more have been appended. A log of a few blocks needs none. */
  private reserveBytes(bytes: number): number {
    const { log } = this;
    const { thresholds } = this.storage.settings;
    const { maxLogBytes } = this.state.eviction.limits;
    // A log of one segment is closed without one, and a short run should not have to write it anew.
    const isSpared = log.segments.length === 1 && maxLogBytes === Infinity && !this.storage.isFull;
    const heldBytes = (isSpared ? log.end - this.firstEnd : log.size) + this.blobs.table.bytes;
    if (heldBytes + bytes < thresholds.reservedFromBytes) return 0;
    let largest = 0;
    for (const { start, end } of log.segments)
      largest = Math.max(largest, Math.min(end, log.end + bytes) - start);
    // A restored backup is one segment, and so may be a cache that was filled under a higher limit.
    const most =
      maxLogBytes < Infinity
        ? maxLogBytes / 7
        : Math.max((log.size + bytes) / 8, 2 * thresholds.segmentBytes);
    const step = Math.min(RESERVE_STEP_BYTES, thresholds.segmentBytes / 4);
    const slack = Math.min(RESERVE_SLACK.bytes, thresholds.segmentBytes);
    return Math.ceil((Math.min(largest, most) * (1 + RESERVE_SLACK.share) + slack) / step) * step;
  }

  private askVolume(): void {
    const { storage, log } = this;
    // Where compaction is left to the program, only a volume that is full overrules that.
    const isWanted = storage.settings.compaction.growth < Infinity;
    this.volumeBytes = isWanted
      ? log.size + (this.heldBytes || 0) + storage.directory.freeBytes()
      : Infinity;
    this.volumeAskedIn = log.active;
  }
}
