// A header that fails its checksum would take the whole log with it, since every frame is checked
// against its salt. But it is short, and most of it can be known in other ways.

import { Buffer } from '../../runtime/built-ins.ts';
import { saltOfFrame } from '../format/frame.ts';
import {
  encodeHeader,
  FIRST_FIELD_AT,
  FORMAT_VERSION,
  type FoundHeader,
  intactHeader,
  ORIGIN_FROM_END,
} from '../format/header.ts';
import type { File } from '../platform/system.ts';
import { FrameReader } from '../reading/frame-reader.ts';
import { Segment } from '../segment.ts';

/** What the damaged header in `head` said, as far as that can be told. `codec` is the opener's. */
export function repairHeader(
  head: Buffer,
  found: FoundHeader,
  file: File,
  codec: string | undefined,
): FoundHeader {
  const exact = afterOneFlip(head);
  if (exact !== undefined) return { ...exact, intact: false, isMended: true };
  const isLegacy = found.version < FORMAT_VERSION;
  // Without these a legacy file counts as a tail, with no checkpoint.
  const unknown = { baseEnd: 0, origin: isLegacy ? 0 : found.bytes, isContinued: false };
  // The first frame follows the codec's name, whose length may be what is damaged.
  for (const name of new Set([found.codec, codec ?? found.codec])) {
    const { length } = encodeHeader({ ...found, codec: name });
    const stated =
      head.length < length || isLegacy ? length : head.readDoubleLE(length - ORIGIN_FROM_END);
    // The guard of that frame gives the sum of the salt and its address, so either gives the other.
    const sum = saltOfFrame(head, length) ?? 0;
    for (const start of [stated, (sum + length - found.salt) >>> 0]) {
      const salt = (sum + length - start) >>> 0;
      if (!Number.isSafeInteger(start) || !startsWithFrame(file, salt, start, length)) continue;
      const origin = isLegacy ? found.origin : start;
      const guess = { ...found, salt, origin, codec: codec ?? name };
      // If the checksum is the one that was stored, only these fields were wrong.
      const isExact = encodeHeader(guess)
        .subarray(-4)
        .equals(head.subarray(length - 4, length));
      return isExact
        ? { ...guess, bytes: length, isMended: true }
        : { ...found, ...unknown, origin: isLegacy ? 0 : origin, salt, bytes: length };
    }
  }
  return { ...found, ...unknown };
}

function afterOneFlip(head: Buffer): FoundHeader | undefined {
  const trial = Buffer.from(head);
  for (let bit = 8 * FIRST_FIELD_AT; bit < 8 * trial.length; bit++) {
    trial[bit >> 3] ^= 1 << (bit & 7);
    const header = intactHeader(trial);
    if (header !== undefined) return header;
    trial[bit >> 3] ^= 1 << (bit & 7);
  }
  return undefined;
}

function startsWithFrame(file: File, salt: number, start: number, headerBytes: number): boolean {
  const segment = new Segment(file, start, headerBytes, false);
  const end = segment.fileEnd();
  return FrameReader.forScan(segment, salt, end - start).readAt(start, end) !== undefined;
}
