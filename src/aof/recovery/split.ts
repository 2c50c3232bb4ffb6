// A backup is one file. Compaction could delete that only after copying all that is live in it, for which
// a limit or a volume may have no room. So its first opener cuts it into segments, from the end:
// each piece is synced under its own name before the file is shortened, and a reader prefers the piece.

import { isLackOfSpace } from '../../contract/errors.ts';
import type { Task } from '../../runtime/task.ts';
import { detachAll } from '../blobs/attachments.ts';
import type { Directory } from '../directory.ts';
import { FRAME_HEADER_BYTES } from '../format/frame.ts';
import { encodeHeader, newHeader } from '../format/header.ts';
import type { Log } from '../log.ts';
import type { System } from '../platform/system.ts';
import { createSegment, writeFully } from '../segment.ts';
import { whileAlone } from '../sharing/lock-wait.ts';
import { segmentBytesFor, type Thresholds } from '../thresholds.ts';
import { firstHeader, openLog } from './open-log.ts';

/** How to split a log. */
export interface Splitting {
  readonly codecName: string;
  readonly system: System;
  readonly timeoutMs: number;
  readonly thresholds: Thresholds;
  readonly limits: { readonly maxLogBytes: number };
}

/** Splits the log in `directory` if it is a restored backup that nobody else has loaded. */
export function* splitIfJoined(directory: Directory, how: Splitting): Task {
  if (firstHeader(directory)?.isJoined === true)
    yield* whileAlone(directory, how, () => split(directory, how));
}

function split(directory: Directory, { codecName, limits, thresholds }: Splitting): void {
  const log = openLog(directory, { codecName, readOnly: false, frameCacheBytes: 0 });
  if (log === undefined) return;
  const { header, segments } = log;
  const [first] = segments;
  let end = Math.min(first.end, log.end);
  try {
    // Any other log will be refused or rewritten.
    if (
      !header.intact ||
      !header.isJoined ||
      header.codec !== codecName ||
      first.file.hasOtherNames()
    )
      return;
    const cuts = cutsOf(log, end, segmentBytesFor(2 * log.size, limits.maxLogBytes, thresholds));
    if (cuts === undefined) return;
    if (first.attachedAt < Infinity) detachAll(first, directory.blobs);
    // An earlier try may have ended between a copy and its cut.
    if (
      first.file.size() >
      first.positionOf(end) + (first.attachedAt < Infinity ? 0 : FRAME_HEADER_BYTES)
    )
      first.file.truncate(first.positionOf(end));
    for (const start of cuts.reverse()) {
      copyOut(log, start, end);
      first.file.truncate(first.positionOf((end = start)));
    }
    first.file.sync();
    writeFully(
      first.file,
      encodeHeader({ ...header, baseEnd: header.bytes, isJoined: false, versionTag: 0 }),
      header.bytes,
      0,
    );
    first.file.sync();
  } catch (error) {
    // The log is whole at every step, and the next open goes on.
    if (!isLackOfSpace(error)) throw error;
  } finally {
    log.closeDropped(true, true);
  }
}

/** Where the later pieces start, unless the log is damaged before `end`. */
function cutsOf(log: Log, end: number, pieceBytes: number): number[] | undefined {
  const frames = log.scanner(log.size);
  const cuts: number[] = [];
  for (let address = log.start; address < end;) {
    const frame = frames.readAt(address, end);
    if (frame === undefined) return undefined;
    const held = address - (cuts.at(-1) ?? log.start);
    if (held > 0 && held + frame.length > pieceBytes && frames.records.next()) cuts.push(address);
    address += frame.length;
  }
  return cuts;
}

function copyOut({ directory, header, segments }: Log, start: number, end: number): void {
  const { temporaryPath } = directory;
  const piece = createSegment(
    directory,
    temporaryPath,
    newHeader(header.codec, start, true, header.salt),
  );
  const { file } = piece;
  try {
    piece.copyFrom(segments[0], start, end);
    file.sync();
    directory.insert(temporaryPath, start);
    directory.sync(file);
  } finally {
    directory.discard(temporaryPath, file);
  }
}
