// A header that fails its checksum would take the whole log with it, since every frame is checked
// against its salt. But it is short, and most of it can be known in other ways.

import { saltOfFrame } from '../format/frame.ts';
import { decodeHeader, encodeHeader, FIRST_FIELD_AT, type FoundHeader } from '../format/header.ts';
import { FrameReader, type ByteSource } from '../reading/frame-reader.ts';

/** Without these the whole file counts as a tail, with no checkpoint. */
const UNKNOWN = { baseEnd: 0, origin: 0, atlasAt: 0 };

/** What the damaged header in `head` said, as far as that can be told. `codec` is the opener's. */
export function repairHeader(
  head: Buffer,
  found: FoundHeader,
  file: ByteSource & { size(): number },
  codec: string | undefined,
): FoundHeader {
  const exact = afterOneFlip(head);
  if (exact !== undefined) return { ...exact, intact: false, isMended: true };
  // The first frame follows the codec's name, whose length may be what is damaged.
  for (const name of new Set([found.codec, codec ?? found.codec])) {
    const { length } = encodeHeader({ ...found, codec: name });
    const salt = saltOfFirstFrame(head, length, file);
    if (salt === undefined) continue;
    const guess = { ...found, salt, codec: codec ?? name };
    // If the checksum is the one that was stored, only the salt and the name were wrong.
    const isExact = encodeHeader(guess)
      .subarray(-4)
      .equals(head.subarray(length - 4, length));
    return isExact
      ? { ...guess, bytes: length, isMended: true }
      : { ...found, ...UNKNOWN, salt, bytes: length };
  }
  return { ...found, ...UNKNOWN };
}

function afterOneFlip(head: Buffer): FoundHeader | undefined {
  const trial = Buffer.from(head);
  for (let bit = 8 * FIRST_FIELD_AT; bit < 8 * trial.length; bit++) {
    trial[bit >> 3] ^= 1 << (bit & 7);
    const header = decodeHeader(trial, '');
    if (header?.intact) return header;
    trial[bit >> 3] ^= 1 << (bit & 7);
  }
  return undefined;
}

function saltOfFirstFrame(
  head: Buffer,
  position: number,
  file: ByteSource & { size(): number },
): number | undefined {
  const salt = saltOfFrame(head, position);
  const size = file.size();
  return salt !== undefined && FrameReader.forScan(file, salt, size).readAt(position, size)
    ? salt
    : undefined;
}
