/** The sizes from which a log behaves as a large one. Tests lower them, to see that in small logs. */
export interface Thresholds {
  /** Up to here every frame is checked at open. Beyond, each is as it is read. */
  readonly checkedBytes: number;
  /** How many records a busy writer leaves to be replayed, unless pages would outweigh them. */
  readonly busyRecords: number;
  /** The bytes of pages that outweigh one such record. */
  readonly pageBytesPerRecord: number;
  /** How many a writer leaves that only pauses, and may be back at once. */
  readonly idleRecords: number;
  /** How many a cache leaves that closes. */
  readonly restingRecords: number;
  /** The pages that a slice of a checkpoint writes between two looks at the clock. */
  readonly pagesPerStep: number;
  /** A column this short lists its pages in the root, and needs no pages of addresses. */
  readonly inlinePages: number;
  /** Fewer slots than this are not worth packing. */
  readonly packedSlots: number;
  /** Packing begins once so small a share of the slots is in use. */
  readonly sparseShare: number;
}

/** Checking at open then takes 15 ms at most, a busy writer's tail 50 ms, and a closed log's a few. */
export const USUAL_THRESHOLDS: Thresholds = {
  checkedBytes: 32 * 1024 * 1024,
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
