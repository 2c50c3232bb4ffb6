const KIB = 1024;
const MIB = 1024 * KIB;

/** The sizes from which a log behaves as a large one. Tests lower them, to see that in small logs. */
export interface Thresholds {
  /** Up to here every frame is checked at open. Beyond, each is as it is read. */
  readonly checkedBytes: number;
  /** The least that a segment holds before the next is started, unless a limit calls for less. */
  readonly segmentBytes: number;
  /** A value of this length has a file of its own. */
  readonly blobBytes: number;
  /** How much of it one checksum covers. */
  readonly blockBytes: number;
  /** How much one step of compaction reads. */
  readonly sweepBytes: number;
  /** A log holds back a reserve once it is this long. */
  readonly reservedFromBytes: number;
  /** A `clear` leaves a log alone that is shorter than this. */
  readonly clearedBytes: number;
  /** How many records a busy writer leaves to be replayed, unless pages would outweigh them. */
  readonly busyRecords: number;
  /** The bytes of pages that outweigh one such record. */
  readonly pageBytesPerRecord: number;
  /** How many a writer leaves that only pauses, and may be back at once. */
  readonly idleRecords: number;
  /** How many a cache leaves that closes. */
  readonly restingRecords: number;
  /** The pages that one step of a checkpoint writes. */
  readonly pagesPerStep: number;
  /** A column this short lists its pages in the root, and needs no pages of addresses. */
  readonly inlinePages: number;
  /** Fewer slots than this are not worth packing. */
  readonly packedSlots: number;
  /** Packing begins once so small a share of the slots is in use. */
  readonly sparseShare: number;
}

/** What the files of the lock take at most, with hundreds of openers. */
export const LOCK_FILE_BYTES = 64 * KIB;

/** Checking at open then takes 15 ms at most, a busy writer's tail 50 ms, and a closed log's a few. */
export const USUAL_THRESHOLDS: Thresholds = {
  checkedBytes: 32 * MIB,
  segmentBytes: MIB,
  blobBytes: MIB,
  blockBytes: 256 * KIB,
  sweepBytes: 128 * KIB,
  reservedFromBytes: 64 * KIB,
  clearedBytes: 64 * KIB,
  busyRecords: 2 ** 17,
  pageBytesPerRecord: 192,
  idleRecords: 2 ** 14,
  restingRecords: 512,
  pagesPerStep: 8,
  inlinePages: 16,
  packedSlots: 4096,
  // That makes packing cost a third of a move per removal.
  sparseShare: 1 / 4,
};

/** How many segments a log is made of, once it is long enough. */
const SEGMENTS = 32;

/**
 * A limit must leave room for the reserve and for two more segments, so shorter ones leave more for garbage,
 * and less is copied. That stops paying where a segment is only a few steps of compaction.
 */
const SEGMENTS_IN_LIMIT = 64;

/** The length of the segments of a log that may grow to `bytes`, and must stay under `limit`. */
export function segmentBytesFor(
  bytes: number,
  limit: number,
  { segmentBytes }: Thresholds,
): number {
  const most = Math.min(limit / SEGMENTS, Math.max(limit / SEGMENTS_IN_LIMIT, segmentBytes / 2));
  return Math.max(Math.min(Math.max(bytes / SEGMENTS, segmentBytes), most), segmentBytes / 8);
}
