// Finding the last checkpoint of a log, from its end.

import { messagePack } from '../../codec/message-pack.ts';
import { expectState, SavedFields } from '../../slots/image.ts';
import { FRAME_HEADER_BYTES } from '../format/frame.ts';
import type { Header } from '../format/header.ts';
import { CHECKPOINT_SIGNATURE, Kind } from '../format/record.ts';
import { readAroundBadSectors } from '../reading/bad-sectors.ts';
import { FrameReader, readFully, type ByteSource } from '../reading/frame-reader.ts';
import type { Range } from '../recovery/survey.ts';
import type { LogState } from './checkpoint.ts';

/** The root of a log that was closed lies within the first look; further ones take more at a time. */
const LOOK_BYTES = { first: 16 * 1024, most: 1024 * 1024 };

/** The most that comes between the header of a root's frame and the signature. */
const MAX_LEAD_BYTES = 12;

/** The root of a checkpoint. Its ranges are positions in the file. */
export interface Root extends LogState {
  readonly frame: Range;
  /** Where the records begin that the state does not include. */
  readonly resumeAt: number;
  /** Where the checkpoint's own frames lie. */
  readonly runs: readonly Range[];
  /** The cache's image, as it was stored. */
  readonly state: unknown;
}

/** The last root that is intact and ends by `limit`. */
export function findRoot(file: ByteSource, header: Header, limit: number): Root | undefined {
  if (header.origin === 0) return undefined;
  const source = readAroundBadSectors(file);
  const frames = new FrameReader(source, header.salt, LOOK_BYTES.first);
  let bytes = Buffer.alloc(0);
  for (let end = limit; end - header.baseEnd > CHECKPOINT_SIGNATURE.length;) {
    const lookBytes = Math.min(Math.max(4 * bytes.length, LOOK_BYTES.first), LOOK_BYTES.most);
    if (lookBytes > bytes.length) bytes = Buffer.allocUnsafe(lookBytes);
    const start = Math.max(header.baseEnd, end - lookBytes);
    const seen = bytes.subarray(0, readFully(source, bytes, end - start, start));
    for (
      let at = seen.length;
      at > 0 && (at = seen.lastIndexOf(CHECKPOINT_SIGNATURE, at - 1)) >= 0;
    ) {
      const root = rootAround(frames, header, start + at, limit);
      if (root !== undefined) return root;
    }
    // A signature may lie across the edge.
    end = start + CHECKPOINT_SIGNATURE.length - 1;
  }
  return undefined;
}

/** A value may hold the signature too, but it cannot hold a frame of this file. */
function rootAround(
  frames: FrameReader,
  header: Header,
  signatureAt: number,
  limit: number,
): Root | undefined {
  const last = signatureAt - FRAME_HEADER_BYTES;
  for (let start = Math.max(header.baseEnd, last - MAX_LEAD_BYTES); start < last; start++) {
    const frame = frames.readAt(start, limit);
    if (frame === undefined || !frames.records.next() || frames.records.kind !== Kind.Checkpoint)
      continue;
    const encoded = frames.records.value().subarray(CHECKPOINT_SIGNATURE.length);
    try {
      return decodeRoot(encoded, header, { start, end: start + frame.length });
    } catch {
      // A checkpoint is only a shortcut.
      return undefined;
    }
  }
  return undefined;
}

function decodeRoot(encoded: Buffer, { origin, baseEnd }: Header, frame: Range): Root {
  const root = messagePack.decode(encoded) as { runs: number[]; state: unknown };
  const fields = new SavedFields(root);
  const [notes, overhead] = [fields.part('notes'), fields.part('overhead')];
  const positionOf = (address: number): number => address - origin + baseEnd;
  const resumeAt = positionOf(fields.integer('address'));
  expectState(resumeAt >= baseEnd && resumeAt <= frame.start);
  const runs = Array.from({ length: root.runs.length / 2 }, (_, i) => ({
    start: positionOf(root.runs[2 * i]),
    end: positionOf(root.runs[2 * i + 1]),
  }));
  expectState(runs.every(({ start, end }) => start < end && end <= frame.start));
  return {
    frame,
    resumeAt,
    runs,
    state: root.state,
    notes: new Map(notes.names.map((name) => [name, notes.array(name, Uint8Array)])),
    overhead: { bytes: overhead.number('bytes'), entries: overhead.number('entries') },
    hasGarbage: fields.integer('hasGarbage') === 1,
  };
}
