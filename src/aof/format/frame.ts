// A frame is the unit of checking: records that are either all intact or all lost.
//
//   CRC-32 u32 | guard u32 | length u32 | synced u48 | flags u8 | records
//
// The guard ties the length to this log and this address. It rejects a damaged length before
// anything is allocated for it, makes the search for the next frame cost one comparison a byte,
// and keeps a log that is stored as a value from passing for part of this one.

import { checksum } from './checksum.ts';

const GUARD_AT = 4;
const LENGTH_AT = 8;
const SYNCED_AT = 12;
const FLAGS_AT = 18;

/** The bytes before a frame's first record. */
export const FRAME_HEADER_BYTES = 19;

/**
 * A frame takes no more records once it is this long. Reading one value means checking its whole
 * frame, and one page costs little more than the system call.
 */
export const FRAME_TARGET_BYTES = 4096;

/** The bits of a frame's flags. */
export const Flag = {
  /** It ends in the middle of a transaction, and counts only if the rest follows. */
  continues: 1,
  /** It holds no change to any entry, and nothing to replay. */
  spare: 2,
  /** It holds only hints and metadata, which are replayed. */
  hints: 4,
} as const;

/** A frame with one of these flags can be lost without bringing an older value back. */
export const HARMLESS = Flag.spare | Flag.hints;

/** What a frame says beside its records. */
export interface FrameHeader {
  /** The length, header included. */
  readonly length: number;
  /** How far the log had been synced when the frame was written. See {@link syncedBy}. */
  readonly synced: number;
  readonly flags: number;
}

/** The address up to which the frame at `address` says that the log was synced. It holds the low 48 bits. */
export function syncedBy({ synced }: FrameHeader, address: number): number {
  return synced + Math.floor((address - synced) / 2 ** 48) * 2 ** 48;
}

/** Not a literal: once `synced` has been a double, V8 11 migrates each such object at its first use. */
class FoundFrame implements FrameHeader {
  declare readonly length: number;
  readonly synced: number = NaN;
  declare readonly flags: number;

  constructor(bytes: Buffer, at: number) {
    this.length = wordAt(bytes, at + LENGTH_AT);
    this.synced =
      wordAt(bytes, at + SYNCED_AT) + (wordAt(bytes, at + SYNCED_AT + 2) >>> 16) * 2 ** 32;
    this.flags = bytes[at + FLAGS_AT];
  }
}

/** Opening meets every frame with cold code, in which `readUInt32LE` spends longer on its checks. */
function wordAt(bytes: Buffer, at: number): number {
  return (bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24)) >>> 0;
}

function setWord(bytes: Buffer, at: number, word: number): void {
  bytes[at] = word;
  bytes[at + 1] = word >>> 8;
  bytes[at + 2] = word >>> 16;
  bytes[at + 3] = word >>> 24;
}

function guard(salt: number, position: number, length: number): number {
  return (salt + position + Math.imul(length, 0x9e3779b1)) >>> 0;
}

/** Fills in the header of the frame at `bytes[at]`, whose address is `position`. */
export function sealFrame(
  bytes: Buffer,
  at: number,
  position: number,
  salt: number,
  { length, synced, flags }: FrameHeader,
): void {
  setWord(bytes, at + GUARD_AT, guard(salt, position, length));
  setWord(bytes, at + LENGTH_AT, length);
  // Six bytes, as two words that overlap.
  setWord(bytes, at + SYNCED_AT + 2, synced / 2 ** 16);
  setWord(bytes, at + SYNCED_AT, synced);
  bytes[at + FLAGS_AT] = flags;
  setWord(bytes, at, checksum(bytes, at + GUARD_AT, at + length, salt));
}

/** The length of the frame whose header is at `bytes[at]`, or 0 if no frame starts there. */
export function frameLength(bytes: Buffer, at: number, position: number, salt: number): number {
  const length = wordAt(bytes, at + LENGTH_AT);
  const guarded = wordAt(bytes, at + GUARD_AT) === guard(salt, position, length);
  return guarded && length >= FRAME_HEADER_BYTES ? length : 0;
}

/** A quick first look, for a search: whether the length at `bytes[at]` could be one of up to `most`. */
export function mayStartFrame(bytes: Buffer, at: number, most: number): boolean {
  const from = at + LENGTH_AT;
  const length =
    (bytes[from] | (bytes[from + 1] << 8) | (bytes[from + 2] << 16) | (bytes[from + 3] << 24)) >>>
    0;
  return length >= FRAME_HEADER_BYTES && length <= most;
}

/** The salt with which the guard of a frame at `position` of `file` would be right. */
export function saltOfFrame(file: Buffer, position: number): number | undefined {
  if (position + FRAME_HEADER_BYTES > file.length) return undefined;
  const unsalted = guard(0, position, wordAt(file, position + LENGTH_AT));
  return (wordAt(file, position + GUARD_AT) - unsalted) >>> 0;
}

/** The header of the frame at `bytes[at]`, or `undefined` if the frame fails its checksum. */
export function checkFrame(
  bytes: Buffer,
  at: number,
  length: number,
  salt: number,
): FrameHeader | undefined {
  if (wordAt(bytes, at) !== checksum(bytes, at + GUARD_AT, at + length, salt)) return undefined;
  return frameAt(bytes, at);
}

/** The header of the frame at `bytes[at]`, which has been checked. */
export function frameAt(bytes: Buffer, at: number): FrameHeader {
  return new FoundFrame(bytes, at);
}
